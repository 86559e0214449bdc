"""The table from a potential and a set's structure to the mirror map that serves them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .geometry import Geometry, Shifted
from .mirrors.bounded_entropy import BoundedEntropy
from .mirrors.box_entropy import BoxEntropy
from .mirrors.burg import Reciprocal, ShiftedReciprocal
from .mirrors.dilated import Dilated
from .mirrors.kernel_spectra import NUCLEAR_LOSS, OnSpectra
from .mirrors.kernel_sums import (
    ByClipping,
    ByDualNewton,
    BySumSearch,
    ByThresholding,
    KernelSum,
    Summed,
)
from .mirrors.lp_norm import LpFree, LpOnBall, LpOnL1Ball, LpOnSimplex
from .mirrors.newton import ByNewton
from .mirrors.omegas import (
    GivenKernel,
    Logarithm,
    Omega,
    QuadraticForm,
    QuarticNorm,
    Shannon,
    SquaredNorm,
    SumOfKernels,
    TwiceDifferentiable,
)
from .mirrors.quadratic import ByProgram, ByProjectedSteps, WithinBall, WithinL1Ball
from .mirrors.quartic import QuarticByProjections, QuarticFree
from .mirrors.sinkhorn import Sinkhorn
from .mirrors.softmax import CappedSoftmax, GivenSoftmax, Softmax, SoftmaxOfRows
from .mirrors.spectral import Spectral, VonNeumann
from .product import ProductGeometry
from .sets.base import ConvexSet
from .sets.lpball import LpBall
from .sets.spectra import Spectrum
from .structures import (
    Blocks,
    Bounds,
    Copies,
    Distributions,
    Eigenvalues,
    FixedSum,
    Marginals,
    NormBound,
    Polyhedral,
    Structure,
    Tree,
)


@dataclass(frozen=True)
class Where:
    """A structure of this `kind` that passes the `test`. Errors name the built-in `examples`."""

    kind: type[Structure]
    examples: str = ""
    test: Callable[[Any], object] = lambda structure: True

    def holds(self, structure: Structure) -> bool:
        return isinstance(structure, self.kind) and bool(self.test(structure))


def _rows_of(where: Where) -> Where:
    return Where(Copies, "", lambda copies: where.holds(copies.row.structure()))


def _spectra_in(examples: str, *allowed: Where) -> Where:
    return Where(Spectrum, examples, lambda s: any(w.holds(s.values.structure()) for w in allowed))


ANY_SET = Where(Structure, "any set")
WHOLE_SPACE = Where(Structure, "Reals", lambda s: s.is_whole_space)
BOUNDS = Where(Bounds, "Box")
SOME_BOUNDS = Where(Bounds, "Box", lambda s: not s.is_whole_space)
ORTHANT = Where(Bounds, "Orthant", lambda s: s.is_orthant)
SIMPLEX = Where(FixedSum, "Simplex", lambda s: s.is_simplex)
ONE_CAP = Where(FixedSum, "CappedSimplex", lambda s: s.cap)
FIXED_SUM = Where(FixedSum, "BoundedSimplex")
DISTRIBUTIONS = Where(Distributions, "KLBall, Chi2Ball")
L1_BALL = Where(NormBound, "L1Ball", lambda s: s.p == 1 and s.center is None)
L2_BALL = Where(NormBound, "Ball", lambda s: s.p == 2 and s.center is None)
LP_BALL = Where(NormBound, "LpBall", lambda s: s.center is None)
MOVED_BALL = Where(NormBound, "", lambda s: s.center is not None)
ALL_EDGES = Where(Marginals, "TransportPolytope", lambda s: not s.has_forbidden_edges)
TREE = Where(Tree, "Treeplex")
POLYHEDRON = Where(Polyhedral, "Polyhedron")
LINEAR = Where(Structure, "Polyhedron", lambda s: s.linear_form() is not None)
FIXED_TRACE = Where(
    Eigenvalues, "Spectrahedron, Fantope", lambda s: ONE_CAP.holds(s.values.structure())
)
EIGENVALUES = Where(Eigenvalues, "PSDCone")
LP_SPECTRA = _spectra_in("Spectrahedron, NuclearBall", SIMPLEX, LP_BALL)
KERNEL_SPECTRA = _spectra_in("PSDCone, Spectrahedron, NuclearBall", BOUNDS, FIXED_SUM, L1_BALL)
PRODUCT = Where(Blocks, "Product")


# Maps that are made from the table's own.


def about_the_centre(omega: Omega, domain: ConvexSet, ball: NormBound) -> Geometry:
    """omega(z - c), on a ball about c."""
    assert ball.center is not None
    return Shifted(mirror_map(omega, LpBall(ball.dim, ball.p, ball.radius)), ball.center, domain)


def block_by_block(omega: Omega, domain: ConvexSet, blocks: Blocks) -> Geometry:
    maps = {id(factor): factor for factor in blocks.factors}
    made = {key: mirror_map(omega, factor) for key, factor in maps.items()}
    return ProductGeometry(*(made[id(factor)] for factor in blocks.factors))


def on_the_spectrum(omega: Omega, domain: ConvexSet, parts: Spectrum) -> Geometry:
    return Spectral(mirror_map(omega, parts.values), domain, parts)


def von_neumann(omega: Omega, domain: ConvexSet, parts: Spectrum) -> Geometry:
    return VonNeumann(mirror_map(omega, parts.values), domain, parts, is_steep=True)


def by_newton(omega: TwiceDifferentiable, domain: ConvexSet, _: Structure) -> Geometry:
    return ByNewton(omega, domain, mirror_map)


def softmax_of_rows(omega: Omega, domain: ConvexSet, rows: Copies) -> Geometry:
    row = mirror_map(omega, rows.row)
    assert isinstance(row, Softmax)
    return SoftmaxOfRows(row, domain, rows.count)


def bounded_rows(omega: Omega, domain: ConvexSet, rows: Copies) -> Geometry:
    fixed = rows.row.structure()
    assert isinstance(fixed, FixedSum)
    return BoundedEntropy(omega, domain, fixed)


def as_one_box(omega: Omega, domain: ConvexSet, rows: Copies) -> Geometry:
    form = rows.linear_form()
    assert form is not None
    return BoxEntropy(omega, domain, Bounds(form.low, form.high))


# How any sum of kernels is minimised. All but the last take many rows at once.
_KERNEL_MAPS: tuple[tuple[Where, Callable[[Summed, Any], KernelSum]], ...] = (
    (BOUNDS, ByClipping),
    (FIXED_SUM, BySumSearch),
    (L1_BALL, ByThresholding),
    (POLYHEDRON, ByDualNewton),
)


def kernel_map(summed: Summed) -> KernelSum | None:
    structure = summed.row.structure()
    usable = _KERNEL_MAPS if summed.domain.dim == summed.row.dim else _KERNEL_MAPS[:-1]
    return next((make(summed, structure) for where, make in usable if where.holds(structure)), None)


def by_kernel(omega: SumOfKernels, domain: ConvexSet, structure: Structure) -> Geometry | None:
    row = structure.row if isinstance(structure, Copies) else domain
    return kernel_map(Summed(omega.functions_on(row), domain, row))


def by_kernel_on_spectra(omega: SumOfKernels, domain: ConvexSet, parts: Spectrum) -> Geometry:
    least = -math.inf if isinstance(parts, Eigenvalues) else 0.0
    summed = Summed(omega.functions_on(domain), parts.values, parts.values, least, NUCLEAR_LOSS)
    inner = kernel_map(summed)
    assert inner is not None
    return OnSpectra(inner, domain, parts)


class Row(NamedTuple):
    omega: type[Omega]
    where: Where
    make: Callable[[Any, ConvexSet, Any], Any]


# The first row that fits is taken. A closed form comes before the general map that it shortens.
MIRROR_MAPS = (
    Row(Shannon, SIMPLEX, Softmax),
    Row(Shannon, ONE_CAP, CappedSoftmax),
    Row(Shannon, FIXED_SUM, BoundedEntropy),
    Row(Shannon, SOME_BOUNDS, BoxEntropy),
    Row(Shannon, DISTRIBUTIONS, GivenSoftmax),
    Row(Shannon, ALL_EDGES, Sinkhorn),
    Row(Shannon, TREE, Dilated),
    Row(Shannon, FIXED_TRACE, von_neumann),
    Row(Shannon, _rows_of(SIMPLEX), softmax_of_rows),
    Row(Shannon, _rows_of(FIXED_SUM), bounded_rows),
    Row(Shannon, _rows_of(SOME_BOUNDS), as_one_box),
    Row(Logarithm, ORTHANT, Reciprocal),
    Row(Logarithm, SIMPLEX, ShiftedReciprocal),
    Row(GivenKernel, BOUNDS, by_kernel),
    Row(GivenKernel, L1_BALL, by_kernel),
    Row(GivenKernel, _rows_of(BOUNDS), by_kernel),
    Row(GivenKernel, _rows_of(L1_BALL), by_kernel),
    Row(GivenKernel, KERNEL_SPECTRA, by_kernel_on_spectra),
    Row(GivenKernel, _rows_of(FIXED_SUM), by_kernel),
    Row(SumOfKernels, SOME_BOUNDS, by_kernel),
    Row(SumOfKernels, FIXED_SUM, by_kernel),
    Row(SumOfKernels, POLYHEDRON, by_kernel),
    Row(SumOfKernels, EIGENVALUES, by_kernel_on_spectra),
    Row(SumOfKernels, PRODUCT, block_by_block),
    Row(SquaredNorm, WHOLE_SPACE, LpFree),
    Row(SquaredNorm, SIMPLEX, LpOnSimplex),
    Row(SquaredNorm, L1_BALL, LpOnL1Ball),
    Row(SquaredNorm, LP_BALL, LpOnBall),
    Row(SquaredNorm, LP_SPECTRA, on_the_spectrum),
    Row(TwiceDifferentiable, ANY_SET, by_newton),
    Row(Omega, MOVED_BALL, about_the_centre),
    Row(QuarticNorm, WHOLE_SPACE, QuarticFree),
    Row(QuarticNorm, ANY_SET, QuarticByProjections),
    Row(QuadraticForm, L2_BALL, WithinBall),
    Row(QuadraticForm, L1_BALL, WithinL1Ball),
    Row(QuadraticForm, LINEAR, ByProgram),
    Row(QuadraticForm, ANY_SET, ByProjectedSteps),
)
# The geometries to which an error may point, nearest first.
_ALTERNATIVES = {Shannon: "Entropy", GivenKernel: "Hypentropy", SquaredNorm: "Lp2"}


def row_for(kind: type[Omega], structure: Structure) -> Row | None:
    fitting = (row for row in MIRROR_MAPS if issubclass(kind, row.omega))
    return next((row for row in fitting if row.where.holds(structure)), None)


def mirror_map(omega: Omega, domain: ConvexSet) -> Geometry:
    """`omega` on `domain`, or an error that names what would work."""
    structure = domain.structure()
    if not isinstance(structure, Structure):
        raise TypeError(
            f"the structure of {domain!r} must be one of geometries.structures, got "
            f"{structure!r:.60}"
        )
    if isinstance(structure, Bounds | FixedSum) and structure.low.size != domain.dim:
        raise ValueError(
            f"the structure of {domain!r} has bounds for {structure.low.size} entries; give "
            f"low or high {domain.dim} of them"
        )
    row = row_for(type(omega), structure)
    if row is None:
        raise ValueError(_not_served(omega, domain, structure))
    found: Geometry = row.make(omega, domain, structure)
    found.label = omega.name
    return found


def _not_served(omega: Omega, domain: ConvexSet, structure: Structure) -> str:
    own = (row.where.examples for row in MIRROR_MAPS if isinstance(omega, row.omega))
    served = dict.fromkeys(name for examples in own for name in examples.split(", ") if name)
    others = [name for kind, name in _ALTERNATIVES.items() if row_for(kind, structure)]
    text = (
        f"{omega.name} does not support the domain {domain!r}; it serves {', '.join(served)}, and "
        f"any set with the structure of one of those. On this set use "
        f"{' or '.join([*others, 'Euclidean'])}, or give Potential your own omega"
    )
    if isinstance(structure, Blocks):
        return text + ". For one geometry a block, use ProductGeometry or Rows"
    if isinstance(structure, Spectrum):
        return text + f". It must serve the set of the spectrum too, {structure.values!r}"
    if type(structure) is Structure:
        return text + ". A set of your own states its structure by linear_form() or structure()"
    return text

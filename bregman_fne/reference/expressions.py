"""Sets and geometries as cvxpy constraints and expressions."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from geometries import (
    Ball,
    BoundedSimplex,
    Box,
    Burg,
    CappedSimplex,
    Chi2Ball,
    ConvexSet,
    Ellipsoid,
    Entropy,
    Euclidean,
    Fantope,
    Geometry,
    Hypentropy,
    KLBall,
    L1Ball,
    LogBarrier,
    Lp2,
    LpBall,
    Mahalanobis,
    NuclearBall,
    Permutahedron,
    Polyhedron,
    Product,
    PSDCone,
    Quartic,
    Reals,
    SecondOrderCone,
    Simplex,
    Spectrahedron,
    TransportPolytope,
    Treeplex,
    Tsallis,
)
from geometries.sets.of_forms import set_of
from geometries.structures import NormBound
from geometries.toolkit.extras import require
from geometries.toolkit.inputs import Vector, as_array

# Maps a cvxpy variable to a convex cvxpy expression.
Expression = Callable[[Any], Any]

# Interior-point tolerances, tried in turn: the tightest is not always reached.
_TOLERANCES = (1e-12, 1e-10, 1e-8)


def cvxpy() -> Any:
    return require("cvxpy", "reference")


def as_point(domain: ConvexSet, z: Any) -> Any:
    """The cvxpy vector `z` in the shape of the set's points."""
    if domain.point_shape is None:
        return z
    matrix = cvxpy().reshape(z, domain.point_shape, order="C")
    if isinstance(domain, Spectrahedron | PSDCone) and domain.complex:
        return (matrix + matrix.T) / 2 + 1j * (matrix - matrix.T) / 2
    return matrix


def symmetric_form(domain: Spectrahedron | Fantope | PSDCone | NuclearBall, z: Any) -> Any:
    """A real symmetric matrix that holds the spectrum of `z`: twice, or with its negative."""
    cp, (m, n) = cvxpy(), domain.point_shape
    matrix = cp.reshape(z, (m, n), order="C")
    if isinstance(domain, NuclearBall):
        return cp.bmat([[np.zeros((m, m)), matrix], [matrix.T, np.zeros((n, n))]])
    real, imaginary = (matrix + matrix.T) / 2, (matrix - matrix.T) / 2
    return cp.bmat([[real, -imaginary], [imaginary, real]]) if domain.complex else real


def constraints(domain: ConvexSet, z: Any) -> list[Any]:
    """The constraints that put the cvxpy variable `z` in `domain`."""
    cp = cvxpy()
    match domain:
        case Reals():
            return []
        case BoundedSimplex():
            return [*constraints(Box(domain.lower, domain.upper), z), cp.sum(z) == domain.total]
        case Spectrahedron() | PSDCone():
            square = cp.reshape(z, domain.point_shape, order="C")
            symmetric = [] if domain.complex else [square == square.T]
            trace = [cp.trace(square) == domain.trace] if isinstance(domain, Spectrahedron) else []
            return [symmetric_form(domain, z) >> 0, *trace, *symmetric]
        case Fantope():
            square, unit = as_point(domain, z), np.eye(domain.point_shape[0])
            return [
                square == square.T,
                square >> 0,
                square << unit,
                cp.trace(square) == domain.rank,
            ]
        case Polyhedron():
            equal, A = domain.lower == domain.upper, domain.A
            sides = Box(
                np.where(equal, -np.inf, domain.lower), np.where(equal, np.inf, domain.upper)
            )
            rows = np.flatnonzero(equal)
            same = [A[rows] @ z == domain.lower[rows]] if rows.size else []
            return [*same, *constraints(sides, A @ z), *constraints(domain.box, z)]
        case NuclearBall():
            return [cp.normNuc(as_point(domain, z)) <= domain.radius]
        case Box():
            low, high = (np.flatnonzero(np.isfinite(side)) for side in (domain.lower, domain.upper))
            above = [z[low] >= domain.lower[low]] if low.size else []
            return above + ([z[high] <= domain.upper[high]] if high.size else [])
        case Ball() | L1Ball() | LpBall():
            return [_lp_norm(_from_centre(domain, z), domain.p) <= domain.radius]
        case Ellipsoid():
            factor = np.linalg.cholesky(as_array(domain.matrix, "matrix"))
            return [cp.norm((z - domain.center) @ factor) <= 1]
        case SecondOrderCone():
            return [(cp.norm(z[:-1]) if domain.dim > 1 else 0) <= z[-1]]
        case Permutahedron():
            sums = np.cumsum(domain.weights)
            tops = [cp.sum_largest(z, k) <= sums[k - 1] for k in range(1, domain.dim)]
            return [*tops, cp.sum(z) == sums[-1]]
        case Simplex():
            return [z >= 0, cp.sum(z) == domain.total]
        case CappedSimplex():
            return [z >= 0, z <= domain.cap, cp.sum(z) == 1]
        case Chi2Ball():
            distance = cp.norm((z - domain.center) / np.sqrt(domain.center))
            return [z >= 0, cp.sum(z) == 1, distance <= domain.radius**0.5]
        case KLBall():
            return [cp.sum(z) == 1, cp.sum(cp.rel_entr(z, domain.center)) <= domain.radius]
        case Product():
            blocks = zip(domain.factors, domain.blocks, strict=True)
            return [rule for factor, block in blocks for rule in constraints(factor, z[block])]
    if (form := domain.linear_form()) is not None:
        return constraints(set_of(form), z)
    raise TypeError(f"the set {domain!r} has no cvxpy form; use a built-in set")


def _from_centre(domain: ConvexSet, z: Any) -> Any:
    ball = domain.structure()
    return z - ball.center if isinstance(ball, NormBound) and ball.center is not None else z


def _lp_norm(v: Any, p: float) -> Any:
    # Power cones take the exact p, where the default would round it to a fraction.
    return cvxpy().norm(v, p) if p in (1, 2, np.inf) else cvxpy().pnorm(v, p, approx=False)


def _squared_norm(geometry: Lp2, z: Any) -> Any:
    cp, domain = cvxpy(), geometry.domain

    def of(v: Any) -> Any:
        return 0.5 * geometry.constant * cp.square(_lp_norm(v, geometry.p))

    if not isinstance(domain, Spectrahedron | NuclearBall):
        return of(z)
    return _of_spectrum(domain, z, of, is_increasing=True)


def _entropy(domain: Any, z: Any) -> Any:
    cp = cvxpy()
    if isinstance(domain, Product):
        blocks = zip(domain.factors, domain.blocks, strict=True)
        return sum(_entropy(factor, z[block]) for factor, block in blocks)
    if isinstance(domain, Treeplex):
        # The gradient at a weight of 1 is that entry's factor.
        return -Entropy(domain).grad_omega(np.ones(domain.dim)) @ cp.entr(z)
    if isinstance(domain, TransportPolytope):
        live = np.flatnonzero(domain.box.upper)
        return -(domain.total**2) * cp.sum(cp.entr(z[live] / domain.total))
    if isinstance(domain, Polyhedron):
        total = domain.support(np.ones(domain.dim))
        moving = z[np.flatnonzero(domain.box.lower < domain.box.upper)]
        if total == np.inf:
            return -cp.sum(cp.entr(moving) + moving)
        return -total * total * cp.sum(cp.entr(moving / total))
    if isinstance(domain, PSDCone):
        matrix = cp.symmetric_wrap(symmetric_form(domain, z))
        return -(cp.von_neumann_entr(matrix) + cp.trace(matrix)) / (1 + domain.complex)
    if isinstance(domain, Spectrahedron | Fantope):
        scaled = symmetric_form(domain, z) / domain.trace
        return (
            -(domain.trace**2)
            * cp.von_neumann_entr(cp.symmetric_wrap(scaled))
            / (1 + domain.complex)
        )
    if isinstance(domain, Box):
        return sum(
            _between(z[i], *sides)
            for i, sides in enumerate(zip(domain.lower, domain.upper, strict=True))
        )
    floors = np.broadcast_to(getattr(domain, "lower", 0.0), domain.dim)
    room, free = domain.total - floors.sum(), np.flatnonzero(floors < getattr(domain, "upper", 1))
    return -room * room * cp.sum(cp.entr((z - floors)[free] / room))


def _between(z: Any, lower: float, upper: float) -> Any:
    """The entropy of one coordinate of a box."""
    cp = cvxpy()
    gaps = [sign * (z - bound) for sign, bound in ((1, lower), (-1, upper)) if np.isfinite(bound)]
    if len(gaps) < 2:
        return -cp.entr(gaps[0]) - gaps[0] if gaps else cp.square(z) / 2
    width = upper - lower
    return -width * width / 4 * sum(cp.entr(gap / width) for gap in gaps) if width else 0 * z


def _sum_of_kernels(geometry: Any, domain: ConvexSet, z: Any) -> Any:
    cp = cvxpy()
    if isinstance(domain, Product):
        blocks = zip(domain.factors, domain.blocks, strict=True)
        return sum(_sum_of_kernels(geometry, factor, z[block]) for factor, block in blocks)
    if isinstance(domain, Spectrahedron | Fantope | PSDCone) and isinstance(geometry, Burg):
        return -cp.log_det(symmetric_form(domain, z)) / (1 + domain.complex)
    if isinstance(domain, Spectrahedron | Fantope | PSDCone | NuclearBall):
        return _of_spectrum(
            domain, z, partial(_of_entries, geometry), isinstance(domain, NuclearBall)
        )
    form = domain.linear_form()
    return _of_entries(geometry, z if form is None else z[np.flatnonzero(form.low < form.high)])


def _of_entries(geometry: Any, z: Any) -> Any:
    cp = cvxpy()
    if isinstance(geometry, Burg):
        return -cp.sum(cp.log(z))
    if isinstance(geometry, Tsallis):
        q = geometry.q
        return (
            -cp.sum(cp.entr(z)) if q == 1 else cp.sum(cp.power(z, q, approx=False)) / (q * (q - 1))
        )
    # The hyperbolic entropy is the least Shannon's entropy of two positive parts.
    negative = cp.Variable(z.size, nonneg=True)
    parts = cp.hstack([z + negative, negative])
    entropy = cp.sum(cp.rel_entr(parts, geometry.beta / 2) - parts)
    return _least_over(entropy, [], [negative])


def _least_over(objective: Any, rules: list[Any], variables: list[Any]) -> Any:
    """The least `objective` over these `variables`, as a function of the others."""
    cp, module = cvxpy(), require("cvxpy.transforms.partial_optimize", "reference")
    return module.partial_optimize(cp.Problem(cp.Minimize(objective), rules), opt_vars=variables)


def _of_spectrum(domain: Any, z: Any, of: Expression, is_increasing: bool) -> Any:
    """The least `of` a sorted vector whose partial sums bound those of the spectrum.

    Unless it `is_increasing`, the whole sum is kept too.
    """
    cp = cvxpy()
    sizes, matrix = cp.Variable(domain.spectrum.dim), symmetric_form(domain, z)
    copies = 2 if getattr(domain, "complex", False) else 1
    rules = [sizes[k - 1] >= sizes[k] for k in range(1, sizes.size)] + [sizes >= 0]
    for k in range(1, sizes.size + 1):
        rules.append(cp.lambda_sum_largest(matrix, copies * k) <= copies * cp.sum(sizes[:k]))
    if not is_increasing:
        rules.append(copies * cp.sum(sizes) == cp.trace(matrix))
    return _least_over(of(sizes), rules, [sizes])


def _barrier(domain: ConvexSet, z: Any) -> Any:
    cp, form = cvxpy(), domain.linear_form()
    assert form is not None
    form = form.normalised() if form.lower.size else form
    total = 0.0
    for rows, lower, upper in ((form.matrix, *form[1:3]), (np.eye(domain.dim), *form[3:])):
        for sign, side in ((1, lower), (-1, upper)):
            if (at := np.flatnonzero(np.isfinite(side) & (lower < upper))).size:
                total -= cp.sum(cp.log(sign * (rows[at] @ z - side[at])))
    return total


def has_built_in_omega(geometry: Geometry) -> bool:
    """Whether it is a built-in geometry, or a subclass that has left omega as it is."""
    return type(geometry).omega in (Euclidean.omega, Entropy.omega)


def omega_of(geometry: Geometry, z: Any, omega: Expression | None) -> Any:
    """omega at the cvxpy variable `z`: the user's expression, or that of a built-in geometry."""
    cp = cvxpy()
    if omega is not None:
        return omega(z)
    domain, about_centre = geometry.domain, _from_centre(geometry.domain, z)
    match geometry if has_built_in_omega(geometry) else None:
        case Euclidean():
            return 0.5 * cp.sum_squares(z)
        case Quartic():
            square = cp.sum_squares(about_centre)
            return 0.25 * cp.square(square) + 0.5 * square
        case Mahalanobis() as form:
            return 0.5 * cp.quad_form(about_centre, cp.psd_wrap(as_array(form.matrix, "matrix")))
        case Burg() | Tsallis() | Hypentropy():
            return _sum_of_kernels(geometry, domain, about_centre)
        case Lp2() as lp2:
            return _squared_norm(lp2, about_centre)
        case Entropy():
            return _entropy(domain, z)
        case LogBarrier():
            return _barrier(domain, z)
    if isinstance(domain, Product) and (parts := geometry.block_geometries()):
        blocks = zip(parts, domain.blocks, strict=True)
        return sum(omega_of(factor, z[block], None) for factor, block in blocks)
    raise TypeError(
        f"{geometry!r} has no built-in cvxpy form; pass omega=, a function from a cvxpy variable "
        "to omega as a cvxpy expression"
    )


def least(objective: Expression, domain: ConvexSet) -> tuple[Vector, float]:
    """The minimiser and minimum of a convex `objective` over `domain`."""
    cp = cvxpy()
    z = cp.Variable(domain.dim)
    problem, outcome = cp.Problem(cp.Minimize(objective(z)), constraints(domain, z)), ""
    for tol in _TOLERANCES:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                with np.errstate(all="ignore"):
                    problem.solve(cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
        except cp.SolverError as error:
            outcome = str(error)
            continue
        outcome = problem.status
        if outcome == cp.OPTIMAL or (outcome == cp.OPTIMAL_INACCURATE and tol == _TOLERANCES[-1]):
            return np.asarray(z.value, dtype=float), float(problem.solution.opt_val)
    raise RuntimeError(f"cvxpy found no minimum: {outcome}")

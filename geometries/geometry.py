"""The base class of all geometries.

A geometry is the setup of mirror descent. Its distance-generating function omega gives the Bregman
divergence D, and the step from z against a gradient zeta is

    prox(z, zeta) = argmin <zeta, .> + D(., z) = mirror(grad_omega(z) - zeta).

A dual point of z is any theta with mirror(theta) = z.

References
----------
A. Beck and M. Teboulle, "Mirror descent and nonlinear projected subgradient methods for convex
optimization", Operations Research Letters 31(3), 2003.
"""

import copy
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .charts.chart import Chart, ShiftedChart
from .kernels.kernel import Functions
from .sets.base import ConvexSet, axis
from .toolkit.inputs import NonFiniteError, Vector, quiet
from .toolkit.krylov import LinearMap
from .toolkit.numerics import largest
from .toolkit.sampling import extreme_point

# It maps a move of theta to those of the mirror point, and of grad_omega there.
MirrorDerivative = Callable[[Vector], tuple[Vector, Vector]]

# A mobility is raised to this, so that a move can be divided by it.
LEAST_MOBILITY = 1e-295
# The search for the largest omega, where vertices cannot be listed, has this many random starts.
_ASCENT_STARTS = 16
# It takes at most this many steps from each.
_ASCENT_STEPS = 60
# A share of the way to the centre that no measure can see, and whose reciprocal can be squared.
BARELY = 1e-100
# A share of the way to the centre that is about the least that floats can hold.
_LEAST_SHARE = 1e-300
# Larger shares, tried in turn. A boundary at zero can be left by the tiniest step, but any other
# takes a rounding error, or many.
_ROUNDING_SHARES = (1e-15, 1e-12)
# Ω takes no search if it is the largest omega at no more than so many vertices,
_FEW_VERTICES = 4096
# which have no more than so many entries in all.
_FEW_ENTRIES = 200_000
# omega is homogeneous if doubling a vector multiplies it by 4, to this fraction.
_HOMOGENEITY = 1e-9
# Its growth is then sought along at most this many axes, and by steps from a random vector.
_GROWTH_TRIALS = 64

_OMEGA, _MIRROR, _NORM = ("omega", "grad_omega"), ("mirror",), ("norm", "dual_norm")
# A subclass that overrides a method gets the default of each capability that rests on it.
_RESTS_ON = {
    "divergence": _OMEGA,
    "dual_point": _OMEGA,
    "toward_center": _OMEGA,
    "off_boundary": _OMEGA,
    "omega_radius": _OMEGA,
    "knows_omega_radius": (*_OMEGA, "omega_radius"),
    "chart": _OMEGA,
    "mobility": _OMEGA,
    "entry_kernel": _OMEGA,
    "is_radial": _OMEGA,
    "center": (*_OMEGA, *_MIRROR),
    "mirror_pair": (*_OMEGA, *_MIRROR),
    "mirror_derivative": (*_OMEGA, *_MIRROR),
    "keeps_signs": (*_OMEGA, *_MIRROR),
    "dual_radius": (*_OMEGA, *_NORM),
    "is_euclidean": (*_OMEGA, *_MIRROR, *_NORM),
    "block_geometries": (*_OMEGA, *_MIRROR, *_NORM),
    "recentered": (*_OMEGA, *_MIRROR, *_NORM),
    "on_rows": (*_OMEGA, *_MIRROR, *_NORM, "divergence"),
    "prox_measures": (*_OMEGA, *_MIRROR, *_NORM, "divergence", "prox"),
}
_RESTS_ON["keeps_arguments"] = (*_OMEGA, *_MIRROR, *_NORM, *_RESTS_ON)


class UndefinedStep(NonFiniteError):
    """The mirror map has no value for this dual point. Engines shorten the step.

    Examples
    --------
    >>> from geometries import Burg, Orthant
    >>> try:
    ...     Burg(Orthant(1)).prox([1], [-2])
    ... except UndefinedStep:
    ...     print("too long")
    too long
    """


class Geometry(ABC):
    """A set with a norm and a convex function omega, as a rule 1-strongly convex in that norm.

    A new geometry writes `omega`, `grad_omega`, `mirror`, `norm` and `dual_norm`; every other
    method is a capability with a default that follows from them. Test it with `check_geometry`. A
    subclass of a geometry loses a capability only if it overrides a method on which that rests.

    Parameters
    ----------
    domain
        The feasible set.

    Attributes
    ----------
    domain : ConvexSet
        The feasible set.
    strongly_convex : bool
        Whether omega is 1-strongly convex in the norm. If not, the geometry suits functions that
        are smooth relative to omega, and the engines whose rates need the norm refuse it.
    smoothness : float
        A Lipschitz constant of `grad_omega`; infinite if there is none.
    growth : float or None
        G such that omega(v) <= G * norm(v)**2 and dual_norm(grad_omega(v)) <= 2 G * norm(v). None
        unless the geometry can be `recentered`. On all of space, the default is the largest such
        ratio that a search finds, if omega is homogeneous of degree 2.
    label : str
        Its name in tables and figures.
    keeps_signs : bool
        Whether the mirror map keeps each entry's sign, and omega is even in each entry. Then soft
        thresholding gives the prox of an l1 penalty.
    is_radial : bool
        Whether omega depends on the Euclidean length of z alone. Then groups can be thresholded.
    keeps_arguments : bool
        Whether no method changes its arguments or reuses an answer. Otherwise solvers copy both.

    Examples
    --------
    >>> from geometries import Entropy, Simplex
    >>> g = Entropy(Simplex(2))
    >>> isinstance(g, Geometry), round(g.divergence([1, 0], g.center()), 4)
    (True, 0.6931)
    """

    strongly_convex: bool = True
    smoothness: float = math.inf
    keeps_signs: bool = False
    is_radial: bool = False
    keeps_arguments: bool = False

    def __init_subclass__(cls) -> None:
        """Drop each inherited capability that rests on a method which has been replaced."""

        def depth(name: str) -> int:
            return next(k for k, kind in enumerate(cls.__mro__) if name in vars(kind))

        lost = [name for name, on in _RESTS_ON.items() if min(map(depth, on)) < depth(name)]
        for name in lost:
            setattr(cls, name, vars(Geometry)[name])

    def __init__(self, domain: ConvexSet) -> None:
        if not isinstance(domain, ConvexSet):
            raise TypeError(f"domain must be a set, such as Simplex(3), got {domain!r}")
        self.domain = domain

    @abstractmethod
    def omega(self, z: Vector) -> float:
        """The distance-generating function."""

    @abstractmethod
    def grad_omega(self, z: Vector) -> Vector:
        """The gradient of `omega`."""

    @abstractmethod
    def mirror(self, theta: Vector) -> Vector:
        """The point of the domain that maximises <theta, z> - omega(z).

        Where there is none, raise `UndefinedStep` or return NaN, and the step is shortened.
        """

    @abstractmethod
    def norm(self, v: Vector) -> float:
        """The norm in which `omega` is 1-strongly convex."""

    @abstractmethod
    def dual_norm(self, zeta: Vector) -> float:
        """The largest <zeta, v> over vectors of unit `norm`."""

    @property
    def is_euclidean(self) -> bool:
        """Whether D is half the squared Euclidean distance, so that a projection is the prox.

        Solvers may then skip this geometry's methods and ask its set directly.
        """
        return False

    @cached_property
    def growth(self) -> float | None:
        if not (self.strongly_convex and self.domain.structure().is_whole_space):
            return None
        dim, v = self.domain.dim, np.random.default_rng(0).standard_normal(self.domain.dim)
        if not math.isclose(self.omega(2 * v), 4 * self.omega(v.copy()), rel_tol=_HOMOGENEITY):
            return None
        places = np.unique(np.linspace(0, dim - 1, _GROWTH_TRIALS).astype(int))
        most = max(self._growth_at(axis(dim, place, 1.0)) for place in places)
        for _ in range(_GROWTH_TRIALS):
            # For a quadratic form these are the steps of the power method.
            most, v = max(most, self._growth_at(v)), np.array(self.grad_omega(v / largest(v)))
        return most

    def _growth_at(self, v: Vector) -> float:
        """By Euler's identity this is at least omega(v) / norm(v)² too."""
        return float(self.dual_norm(self.grad_omega(v.copy())) / (2 * self.norm(v.copy())))

    @cached_property
    def label(self) -> str:
        return type(self).__name__

    def named(self, name: str) -> Self:
        """The same geometry, under this `name` in tables and figures."""
        if not (isinstance(name, str) and name.strip()):
            raise TypeError(f'name must be some text, as in named("softly"), got {name!r:.60}')
        other = copy.copy(self)
        other.label = name
        return other

    def center(self) -> Vector:
        """The point of the domain where `omega` is least."""
        center: Vector = self.domain.to_point(self.mirror(np.zeros(self.domain.dim)))
        return center

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        """D(z_new, z) = omega(z_new) - omega(z) - <grad_omega(z), z_new - z>."""
        new, old = self._vector(z_new, "z_new"), self._vector(z, "z")
        return max(
            float(self.omega(new) - self.omega(old) - self.dual_point(old) @ (new - old)), 0.0
        )

    def prox(self, z: ArrayLike, zeta: ArrayLike) -> Vector:
        """The point of the domain that minimises <zeta, .> + D(., z)."""
        point = self._vector(z, "z")
        gradient = self.domain.reduced_gradient(point, self._vector(zeta, "zeta"))
        return self.domain.shaped_like(z, self.mirror(self.dual_point(point) - gradient))

    def omega_radius(self) -> float:
        """The largest `omega` on the domain less the least; infinite on an unbounded domain.

        It is exact for the built-in geometries, and for any geometry on a simplex, an l1 ball or a
        box of up to 12 dimensions. Otherwise it is a local search's result, which may fall short.
        """
        if self.domain.circumradius() == math.inf:
            return math.inf
        candidates = self.domain.extreme_points() or map(self._climb, range(_ASCENT_STARTS))
        return float(max(map(self.omega, candidates)) - self.omega(self._center))

    def knows_omega_radius(self) -> bool:
        """Whether `omega_radius` is quick and needs no search. Only then is it taken unasked."""
        return offers(self, "omega_radius") or has_few_vertices(self.domain)

    def dual_radius(self) -> float:
        """V, which bounds the pull of the centre z0 on any point z; infinite if none is known.

        For every t >= 0 and u in the domain,

            t <grad_omega(z) - grad_omega(z0), u - z> - D(u, z) <= t² V² / 2.

        Any bound on dual_norm(grad_omega(z) - grad_omega(z0)) will do, and the default takes one
        from `smoothness` or `growth`. A finite V improves the count of `bregman_schedule`.
        """
        if not self.strongly_convex or self.domain.circumradius() == math.inf:
            return math.inf
        distance = math.sqrt(2 * self.omega_radius())
        bound = self.smoothness * distance if distance else 0.0
        if self.growth is not None:
            bound = min(bound, 2 * self.growth * (2 * self.norm(self._center) + distance))
        return bound

    def recentered(self, z0: ArrayLike) -> "Geometry":
        """The geometry of omega(z - z0) on the same domain. The default serves all of space."""
        if not self.domain.structure().is_whole_space:
            raise ValueError(
                f"geometry {self!r} cannot be re-centred; use Euclidean or Lp2, or an engine that "
                "needs no re-centring, such as strongly_convex_fgm_steps"
            )
        return Shifted(self, self._vector(z0, "z0") - self._center, self.domain)

    def chart(self) -> Chart | None:
        """Coordinates in which quasi-Newton steps follow this geometry, if there are any."""
        return None

    def mobility(self, z: Vector) -> Vector | None:
        """The inverse of omega's Hessian at `z`, if that is diagonal. It allows Newton steps."""
        return None

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        """The derivative of `mirror_pair` at `theta`, whose mirror point is `z`. None if unknown.

        The point moves by the inverse of omega's Hessian, taken along its face. The default follows
        from `mobility` and the set's `projection_derivative`.
        """
        mobility = self.mobility(z)
        return None if mobility is None else separable_derivative(self, z, theta, mobility)

    def entry_kernel(self) -> Functions | None:
        """h and its two derivatives, if omega is the sum of h over the entries.

        The divergence of one such geometry can then be a penalty in another.
        """
        return None

    def block_geometries(self) -> "tuple[Geometry, ...] | None":
        """The geometry of each block, if the domain is a product and omega is their sum."""
        return None

    def on_rows(self, rows: ConvexSet) -> "Geometry | None":
        """This geometry on each of the `rows`, copies of the domain, if that needs no loop."""
        return None

    def toward_center(self, z: Vector, share: float) -> Vector:
        """The point that is `share` of the way from `z` to the centre."""
        return z + share * (self._center - z)

    @quiet
    def off_boundary(self, z: Vector) -> Vector:
        """`z` itself if `grad_omega` is finite there, or else a point just inside at which it is.

        Solvers call a function there when it is undefined at `z`, as a logarithm is at zero. The
        default costs a `grad_omega` for each call of a function.
        """
        if self.smoothness < math.inf:
            return z
        for share in (0.0, BARELY, *_ROUNDING_SHARES):
            inside = self.toward_center(z, share) if share else z
            if np.isfinite(self.grad_omega(inside)).all():
                break
        return inside

    @quiet
    def dual_point(self, z: Vector, inward: float = 0.0) -> Vector:
        """A finite `grad_omega` at `z`, or at the point that share of the way to the centre.

        It lets a step leave a boundary on which `grad_omega` is infinite.
        """
        theta = self.grad_omega(self.toward_center(z, inward) if inward else z)
        for share in (_LEAST_SHARE, *_ROUNDING_SHARES):
            if np.isfinite(theta).all():
                break
            theta = self.grad_omega(self.toward_center(z, max(share, inward)))
        return theta

    @quiet
    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        """`mirror(theta)` and a dual point of it, which engines carry from step to step.

        One taken from `theta` saves a `grad_omega`, and remembers weights that have underflowed.
        """
        z = self.mirror(theta)
        dual = self.grad_omega(z)
        # Where the gradient blows up at the boundary, theta itself is a dual point of z.
        return z, dual if np.isfinite(dual).all() else theta

    def prox_measures(self, z: Vector, zeta: Vector) -> tuple[float, float]:
        """The strong and weak measures with L = 1. They are reported, and decide nothing.

        With z⁺ = prox(z, zeta), the weak measure is norm(z⁺ - z), and the strong one is

            sqrt(2 (<zeta, z - z⁺> - D(z⁺, z))).

        The default computes this difference as it stands, and so blurs values below 1e-7.
        """
        # The smallest floats stand in for zeros, at which a divergence may be infinite.
        inside = self.toward_center(z, _LEAST_SHARE)
        gradient = self.domain.reduced_gradient(z, zeta)
        end = self.prox(inside, gradient)
        decrease = -float(gradient @ (end - inside)) - self.divergence(end, inside)
        return math.sqrt(0.0 if decrease <= 0 else 2 * decrease), float(self.norm(end - z))

    def _vector(self, data: ArrayLike, name: str) -> Vector:
        return self.domain.to_vector(data, name)

    @cached_property
    def _center(self) -> Vector:
        return self._vector(self.center(), "the centre")

    def _climb(self, seed: int) -> Vector:
        """A local maximum of omega: each step maximises its linearisation."""
        z = extreme_point(self.domain, np.random.default_rng(seed).standard_normal(self.domain.dim))
        for _ in range(_ASCENT_STEPS):
            before = z
            z = extreme_point(self.domain, self.dual_point(z))
            if np.array_equal(z, before):
                break
        return z

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.domain!r})"


def separable_derivative(
    geometry: Geometry, z: Vector, theta: Vector, mobility: Vector
) -> MirrorDerivative | None:
    """`mirror_derivative`, for an omega whose Hessian at `z` is diag(1 / `mobility`)."""
    mobility = np.maximum(mobility, LEAST_MOBILITY)
    inverse = geometry.domain.projection_derivative(z, theta - geometry.dual_point(z), mobility)
    return inverse and with_hessian(inverse, lambda move: move / mobility)


def with_hessian(inverse: LinearMap, hessian: LinearMap) -> MirrorDerivative:
    """The `MirrorDerivative` whose point moves by `inverse`, for an omega with this `hessian`."""
    return lambda v: (move := inverse(v), hessian(move))


def has_few_vertices(domain: ConvexSet) -> bool:
    """Whether the default Ω is exact and quick, as it also is on an unbounded set."""
    if domain.circumradius() == math.inf:
        return True
    vertices, most = domain.extreme_points(), min(_FEW_VERTICES, _FEW_ENTRIES // domain.dim)
    return vertices is not None and next(itertools.islice(vertices, most, None), None) is None


def offers(geometry: Geometry, capability: str) -> bool:
    """Whether `geometry` has its own form of a capability, and not the default."""
    return getattr(type(geometry), capability) is not getattr(Geometry, capability)


class Shifted(Geometry):
    """omega(z) is that of `inner` at z - `shift`, on the `domain` to which this moves its own."""

    def __init__(self, inner: Geometry, shift: Vector, domain: ConvexSet) -> None:
        super().__init__(domain)
        self._inner, self._shift = inner, shift
        self.strongly_convex, self.smoothness = inner.strongly_convex, inner.smoothness
        self.keeps_arguments, self.label = inner.keeps_arguments, inner.label

    @cached_property
    def growth(self) -> float | None:
        return self._inner.growth

    def _own(self, z: ArrayLike, name: str = "z") -> Vector:
        return self._vector(z, name) - self._shift

    def omega(self, z: ArrayLike) -> float:
        return self._inner.omega(self._own(z))

    def grad_omega(self, z: ArrayLike) -> Vector:
        return self.domain.shaped_like(z, self._inner.grad_omega(self._own(z)))

    def mirror(self, theta: ArrayLike) -> Vector:
        z = self._shift + self._inner.mirror(self._vector(theta, "theta"))
        return self.domain.shaped_like(theta, z)

    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        z, dual = self._inner.mirror_pair(theta)
        return self._shift + z, dual

    def norm(self, v: Vector) -> float:
        return self._inner.norm(v)

    def dual_norm(self, zeta: Vector) -> float:
        return self._inner.dual_norm(zeta)

    def divergence(self, z_new: ArrayLike, z: ArrayLike) -> float:
        return self._inner.divergence(self._own(z_new, "z_new"), self._own(z))

    def center(self) -> Vector:
        center: Vector = self.domain.to_point(self._shift + self._inner._center)
        return center

    def omega_radius(self) -> float:
        return self._inner.omega_radius()

    def knows_omega_radius(self) -> bool:
        return self._inner.knows_omega_radius()

    def recentered(self, z0: ArrayLike) -> Geometry:
        return Shifted(self._inner.recentered(self._own(z0, "z0")), self._shift, self.domain)

    def chart(self) -> Chart | None:
        chart = self._inner.chart()
        return chart and ShiftedChart(chart, self._shift)

    def mobility(self, z: Vector) -> Vector | None:
        return self._inner.mobility(z - self._shift)

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        return self._inner.mirror_derivative(z - self._shift, theta)

    def __repr__(self) -> str:
        return f"{self.label}({self.domain!r}), re-centred"

"""Restarted FGM, the paper's Algorithm 2, and the search for a near-stationary point.

An epoch runs T steps of FGM from the end of the last one, with omega centred there. If f is
λ-strongly convex, a T of the order of sqrt(L / λ) halves the distance to the minimiser. A
near-stationary point of a convex f is found by adding a small strongly convex term to it.

References
----------
D. M. Ostrovskii, A. Lowy and M. Razaviyayn, "Efficient Search of First-Order Nash Equilibria in
Nonconvex-Concave Smooth Min-Max Problems", arXiv:2002.07919, section 3.1 and appendix B.1.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator

from numpy.typing import ArrayLike

from geometries import Geometry, Penalty
from geometries.toolkit.inputs import Vector, as_count, as_positive

from .arguments import Gradient, Player, as_geometry, in_form_of_start, prepare
from .composite import centred
from .fast_gradient import FgmStep, algorithm_1, strongly_convex_fgm_steps


def _growth(geometry: Geometry) -> float:
    if geometry.growth is None:
        raise ValueError(
            f"geometry {geometry!r} cannot be re-centred with a known growth; use Euclidean or "
            "Lp2, or strongly_convex_fgm_steps, which converges linearly in every geometry"
        )
    return geometry.growth


def epoch_length(geometry: Geometry, L: float, strong_convexity: float) -> int:
    """The T at which every epoch halves the distance to the minimiser."""
    # The paper bounds the Euclidean Ω by R², not R² / 2, and its T is kept.
    return math.ceil(math.sqrt(40 * max(_growth(geometry), 1.0) * L / strong_convexity))


def restart_schedule(
    geometry: Player,
    L: float,
    strong_convexity: float,
    tol: float,
    *,
    radius: float | None = None,
    gap: float | None = None,
) -> tuple[int, int]:
    """The steps T and epochs S after which the strong measure is at most `tol` / 3.

    Give one of `radius`, a bound on norm(z0 - z*), and `gap`, a bound on f(z0) - f*. Then also
    norm(z - z*) <= tol / (3 L) and f(z) - f* <= tol² / (18 L). With an inexact oracle, δ must be
    at most L r² / (2 T³) for the *last* epoch's radius, r = radius / 2^(S - 1).

    Parameters
    ----------
    geometry
        A geometry, or a set for the Euclidean one.
    L
        The gradient's Lipschitz constant, in the geometry's norm.
    strong_convexity
        The function's modulus, in the same norm.
    tol
        Three times the strong measure that is wanted.
    radius, gap
        A bound on the distance to the minimiser, or on the excess of the value.

    Returns
    -------
    tuple[int, int]
        T and S.

    Examples
    --------
    >>> from geometries import Reals
    >>> restart_schedule(Reals(5), L=10, strong_convexity=1, tol=1e-3, radius=1)
    (20, 15)
    """
    L, tol = as_positive(L, "L"), as_positive(tol, "tol")
    modulus = as_positive(strong_convexity, "strong_convexity")
    if (radius is None) == (gap is None):
        raise TypeError("give exactly one of radius and gap")
    if gap is not None:
        radius = math.sqrt(2 * as_positive(gap, "gap", or_zero=True) / modulus)
    ratio = 3 * L * as_positive(radius, "radius", or_zero=True) / tol
    T = epoch_length(as_geometry(geometry, "geometry"), L, modulus)
    return T, math.ceil(math.log2(max(ratio, 2.0)))


@in_form_of_start
def restart_steps(
    grad: Gradient,
    geometry: Player,
    z0: ArrayLike,
    L: float,
    steps: int,
    *,
    penalty: Penalty | None = None,
) -> Iterator[Vector]:
    """Algorithm 2: yield the end of each epoch of `steps` FGM steps, without end.

    Each epoch runs in the geometry re-centred at its start, so `geometry` must allow that.

    Parameters
    ----------
    grad
        The gradient, as a function of a vector.
    geometry
        A geometry, or a set for the Euclidean one.
    z0
        The start.
    L
        The gradient's Lipschitz constant, in the geometry's norm.
    steps
        The length of an epoch.
    penalty
        A `Penalty` that is added to the function, and taken by its prox.

    Yields
    ------
    ndarray
        The end of each epoch.

    Examples
    --------
    >>> from itertools import islice
    >>> from geometries import Euclidean, Reals
    >>> line, grad = Euclidean(Reals(1)), lambda z: z - 3
    >>> steps = restart_steps(grad, line, [0.0], L=2, steps=5)
    >>> next(islice(steps, 60, None)).round(2)
    array([3.])
    """
    grad, geometry, start = prepare(grad, geometry, z0)
    # A geometry that cannot be re-centred says so here, before any call.
    geometry.recentered(start)
    return algorithm_2(
        grad,
        geometry,
        start,
        as_positive(L, "L"),
        as_count(steps, "steps"),
        centred(penalty, geometry),
    )


def algorithm_2(
    grad: Gradient, geometry: Geometry, z: Vector, L: float, T: int, penalty: Penalty | None = None
) -> Iterator[Vector]:
    """`restart_steps` for arguments that are already clean."""
    while True:
        # With a quadratic omega, re-centring leaves the divergence as it is.
        local = geometry if geometry.is_euclidean else geometry.recentered(z)
        z = next(itertools.islice(algorithm_1(grad, local, z, L, 0.0, penalty), T - 1, None)).z
        yield z


@in_form_of_start
def restarted_fgm(
    grad: Gradient,
    geometry: Player,
    z0: ArrayLike,
    L: float,
    steps: int,
    epochs: int,
    *,
    penalty: Penalty | None = None,
) -> Vector:
    """The result of `epochs` epochs of Algorithm 2. `restart_schedule` gives both counts.

    Parameters
    ----------
    grad
        The gradient, as a function of a vector.
    geometry
        A geometry, or a set for the Euclidean one.
    z0
        The start.
    L
        The gradient's Lipschitz constant, in the geometry's norm.
    steps, epochs
        The length of an epoch, and their number.
    penalty
        A `Penalty` that is added to the function, and taken by its prox.

    Returns
    -------
    ndarray
        The end of the last epoch.

    Examples
    --------
    >>> from geometries import Euclidean, Reals
    >>> line, grad = Euclidean(Reals(1)), lambda z: z - 3
    >>> restarted_fgm(grad, line, [0.0], L=2, steps=5, epochs=8).round(2)
    array([3.])
    """
    ends = restart_steps(grad, geometry, z0, L, steps, penalty=penalty)
    return next(itertools.islice(ends, as_count(epochs, "epochs") - 1, None))


@in_form_of_start
def near_stationary_steps(
    grad: Gradient,
    geometry: Player,
    z0: ArrayLike,
    L: float,
    tol: float,
    radius: float,
    *,
    penalty: Penalty | None = None,
) -> Iterator[FgmStep]:
    """The steps of `near_stationary_point`, which end when its guarantee holds.

    Parameters
    ----------
    grad
        The gradient, as a function of a vector.
    geometry
        A geometry, or a set for the Euclidean one.
    z0
        The start.
    L
        The gradient's Lipschitz constant, in the geometry's norm.
    tol
        The bound on the strong measure.
    radius
        A bound on the distance from `z0` to a minimiser.
    penalty
        A `Penalty` that is added to the function, and taken by its prox.

    Yields
    ------
    FgmStep
        Each step, with its point `z`.

    Examples
    --------
    >>> from geometries import Euclidean, Reals
    >>> line, grad = Euclidean(Reals(1)), lambda z: z - 3
    >>> list(near_stationary_steps(grad, line, [0.0], 1, 1e-3, 4))[-1].z.round(2)
    array([3.])
    """
    grad, geometry, start = prepare(grad, geometry, z0)
    L, tol, R = as_positive(L, "L"), as_positive(tol, "tol"), as_positive(radius, "radius")
    growth = _growth(geometry)
    # The regulariser's gradient, at most 2 * growth * R * weight, takes half of `tol`.
    weight = min(tol / (4 * growth * R), L)
    enough = 8 * growth * (L * R / tol) ** 2 / weight
    local = geometry if centred(penalty, geometry) else geometry.recentered(start)
    iterates = strongly_convex_fgm_steps(grad, local, start, L, weight, penalty=penalty)

    def steps() -> Iterator[FgmStep]:
        for step in iterates:
            yield step
            if enough <= step.A:
                return

    return steps()


@in_form_of_start
def near_stationary_point(
    grad: Gradient,
    geometry: Player,
    z0: ArrayLike,
    L: float,
    tol: float,
    radius: float,
    *,
    penalty: Penalty | None = None,
) -> Vector:
    """A point of a convex f whose strong measure is at most `tol`, by regularisation.

    Without constraints the dual norm of the gradient is at most `tol` too. `radius` bounds
    norm(z0 - z*). It takes about sqrt(L * radius / tol) gradients, up to logarithms. The entropy
    is refused: the argument needs a bounded `grad_omega`.

    Parameters
    ----------
    grad
        The gradient, as a function of a vector.
    geometry
        A geometry, or a set for the Euclidean one.
    z0
        The start.
    L
        The gradient's Lipschitz constant, in the geometry's norm.
    tol
        The bound on the strong measure.
    radius
        A bound on the distance from `z0` to a minimiser.
    penalty
        A `Penalty` that is added to the function, and taken by its prox.

    Returns
    -------
    ndarray
        The point.

    Examples
    --------
    >>> from geometries import Euclidean, Reals
    >>> line, grad = Euclidean(Reals(1)), lambda z: z - 3
    >>> near_stationary_point(grad, line, [0.0], L=1, tol=1e-3, radius=4).round(2)
    array([3.])
    """
    return deque(
        near_stationary_steps(grad, geometry, z0, L, tol, radius, penalty=penalty), maxlen=1
    )[0].z

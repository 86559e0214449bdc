"""Each quantity, stated as its definition and handed to cvxpy."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geometries import Penalty
from geometries.toolkit.inputs import Vector, as_array, as_positive, as_vector

from ..engines.arguments import Player, as_geometry
from .expressions import Expression, as_point, cvxpy, has_built_in_omega, least, omega_of
from .penalties import penalty_of
from .scaling import in_own_unit


def _step(
    geometry: Player,
    z: ArrayLike,
    zeta: ArrayLike,
    omega: Expression | None,
    penalty: Penalty | None,
    L: float = 1.0,
) -> tuple[Vector, float]:
    """The minimiser and minimum of <zeta, . - z> + D(., z) + (penalty - penalty(z)) / L."""
    g = as_geometry(geometry, "geometry")
    point, force = g.domain.to_vector(z, "z"), g.domain.to_vector(zeta, "zeta")
    at_z = 0.0 if penalty is None else penalty.value(point)
    is_built_in = omega is None and has_built_in_omega(g)
    g, unit = in_own_unit(g) if is_built_in else (g, 1.0)
    point, force = point / unit, force / unit
    slope, level = force - g.dual_point(point), g.omega(point)

    def objective(v: Any) -> Any:
        rise = (penalty_of(penalty, unit * v) - at_z) / (L * unit * unit)
        return slope @ (v - point) + omega_of(g, v, omega) - level + rise

    end, value = least(objective, g.domain)
    return unit * end, unit * unit * value


def prox(
    geometry: Player,
    z: ArrayLike,
    zeta: ArrayLike,
    *,
    omega: Expression | None = None,
    penalty: Penalty | None = None,
) -> Vector:
    """The minimiser over the domain of <zeta, .> + D(., z), plus any built-in `penalty`.

    Parameters
    ----------
    geometry
        A geometry, or a set for the Euclidean one.
    z
        A point of the set.
    zeta
        The gradient there, of what is minimised.
    omega
        For a geometry of your own, a function from a cvxpy variable to omega.
    penalty
        A `Penalty` that is added to the function, and taken by its prox.

    Returns
    -------
    ndarray
        The minimiser.

    Examples
    --------
    >>> from geometries import Box
    >>> prox(Box(0, 1), [0.5], [0.2]).round(4)
    array([0.3])
    """
    point, domain = (
        _step(geometry, z, zeta, omega, penalty)[0],
        as_geometry(geometry, "geometry").domain,
    )
    shaped: Vector = domain.to_point(point) if np.ndim(z) > 1 else point
    return shaped


def strong_measure(
    geometry: Player,
    z: ArrayLike,
    zeta: ArrayLike,
    L: float = 1.0,
    *,
    omega: Expression | None = None,
    penalty: Penalty | None = None,
) -> float:
    """The strong measure. Its square has cvxpy's accuracy, so values below 1e-4 mean little.

    Parameters
    ----------
    geometry
        A geometry, or a set for the Euclidean one.
    z
        A point of the set.
    zeta
        The gradient there, of what is minimised.
    L
        The constant of the step.
    omega
        For a geometry of your own, a function from a cvxpy variable to omega.
    penalty
        A `Penalty` that is added to the function, and taken by its prox.

    Returns
    -------
    float
        S.

    Examples
    --------
    >>> from geometries import Reals
    >>> round(strong_measure(Reals(2), [0, 0], [3, 4]), 4)
    5.0
    """
    L = as_positive(L, "L")
    force = as_geometry(geometry, "geometry").domain.to_vector(zeta, "zeta") / L
    return L * math.sqrt(max(-2 * _step(geometry, z, force, omega, penalty, L)[1], 0.0))


def omega_radius(geometry: Player, *, omega: Expression | None = None) -> float:
    """The Ω-radius on a simplex, an l1 ball or a small box.

    The least omega is a convex problem. The largest is not, and is read off the vertices.

    Parameters
    ----------
    geometry
        A geometry, or a set for the Euclidean one.
    omega
        For a geometry of your own, a function from a cvxpy variable to omega.

    Returns
    -------
    float
        The largest omega less the least.

    Examples
    --------
    >>> from geometries import Entropy, Simplex
    >>> round(omega_radius(Entropy(Simplex(2))), 4)
    0.6931
    """
    g = as_geometry(geometry, "geometry")
    if g.domain.circumradius() == math.inf:
        return math.inf
    vertices = g.domain.extreme_points()
    if vertices is None:
        raise ValueError(
            f"the Ω-radius on {g.domain!r} is no convex problem; geometry must be on a simplex, "
            "an l1 ball or a box of up to 12 dimensions"
        )
    constant = cvxpy().Constant
    most = max(float(omega_of(g, constant(vertex), omega).value) for vertex in vertices)
    return most - least(lambda v: omega_of(g, v, omega), g.domain)[1]


def convex_minimum(
    objective: Expression, geometry: Player, *, penalty: Penalty | None = None
) -> tuple[Vector, float]:
    """The minimiser and minimum over the set of `objective`, a function of a cvxpy variable.

    The variable has the shape of the set's points. A built-in `penalty` is added.

    Parameters
    ----------
    objective
        A function from a cvxpy variable to a convex expression.
    geometry
        A geometry, or a set for the Euclidean one.
    penalty
        A `Penalty` that is added to the function, and taken by its prox.

    Returns
    -------
    tuple[ndarray, float]
        The minimiser and the minimum.

    Examples
    --------
    >>> from geometries import Simplex
    >>> round(convex_minimum(lambda z: z @ [3, 2], Simplex(2))[1], 6)
    2.0
    """
    domain = as_geometry(geometry, "geometry").domain
    point, value = least(lambda z: objective(as_point(domain, z)) + penalty_of(penalty, z), domain)
    return domain.to_point(point), value


def moreau_proximal_point(
    hessians: ArrayLike,
    linear: ArrayLike,
    constants: ArrayLike,
    x: ArrayLike,
    L: float,
    geometry: Player,
) -> Vector:
    """The minimiser of L |z - x|² + max over i of (z H_i z / 2 + <b_i, z> + c_i).

    `hessians`, `linear` and `constants` stack the H_i, b_i and c_i. Every H_i + 2 L I must be
    positive semidefinite.

    Parameters
    ----------
    hessians, linear, constants
        The pieces, of the shapes (m, n, n), (m, n) and (m,).
    x, L
        The centre and the constant of the proximal term.
    geometry
        A geometry, or a set for the Euclidean one.

    Returns
    -------
    ndarray
        The minimiser.

    Examples
    --------
    >>> from geometries import Reals
    >>> moreau_proximal_point([[[2]]], [[0]], [0], [4], 1, Reals(1)).round(4)
    array([2.])
    """
    cp, domain, L = cvxpy(), as_geometry(geometry, "geometry").domain, as_positive(L, "L")
    centre, c = as_vector(x, domain.dim, "x"), as_vector(constants, None, "constants")
    H, b = as_array(hessians, "hessians"), as_array(linear, "linear")
    if b.shape != (c.size, domain.dim) or H.shape != (*b.shape, domain.dim):
        raise ValueError(
            f"hessians and linear must have shapes (m, n, n) and (m, n) = {c.size, domain.dim}"
        )
    spectra, bases = np.linalg.eigh(0.5 * (H + H.transpose(0, 2, 1)) + 2 * L * np.eye(domain.dim))
    if spectra.min() < -1e-12 * L:
        raise ValueError(
            f"L is too small to make the pieces convex; use at least {L - spectra.min() / 2:g}"
        )
    roots = np.sqrt(np.maximum(spectra, 0.0))[:, :, None] * bases.transpose(0, 2, 1)

    def objective(z: Any) -> Any:
        bowls = cp.hstack([0.5 * cp.sum_squares(root @ z) for root in roots])
        return cp.max(bowls + (b - 2 * L * centre) @ z + c)

    return least(objective, domain)[0]

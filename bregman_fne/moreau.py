"""The Moreau envelope of the primal function φ(x) = max over y of F(x, y)."""

import math
from dataclasses import dataclass
from typing import Any

from geometries import Euclidean
from geometries.toolkit.inputs import Vector, as_positive
from geometries.toolkit.numerics import length

from .certificate import moreau_constant
from .oracle.base import Oracle
from .oracle.connect import connect
from .problems.min_max import MinMax
from .run.settings import MAX_CALLS
from .solve import solve


@dataclass(frozen=True, eq=False)
class MoreauPoint:
    """The envelope min over x' of φ(x') + L |x' - x|², at one x.

    Attributes
    ----------
    proximal_point, gradient
        The minimiser x⁺ and the envelope's gradient 2 L (x - x⁺), in the form of x.
    value
        The envelope's value; None if the problem has no `value`.
    gradient_norm, error
        The gradient's norm, and a proven bound on the gradient's error.
    success, calls
        Whether the subproblem was solved to `tol`, and the calls that it took.
    """

    proximal_point: Any
    gradient: Any
    value: float | None
    gradient_norm: float
    error: float
    success: bool
    calls: int


def moreau_envelope(
    problem: MinMax,
    x: Any,
    L: float | None = None,
    *,
    tol: float = 1e-9,
    max_calls: int = MAX_CALLS,
) -> MoreauPoint:
    """The proximal point and gradient of the primal function's Moreau envelope at `x`.

    `L` is at least the Euclidean L_xx, which makes the subproblem strongly convex; by default it
    is the stated one. `x` need not be feasible. `tol` bounds the subproblem's strong measures.

    Parameters
    ----------
    problem
        A `MinMax` or a `Minimization`.
    x
        Where the envelope is taken.
    L
        The constant of the proximal term; by default the stated L_xx.
    tol, max_calls
        For the solve that finds the proximal point.

    Returns
    -------
    MoreauPoint
        The proximal point and the envelope's gradient.

    Examples
    --------
    >>> from geometries import Box, Reals
    >>> absolute = MinMax(lambda x, y: y, lambda x, y: x, x=Reals(1), y=Box(-1, 1))  # φ = |x|
    >>> moreau_envelope(absolute, x=3.0, L=1).proximal_point.round(6)
    array([2.5])
    """
    if not isinstance(problem, MinMax) or x is None:
        raise TypeError("moreau_envelope takes a MinMax as problem, and a point as x")
    with connect(problem, x, None, ("x", "y")) as (oracle, centre, y0):
        return _envelope(oracle, centre, y0, L, tol, max_calls)


def _envelope(
    oracle: Oracle, centre: Vector, y0: Vector, L: float | None, tol: float, max_calls: int
) -> MoreauPoint:
    weight = moreau_constant(oracle) if L is None else as_positive(L, "L")
    if weight is None:
        raise ValueError("L is unknown: pass L=, or give the problem lipschitz=Lipschitz(xx=...)")

    def flat(z: Any, y: Any) -> tuple[Vector, Vector]:
        return oracle.X.domain.to_vector(z, "x"), oracle.adversary.domain.to_vector(y, "y")

    def value(z: Vector, y: Vector) -> float:
        z, y = flat(z, y)
        return oracle.value(z, y) + weight * length(z - centre) ** 2

    def grad_x(z: Vector, y: Vector) -> Vector:
        z, y = flat(z, y)
        return oracle.grad_x(z, y) + 2 * weight * (z - centre)

    proximal = MinMax(
        grad_x,
        lambda z, y: oracle.fresh_grad_y(*flat(z, y)),
        value if oracle.has_value else None,
        x=Euclidean(oracle.X.domain),
        y=oracle.Y,
        linear_in_y=oracle.linear_in_y,
        penalty_x=oracle.penalties[0],
        penalty_y=oracle.penalties[1],
    )
    result = solve(proximal, centre, y0, tol, max_calls=max_calls - oracle.budget.calls)
    point = flat(result.x, result.y)[0]
    c, step = result.certificate, centre - point
    # Strong convexity turns the subproblem's duality gap into a distance.
    gap = c.strong_x**2 / (2 * min(weight, c.L_x)) + c.gap_y
    return MoreauPoint(
        proximal_point=oracle.forms.x.restore(point),
        gradient=oracle.forms.x.restore(2 * weight * step),
        value=result.fun,
        gradient_norm=2 * weight * length(step),
        error=math.sqrt(8 * weight * gap),
        success=result.success and not (L is None and oracle.constant_check.violation),
        calls=oracle.budget.calls,
    )

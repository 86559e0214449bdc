"""The Moreau envelope of the primal function φ(x) = max over y of F(x, y)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from geometries import Euclidean
from geometries.toolkit.inputs import Vector, as_positive

from .certificate import moreau_constant
from .measures import bregman_measures
from .oracle.base import Oracle
from .oracle.connect import connect
from .oracle.state import NO_Y
from .problems.lipschitz import positive_constants
from .problems.min_max import MinMax
from .problems.minimization import Minimization
from .problems.variational import VariationalInequality
from .run.settings import MAX_CALLS
from .solve import solve

_TOL = 1e-9


@dataclass(frozen=True, eq=False)
class MoreauPoint:
    """The envelope min over u of φ(u) + L |u - x|², or of φ(u) + 2 L D(u, x), at one x.

    Attributes
    ----------
    proximal_point, gradient
        The minimiser x⁺ and the envelope's gradient 2 L (x - x⁺), in the form of x. For the Bregman
        envelope it is 2 L (∇ω(x) - ∇ω(x⁺)), which is a subgradient of φ at x⁺.
    value
        The envelope's value; None if the problem has no `value`.
    gradient_norm, error
        2 L sqrt(D(x, x⁺) + D(x⁺, x)), which in the Euclidean geometry is the gradient's norm; and
        a proven bound on 2 L times the error of x⁺, in the geometry's norm.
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
    problem: MinMax | Minimization,
    x: Any,
    L: float | None = None,
    *,
    bregman: bool = False,
    tol: float = _TOL,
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
    bregman
        Whether to use the divergence of x's geometry. `L` is then in that geometry's norm.
    tol, max_calls
        For the solve that finds the proximal point.

    Returns
    -------
    MoreauPoint
        The proximal point and the envelope's gradient.

    References
    ----------
    S. Zhang and N. He, "On the Convergence Rate of Stochastic Mirror Descent for Nonsmooth
    Nonconvex Optimization", arXiv:1806.04781, for the Bregman envelope and its measure.

    Examples
    --------
    >>> from geometries import Box, Reals
    >>> absolute = MinMax(lambda x, y: y, lambda x, y: x, x=Reals(1), y=Box(-1, 1))  # φ = |x|
    >>> moreau_envelope(absolute, x=3.0, L=1).proximal_point.round(6)
    array([2.5])
    """
    if isinstance(problem, VariationalInequality):
        raise TypeError("a field has no primal function, and so no envelope; use certify")
    if not isinstance(problem, MinMax | Minimization) or x is None:
        raise TypeError("moreau_envelope takes a MinMax or a Minimization, and a point as x")
    with connect(problem, x, None, ("x", "y")) as (oracle, centre, y0):
        weight = envelope_constant(oracle, bregman) if L is None else as_positive(L, "L")
        envelope = Envelope(oracle, weight, bregman, tol)
        found = envelope.at(centre, y0, max_calls - oracle.budget.calls)
        is_disproved = L is None and oracle.constant_check.violation
        return replace(found, success=found.success and not is_disproved)


def envelope_constant(oracle: Oracle, bregman: bool = False) -> float:
    """The stated L_xx, in the norm that the envelope has."""
    stated = oracle.lipschitz
    if bregman and stated is not None and stated.xx is not None:
        return positive_constants(stated)[0]
    if (L := moreau_constant(oracle)) is None:
        raise ValueError(
            "L is unknown, and defines the Moreau envelope: give the problem "
            "lipschitz=Lipschitz(xx=...), or pass L= to moreau_envelope"
        )
    return L


class Envelope:
    """The envelope with the constant `L`. Each subproblem starts from the last one's solution."""

    def __init__(self, oracle: Oracle, L: float, bregman: bool = False, tol: float = _TOL) -> None:
        self._oracle, self._L, self._tol = oracle, L, tol
        self._X = oracle.X if bregman else Euclidean(oracle.X.domain)
        if not self._X.strongly_convex:
            raise ValueError(
                f"bregman=True needs a geometry that is strongly convex in its norm, and "
                f"{self._X!r} is not; bound its set, or leave bregman out"
            )
        self._last: tuple[Vector, Vector] | None = None

    def gradient_norm(self, x: Vector, y: Vector) -> float:
        """The column of an experiment. It is NaN where the subproblem is not solved."""
        found = self.at(x, y, MAX_CALLS)
        return found.gradient_norm if found.success else math.nan

    def at(self, centre: Vector, y: Vector, max_calls: int) -> MoreauPoint:
        oracle, X, L = self._oracle, self._X, self._L
        if not X.is_euclidean:
            if not X.domain.contains(centre):
                raise ValueError(f"x lies outside {X.domain!r}, where it has no divergence")
            centre = X.off_boundary(centre)
        x0, y0 = self._last or (centre, y)
        proximal = self._subproblem(centre)
        result = solve(proximal, x0, oracle.Y and y0, self._tol, max_calls=max_calls)
        point, y = self._last = self._flat(result.x, result.y)
        gradient = 2 * L * (X.dual_point(centre) - X.dual_point(point))
        # The subproblem is L-strongly convex, which turns its duality gap into a distance.
        force, h = oracle.grad_x(point, y) - gradient, oracle.penalties[0]
        gap = bregman_measures(X, point, force, L, h)[0] ** 2 / (2 * L) + result.certificate.gap_y
        spread = X.divergence(point, centre) + X.divergence(centre, X.off_boundary(point))
        return MoreauPoint(
            proximal_point=oracle.forms.x.restore(point),
            gradient=oracle.forms.x.restore(gradient),
            value=result.fun,
            gradient_norm=2 * L * math.sqrt(spread),
            error=math.sqrt(8 * L * gap),
            success=result.success,
            calls=oracle.budget.calls,
        )

    def _flat(self, x: Any, y: Any) -> tuple[Vector, Vector]:
        X, Y = self._oracle.X, self._oracle.Y
        return X.domain.to_vector(x, "x"), NO_Y if Y is None else Y.domain.to_vector(y, "y")

    def _subproblem(self, centre: Vector) -> MinMax | Minimization:
        oracle, X, weight = self._oracle, self._X, 2 * self._L
        dual, (h_x, h_y) = X.dual_point(centre), oracle.penalties

        def value(z: Any, y: Any = None) -> float:
            z, y = self._flat(z, y)
            return oracle.value(z, y) + weight * X.divergence(z, centre)

        def grad_x(z: Any, y: Any = None) -> Vector:
            z, y = self._flat(z, y)
            return oracle.grad_x(z, y) + weight * (X.dual_point(z) - dual)

        if oracle.Y is None:
            return Minimization(value if oracle.has_value else None, grad_x, X, penalty=h_x)
        return MinMax(
            grad_x,
            lambda z, y: oracle.fresh_grad_y(*self._flat(z, y)),
            value if oracle.has_value else None,
            x=X,
            y=oracle.Y,
            linear_in_y=oracle.linear_in_y,
            penalty_x=h_x,
            penalty_y=h_y,
        )


@dataclass(frozen=True)
class MoreauColumn:
    """Makes the column for each run of an experiment."""

    L: float

    def __call__(self, oracle: Oracle) -> Callable[[Vector, Vector], float]:
        return Envelope(oracle, self.L).gradient_norm

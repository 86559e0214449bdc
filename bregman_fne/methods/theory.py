"""The parameters of the paper's main theorem, and what they cost."""

import math
from dataclasses import dataclass

from geometries.toolkit.inputs import as_positive

from ..engines.proximal_point import EPOCH
from ..problems.lipschitz import Lipschitz, positive_constants
from .task import Tolerance, as_pair


@dataclass(frozen=True)
class Schedule:
    """Every parameter of the theorem, under the paper's names, and what they cost.

    Attributes
    ----------
    lipschitz, radius, gap
        The constants used, after each zero was replaced by a positive upper bound.
    eps_x, eps_y
        The theorem promises (2 eps_x, 5 eps_y), so these are the tolerances over 2 and 5.
    lambda_y, regularizer
        The dual's strong concavity, and the part of it that is added: all, or none if F has it.
    delta, gamma_x, gamma_y
        The accuracy of the dual oracle, and the two step sizes.
    T_x, T_y, S_y, T_o, S_o
        Outer steps; steps and epochs of the loop in y; steps and epochs of the loop in x.
    gradients
        The theorem's count, T_o S_o S_y T_x T_y.
    calls_per_step, calls
        Calls of the user's functions in one outer step, and at most in a whole run.
    """

    lipschitz: Lipschitz
    radius: float
    gap: float
    eps_x: float
    eps_y: float
    lambda_y: float
    regularizer: float
    delta: float
    gamma_x: float
    gamma_y: float
    T_x: int
    T_y: int
    S_y: int
    T_o: int
    S_o: int

    @property
    def gradients(self) -> int:
        return self.T_o * self.S_o * self.S_y * self.T_x * self.T_y

    @property
    def calls_per_step(self) -> int:
        return (self.S_y * self.T_y + 1) * (self.T_o * self.S_o + 1) + 1

    @property
    def calls(self) -> int:
        return self.T_x * self.calls_per_step + OVERHEAD


# Calls outside the loops: gradients at the start, a second look at the result, and its value.
OVERHEAD = 7


def require_constants(lipschitz: object) -> None:
    names: tuple[str, ...] = ("xx", "xy", "yy")
    if isinstance(lipschitz, Lipschitz):
        names = tuple(name for name in names if getattr(lipschitz, name) is None)
    if names:
        raise ValueError(
            'the schedule of method="theory" needs lipschitz=Lipschitz(xx=, xy=, yy=), all three, '
            f"in the norms of the players' geometries, and lacks {' and '.join(names)}; "
            "check_problem estimates them, and early_stop=True needs none"
        )


def schedule(
    lipschitz: Lipschitz,
    radius: float,
    gap: float,
    tol: Tolerance = 1e-6,
    *,
    strong_concavity: float | None = None,
) -> Schedule:
    """The parameters with which `method="theory"` meets `tol`. Nothing is run.

    Parameters
    ----------
    lipschitz
        All three Euclidean constants.
    radius
        The radius of a ball that holds y's set: `domain.circumradius()`.
    gap
        Δ, a bound on how far the primal function at the start is above its minimum.
    tol
        A number or (eps_x, eps_y), as for `solve`.
    strong_concavity
        The modulus, if F is strongly concave in y.

    Returns
    -------
    Schedule
        The parameters, and the count of calls.

    Examples
    --------
    >>> plan = schedule(Lipschitz(1, 1, 1), radius=1, gap=1, tol=(0.2, 0.5))
    >>> plan.T_x, plan.T_y, f"{plan.gradients:.1e}"
    (1200, 29, '2.7e+08')
    """
    require_constants(lipschitz)
    xx, xy, yy = positive_constants(lipschitz)
    tol_x, tol_y = as_pair(tol, "tol")
    eps_x, eps_y = tol_x / 2, tol_y / 5
    R = as_positive(radius, "radius", or_zero=True) or 1.0
    gap = as_positive(gap, "gap", or_zero=True) or eps_x * eps_x / xx
    regularizer = eps_y / R if strong_concavity is None else 0.0
    lam = regularizer or as_positive(strong_concavity, "strong_concavity")
    try:
        coupling = xy * xy / xx
        theta, theta_plus = yy * R * R, (yy + coupling) * R * R
        T_x = _ceil(10 * xx * (gap + 2 * eps_y * R) / eps_x**2)
        T_y = _ceil(math.sqrt(40 * (yy + coupling + lam) / lam))
        delta = min(8 * eps_y * R, theta / (2 * T_y**3), R * math.sqrt(gap * coupling / T_x) / T_y)
        S_y = _ceil(2 * math.log2(max(T_y, theta_plus / delta)))
        precision = xx / eps_x**2 + 2 * theta_plus / delta**2 + 1 / (12 * delta)
        S_o = _ceil(0.5 * math.log2(72 * (3 * gap + 2 * theta + 6 * eps_y * R) * precision))
    except (OverflowError, ZeroDivisionError):
        raise ValueError("the schedule is beyond the range of floats; loosen tol") from None
    return Schedule(
        lipschitz=Lipschitz(xx, xy, yy),
        radius=R,
        gap=gap,
        eps_x=eps_x,
        eps_y=eps_y,
        lambda_y=lam,
        regularizer=regularizer,
        delta=delta,
        gamma_x=1 / (2 * xx),
        gamma_y=1 / (yy + coupling + lam),
        T_x=T_x,
        T_y=T_y,
        S_y=S_y,
        T_o=EPOCH,
        S_o=S_o,
    )


def _ceil(number: float) -> int:
    """Round up, but not because of a rounding error."""
    return max(math.ceil(number * (1 - 1e-14)), 1)

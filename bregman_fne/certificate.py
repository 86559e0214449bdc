"""What is proven about a point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from geometries import Euclidean, Geometry
from geometries.toolkit.deadline import if_there_is_time
from geometries.toolkit.inputs import NonFiniteError, Vector

from .display import html_table
from .engines.arguments import feasible
from .engines.composite import Composite
from .measures import bregman_measures, measures_of_step
from .oracle.base import Oracle
from .oracle.connect import connect
from .oracle.start import at_start
from .oracle.state import State
from .problems.lipschitz import Lipschitz, convert, positive_constants
from .problems.min_max import MinMax
from .problems.minimization import Minimization

# Other solvers' points miss the set by up to this share of its size, and are projected.
_NEARLY_FEASIBLE = 1e-6


@dataclass(frozen=True, repr=False)
class Certificate:
    """Stationarity measures at one point, from gradients taken at that point.

    In a minimisation, those of y are 0.

    Attributes
    ----------
    strong_x, strong_y
        The Euclidean strong measures, which decide `success`.
    weak_x, weak_y
        The Euclidean proximal-gradient norms.
    bregman_x, bregman_y
        The strong measures in the players' own geometries.
    gap_x, gap_y
        What each player could gain on the linearised F (the Frank-Wolfe gaps). Since F is concave
        in y, the largest F(x, .) is at most F(x, y) + gap_y. On an unbounded set a gap
        is infinite unless the gradient vanishes exactly.
    moreau_bound
        A bound on the gradient norm of the primal function's Moreau envelope. None unless L_xx is
        stated.
    L_x, L_y
        The constants in the measures: the stated ones, with zeros replaced, or else 1.
    tol_x, tol_y
        The bounds on the strong measures that a run's `success` refers to. None from `certify`.

    Examples
    --------
    >>> from bregman_fne import Minimization, certify
    >>> from geometries import Box
    >>> certify(Minimization(None, lambda x: x - 3, Box(0, 5)), 2.5).residual
    0.5
    """

    strong_x: float
    strong_y: float
    weak_x: float
    weak_y: float
    bregman_x: float
    bregman_y: float
    gap_x: float
    gap_y: float
    moreau_bound: float | None
    L_x: float
    L_y: float
    tol_x: float | None = None
    tol_y: float | None = None

    @property
    def residual(self) -> float:
        """The larger strong measure."""
        return max(self.strong_x, self.strong_y)

    def _cells(self) -> list[list[str]]:
        columns = ["strong", "weak", "bregman", "gap", "L"] + ["tol"] * (self.tol_x is not None)
        rows = ([p, *(f"{getattr(self, f'{name}_{p}'):.3g}" for name in columns)] for p in "xy")
        return [["", *columns], *rows]

    def _repr_html_(self) -> str:
        bound = [] if self.moreau_bound is None else [["moreau_bound", f"{self.moreau_bound:.3g}"]]
        return html_table(*self._cells(), *bound)

    def __repr__(self) -> str:
        lines = ["Certificate"]
        lines += [f"{p:>3}" + "".join(f"{cell:>10}" for cell in row) for p, *row in self._cells()]
        if self.moreau_bound is not None:
            lines.append(f"  moreau_bound {self.moreau_bound:.3g}")
        return "\n".join(lines)


def measure_constants(oracle: Oracle, judged_by: Lipschitz | None) -> tuple[float, float]:
    """The L of each player's measures, from `judged_by` or else from the problem's constants.

    A disproved constant below 1 gives way to 1.
    """
    xx, _, yy = positive_constants(judged_by or oracle.lipschitz)
    return (max(xx, 1.0), max(yy, 1.0)) if oracle.constant_check.violation else (xx, yy)


def moreau_constant(oracle: Oracle) -> float | None:
    """The Euclidean L_xx that defines the Moreau envelope, if it is known."""
    X = oracle.X
    stated = convert(oracle.lipschitz, (X, None), (Euclidean(X.domain), None))
    if stated is None or stated.xx is None or oracle.constant_check.violation:
        return None
    return positive_constants(stated)[0]


_Pair = tuple[float, float]


class _OfPlayer(NamedTuple):
    strong: float = 0.0
    weak: float = 0.0
    bregman: float = 0.0
    gap: float = 0.0


def _measures(
    geometry: Geometry | None,
    region: Composite,
    z: Vector,
    zeta: Vector,
    L: float,
    known: _Pair | None,
) -> _OfPlayer:
    if geometry is None:
        return _OfPlayer()
    strong, weak = known or measures_of_step(*region.timely_step(z, zeta, L), L)
    bregman = gap = math.inf
    with if_there_is_time():
        gap = region.gap(z, zeta)
    with if_there_is_time():
        bregman = strong if geometry.is_euclidean else bregman_measure(geometry, region, z, zeta, L)
    return _OfPlayer(strong, weak, bregman, gap)


def bregman_measure(
    geometry: Geometry, region: Composite, z: Vector, zeta: Vector, L: float
) -> float:
    try:
        return bregman_measures(geometry, z, zeta, L, region.penalty)[0]
    except NonFiniteError:
        # The step has no end, so nothing bounds its gain.
        return math.inf


def certificate_of(
    oracle: Oracle,
    state: State,
    judged_by: Lipschitz | None = None,
    known: Sequence[_Pair | None] = (None, None),
) -> Certificate:
    """The strong and weak measures may be `known`. Any that there is no time for are loose."""
    L_x, L_y = measure_constants(oracle, judged_by)
    x = _measures(oracle.X, oracle.regions[0], state.x, state.grad_x, L_x, known[0])
    y = _measures(oracle.Y, oracle.regions[1], state.y, -state.grad_y, L_y, known[1])
    bound = None
    if L := moreau_constant(oracle):
        strong = measures_of_step(*oracle.regions[0].timely_step(state.x, state.grad_x, L), L)[0]
        # The square of the envelope's gradient is at most 4 S_x² + 8 L gap_y.
        bound = math.hypot(2 * strong, math.sqrt(8 * L) * math.sqrt(y.gap))
    return Certificate(
        x.strong, y.strong, x.weak, y.weak, x.bregman, y.bregman, x.gap, y.gap, bound, L_x, L_y
    )


def _inside(geometry: Geometry | None, z: Vector, name: str) -> Vector:
    if geometry is None:
        return z
    if not geometry.domain.contains(z, _NEARLY_FEASIBLE):
        raise ValueError(
            f"{name} lies outside {geometry.domain!r}, so it is no equilibrium; to certify the "
            f"nearest feasible point, pass the set's project({name})"
        )
    return feasible(geometry.domain, z)


def certify(
    problem: MinMax | Minimization, x: Any, y: Any = None, multipliers: Any = None
) -> Certificate:
    """The certificate of any point, from any solver. It costs one gradient for each player.

    A point that misses its set by less than a millionth of its size is projected first. With
    constraints it is the Lagrangian's, at `multipliers` as in a `Result`, and they are part of y.

    Parameters
    ----------
    problem
        A `MinMax` or a `Minimization`.
    x, y
        The point. A minimisation has no y.
    multipliers
        An array for each constraint, as in a `Result`.

    Returns
    -------
    Certificate
        Its measures, without tolerances.

    Examples
    --------
    >>> from geometries import Box, Reals
    >>> problem = MinMax(lambda x, y: x - 3 + y, lambda x, y: x, x=Reals(1), y=Box(-1, 1))
    >>> certify(problem, x=2.5, y=1).strong_x
    0.5
    """
    if x is None or (y is None and isinstance(problem, MinMax)):
        raise TypeError(f"{'x' if x is None else 'y'} is None; give the point to certify")
    with connect(problem, x, y, ("x", "y")) as (oracle, x, y), at_start():
        y = oracle.with_multipliers(y, multipliers)
        return certificate_of(
            oracle, oracle.state(_inside(oracle.X, x, "x"), _inside(oracle.Y, y, "y"))
        )

"""Find what is wrong with a problem before solving it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geometries import Geometry
from geometries.toolkit.inputs import NonFiniteError, Vector, as_count
from geometries.toolkit.sampling import random_point

from .oracle.assumptions import Finding, broken_assumptions
from .oracle.base import NOBODY, Oracle, State, at_start
from .oracle.connect import connect
from .oracle.curvature import Probe
from .problems.lipschitz import Lipschitz
from .problems.min_max import MinMax
from .problems.minimization import Minimization
from .result import ADVICE
from .solve import solve

# Steps of the power method from each sampled point.
_POWER_STEPS = 10
# Calls for the short run that looks for a way down without end.
_SCOUT_CALLS = 500


@dataclass(frozen=True, repr=False)
class ProblemReport:
    """What `check_problem` found. It is true when there are no `findings`.

    Attributes
    ----------
    findings
        Each has a `status`, as in `Result.status`, and a `detail`.
    lipschitz
        The largest rates of change seen, in the players' norms. They bound the true constants
        from below, so leave a margin before stating them.
    """

    findings: tuple[Finding, ...]
    lipschitz: Lipschitz

    @property
    def ok(self) -> bool:
        return not self.findings

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        lines = [f"{f.status}: {f.detail}. {ADVICE[f.status]}" for f in self.findings]
        known = (f"{k} >= {v:.4g}" for k, v in vars(self.lipschitz).items() if v is not None)
        return "\n".join([*(lines or ["No fault found."]), f"Lipschitz: {', '.join(known)}"])


def _rates(oracle: Oracle, state: State, rng: np.random.Generator) -> list[float]:
    probe = Probe(oracle, oracle.X, state, _POWER_STEPS, int(rng.integers(2**32)))
    return [probe.xx] if oracle.Y is None else [probe.xx, probe.xy, probe.yy]


def _sample(geometry: Geometry | None, start: Vector, rng: np.random.Generator) -> Vector:
    if geometry is None:
        return NOBODY
    return 0.9 * random_point(geometry.domain, start, rng) + 0.1 * start


def check_problem(
    problem: MinMax | Minimization,
    x0: Any = None,
    y0: Any = None,
    *,
    samples: int = 5,
    seed: int = 0,
) -> ProblemReport:
    """Test a problem's assumptions by finite differences and sampling, and estimate its constants.

    It looks, at the start and at `samples` random points about it, for a gradient that disagrees
    with the value, F not concave in y, a false `linear_in_y` and stated constants that are too
    small. A short run then looks for unboundedness. It costs about 50 calls a point and 500 more.
    A clean report is evidence, not proof.

    Examples
    --------
    >>> from geometries import Box, Reals
    >>> convex_in_y = MinMax(lambda x, y: x + y, lambda x, y: x + y, x=Reals(1), y=Box(-1, 1))
    >>> [finding.status for finding in check_problem(convex_in_y).findings]
    ['not_concave']
    """
    rng, count = np.random.default_rng(seed), as_count(samples, "samples", least=0)
    found: dict[str, Finding] = {}
    with connect(problem, x0, y0) as (oracle, x, y), at_start():
        start, rates = oracle.first_state(x, y), np.zeros(1 if oracle.Y is None else 3)
        for index in range(count + 1):
            try:
                x, y = _sample(oracle.X, start.x, rng), _sample(oracle.Y, start.y, rng)
                state = oracle.state(x, y) if index else start
                for finding in broken_assumptions(oracle, state, rng):
                    found.setdefault(finding.status, finding)
                rates = np.maximum(rates, _rates(oracle, state, rng))
            except NonFiniteError:
                continue
    for name, rate in zip(("xx", "xy", "yy"), rates, strict=False):
        stated = getattr(oracle.lipschitz, name, None)
        if stated is not None and rate > 1.001 * stated + 1e-6 * rates.max():
            detail = f"{name} = {stated:g} is stated, but {rate:.4g} was seen"
            found.setdefault("lipschitz_too_small", Finding("lipschitz_too_small", detail))
    if oracle.X.domain.circumradius() == np.inf:
        scout = solve(problem, x0, y0, max_calls=_SCOUT_CALLS)
        if scout.status == "unbounded":
            found["unbounded"] = Finding("unbounded", "a short run went down without end")
    return ProblemReport(tuple(found.values()), Lipschitz(*map(float, rates)))

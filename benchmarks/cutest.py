"""The default settings on CUTEst, beside SciPy: `python -m benchmarks.cutest [NAME ...]`.

The problems are those of up to 100 variables whose names begin with A to L, in the translation
S2MPJ that the package optiprofiler ships. The rest of the alphabet is held out.

The peer is L-BFGS-B, or SLSQP where there are constraints. It has solved a problem if it claims
so, and its point is feasible and passes `is_local_minimum`. That test also judges our successes.
S2MPJ's functions are interpreted, so a problem is left out if it is slow to load or to evaluate.
"""

import signal
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load, s2mpj_select
from scipy import optimize

from bregman_fne import minimize
from geometries import Box

from .harness import geometric_mean, print_table

MAX_CALLS = 20_000
MAX_SECONDS = 60
# A problem is left out if it takes this many seconds to load, or to give all its functions once.
SLOW_TO_LOAD = 3
SLOW_TO_EVALUATE = 0.02
# A point is feasible if it misses no constraint by more than this.
FEASIBLE = 1e-6
# The nudge is this fraction of each entry, or of 1e-2 if that is more.
NUDGE = 1e-4
# A value is lower if it gains this fraction of 1 + |value|.
LOWER = 1e-5


@dataclass(frozen=True)
class Outcome:
    name: str
    status: str
    calls: int
    judging_calls: int
    value: float
    peer_has_solved: bool
    has_constraints: bool = False
    # Our time outside the problem's functions, over the peer's; NaN unless both solve it.
    own_time: float = np.nan

    @property
    def is_within_share(self):
        return self.judging_calls <= max(self.calls / 4, 60)


def constraints_of(p):
    rules = []
    if p.m_linear_ub:
        rules.append(optimize.LinearConstraint(p.aub, -np.inf, p.bub))
    if p.m_linear_eq:
        rules.append(optimize.LinearConstraint(p.aeq, p.beq, p.beq))
    if p.m_nonlinear_ub:
        rules.append(optimize.NonlinearConstraint(p.cub, -np.inf, 0, p.jcub))
    if p.m_nonlinear_eq:
        rules.append(optimize.NonlinearConstraint(p.ceq, 0, 0, p.jceq))
    return rules


def by_scipy(p, x0):
    rules = constraints_of(p)
    method, options = "L-BFGS-B", {"ftol": 1e-15, "gtol": 1e-9, "maxfun": MAX_CALLS // 2}
    if rules:
        method, options = "SLSQP", {"ftol": 1e-12, "maxiter": 500}
    bounds = optimize.Bounds(p.xl, p.xu)
    start = np.clip(x0, p.xl, p.xu)
    return optimize.minimize(
        p.fun, start, (), method, p.grad, bounds=bounds, constraints=rules, options=options
    )


def is_local_minimum(p, x):
    """Whether SciPy, from a small nudge, reaches no feasible point that is lower."""
    nudge = NUDGE * np.maximum(np.abs(x), 1e-2) * np.random.default_rng(0).standard_normal(x.size)
    value, found = p.fun(x), by_scipy(p, x + nudge)
    return not (
        found.fun < value - LOWER * (1 + abs(value)) and p.maxcv(found.x) <= 1e-3 * FEASIBLE
    )


def peer_solves(p):
    found = by_scipy(p, p.x0)
    return bool(found.success and p.maxcv(found.x) <= FEASIBLE and is_local_minimum(p, found.x))


class Timed:
    """The problem `p`, whose functions add up the time `inside` them."""

    def __init__(self, p):
        self.p, self.inside = p, 0.0

    def __getattr__(self, name):
        found = getattr(self.p, name)

        def timed(x):
            began, answer = time.perf_counter(), found(x)
            self.inside += time.perf_counter() - began
            return answer

        return timed if callable(found) else found


def own_seconds(run, p):
    """The time that `run` takes outside the problem's functions, and its result."""
    timed, began = Timed(p), time.perf_counter()
    result = run(timed)
    return time.perf_counter() - began - timed.inside, result


def by_default(p):
    budgets = {"max_calls": MAX_CALLS, "max_time": MAX_SECONDS}
    return minimize(p.fun, p.grad, Box(p.xl, p.xu), p.x0, constraints=constraints_of(p), **budgets)


def outcome_of(p):
    with warnings.catch_warnings(action="ignore"):
        try:
            own, r = own_seconds(by_default, p)
        except ValueError:
            return Outcome(p.name, "refused", 0, 0, np.nan, peer_solves(p))
        status = "NOT A MINIMUM" if r.success and not is_local_minimum(p, r.x) else r.status
        is_missed = not r.success and peer_solves(p)
        other, found = own_seconds(lambda timed: by_scipy(timed, p.x0), p)
    ratio = own / other if r.success and found.success else np.nan
    has_rules = bool(constraints_of(p))
    return Outcome(p.name, status, r.calls, r.judging_calls, r.fun, is_missed, has_rules, ratio)


class _TooSlow(BaseException):
    """S2MPJ's loader would swallow an Exception."""


def _give_up(*_):
    raise _TooSlow


def trial(name):
    """The outcome, or None if the problem is too slow."""
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(SLOW_TO_LOAD)
    try:
        p = s2mpj_load(name)
    except _TooSlow:
        return None
    finally:
        signal.alarm(0)
    began = time.process_time()
    for function in (p.fun, p.grad, p.cub, p.jcub, p.ceq, p.jceq):
        function(p.x0)
    return outcome_of(p) if time.process_time() - began < SLOW_TO_EVALUATE else None


def report(outcomes):
    solved = [o for o in outcomes if o.status == "converged"]
    wrong = [o for o in outcomes if o.status.isupper()]
    missed = [o for o in outcomes if o.peer_has_solved]
    costly = [o for o in solved if not o.is_within_share]
    rows = [
        ["problems", len(outcomes)],
        ["solved", len(solved)],
        ["successes from which SciPy goes lower", len(wrong)],
        ["unsolved, though SciPy solves them", len(missed)],
        ["solved, with over a quarter of the calls, and 60, for judging", len(costly)],
        ["median calls of those solved", int(np.median([o.calls for o in solved]))],
        ["median calls for judging them", int(np.median([o.judging_calls for o in solved]))],
    ]
    for peer, has_rules in (("L-BFGS-B", False), ("SLSQP", True)):
        ratios = [o.own_time for o in solved if o.has_constraints == has_rules and o.own_time > 0]
        rows.append([f"our time outside the functions, over {peer}'s", geometric_mean(ratios)])
    print_table("CUTEst, A to L", ["", "count"], rows)
    for o in wrong + missed + costly:
        print(f"{o.name}: {o.status} at {o.value:.6g}; {o.judging_calls} of {o.calls} calls judge")


def main(names=()):
    names = names or [name for name in s2mpj_select({"maxdim": 100}) if name[0] <= "L"]
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(trial, names))
    report([outcome for outcome in outcomes if outcome])
    print(f"\n{outcomes.count(None)} were left out as too slow.")


if __name__ == "__main__":
    main(sys.argv[1:])

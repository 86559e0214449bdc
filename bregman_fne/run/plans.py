"""The methods by name: what each needs, and which of them "auto" picks."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from geometries import Euclidean

from ..engines.arguments import require_norm
from ..methods import minimization
from ..methods.adaptive import adaptive
from ..methods.aim import Aim
from ..methods.baselines import mirror_prox, smoothed_gda
from ..methods.fast.method import quasi_newton, suited_adaptive
from ..methods.fast.minimization import quasi_newton as fast_minimization
from ..methods.restoration import restoring
from ..methods.theory import OVERHEAD, Schedule, crude_gap, require_constants, schedule, theory
from ..oracle.base import Oracle, State
from ..oracle.lagrangian import Lagrangian
from ..problems.minimization import Minimization
from .driver import Method, Stage
from .settings import Settings

# Calls for a first-order method to get a stalled quasi-Newton run moving again.
_RESCUE = 150
# Without values "adaptive" leads for this many calls. Then quasi-Newton steps, which must judge
# their progress by gradients alone, get a turn.
_LEAD = 10_000


def _schedule(oracle: Oracle, settings: Settings, gap: float) -> Schedule:
    """The theorem's schedule, unless one outer step of it is more than the budget."""
    assert oracle.lipschitz is not None and settings.tol is not None
    modulus = settings.options.get("strong_concavity")
    radius = oracle.adversary.domain.circumradius()
    plan = schedule(oracle.lipschitz, radius, gap, settings.tol, strong_concavity=modulus)
    if plan.calls_per_step + OVERHEAD > settings.max_calls:
        raise ValueError(
            f'method="theory" needs {plan.calls_per_step + OVERHEAD} calls for one outer step (and '
            f"up to {float(plan.calls):.2g} in all), but max_calls is {settings.max_calls}; raise "
            'max_calls, loosen tol, or use method="auto"'
        )
    return plan


def _theory(settings: Settings, oracle: Oracle, start: State, aim: Aim) -> Iterator[State]:
    assert oracle.lipschitz is not None
    oracle.rely_on_constants()
    gap = settings.options.get("gap")
    if gap is None:
        gap = crude_gap(oracle, oracle.adversary, start, oracle.lipschitz.xx or 0.0)
    return theory(oracle, oracle.adversary, start, _schedule(oracle, settings, gap))


def _admit_theory(oracle: Oracle, settings: Settings) -> None:
    for name, geometry in (("x", oracle.X), ("y", oracle.Y)):
        if not isinstance(getattr(geometry, "inner", geometry), Euclidean):
            raise ValueError(
                f'method="theory" is proven for Euclidean geometries only, but {name} is '
                f'{geometry!r}; pass its bare set, or use method="adaptive"'
            )
    if any(oracle.penalties):
        raise ValueError('method="theory" is proven without penalties; use method="adaptive"')
    if oracle.adversary.domain.circumradius() == math.inf:
        raise ValueError(
            f'method="theory" needs a bounded set for y, not {oracle.adversary.domain!r}; give it '
            'a Ball or a Box that holds the answer, or use method="auto"'
        )
    require_constants(oracle.lipschitz)
    if "gap" in settings.options:
        _schedule(oracle, settings, settings.options["gap"])
    elif oracle.X.domain.circumradius() == math.inf:
        raise ValueError(
            'method="theory" on an unbounded x needs gap=, a bound on how far max over y of F at '
            "the start is above its minimum"
        )


# Each method, with the options that it takes.
_MIN_MAX: dict[str, tuple[Callable[..., Iterator[State]], tuple[str, ...]]] = {
    "quasi-newton": (quasi_newton, ()),
    "adaptive": (adaptive, ()),
    "theory": (_theory, ("gap", "strong_concavity")),
    "smoothed-gda": (smoothed_gda, ("steps",)),
    "mirror-prox": (mirror_prox, ("steps",)),
}
_MINIMIZATION: dict[str, tuple[Method, tuple[str, ...]]] = {
    "quasi-newton": (fast_minimization, ()),
    "fgm": (minimization.fgm, ()),
    "restart": (minimization.restarted, ("strong_convexity", "radius")),
    "proximal-point": (minimization.proximal_point, ("recenter",)),
    "steepest": (minimization.steepest, ()),
    "bregman-gradient": (minimization.bregman_gradient, ("relative_smoothness",)),
    "accelerated-bregman": (minimization.accelerated_bregman, ("relative_smoothness",)),
}
# The methods whose steps rest on a strongly convex omega.
_NEED_A_NORM = ("fgm", "restart", "proximal-point", "steepest")


def options_of(problem: object, name: str) -> tuple[str, ...]:
    """The options that the method called `name` takes. An unknown name is refused."""
    plain = isinstance(problem, Minimization) and not problem.constraints
    table = _MINIMIZATION if plain else _MIN_MAX
    if not isinstance(name, str) or name not in ("auto", *table):
        known = ", ".join(map(repr, ["auto", *table]))
        raise ValueError(f"method {name!r} is unknown; use one of {known}")
    return () if name == "auto" else table[name][1]


def _auto(oracle: Oracle) -> list[Stage]:
    """The fast method, a rescue, and both again in the Euclidean geometry if they were not."""
    fast = partial(fast_minimization if oracle.Y is None else quasi_newton, free_hand=True)
    if oracle.Y is not None:
        led = not (oracle.has_value or oracle.linear_in_y)
        rescue = Stage("adaptive", suited_adaptive, _LEAD if led else _RESCUE)
        plan = [Stage("quasi-newton", fast), rescue][:: -1 if led else 1]
    elif oracle.X.strongly_convex:
        plan = [Stage("quasi-newton", fast), Stage("restart", minimization.backtracking, _RESCUE)]
    else:
        rescue = Stage("accelerated-bregman", minimization.accelerated_bregman, _RESCUE)
        plan = [Stage("quasi-newton", fast), rescue]
    if all(g is None or g.smoothness < math.inf for g in oracle.posed):
        return plan
    return plan + [replace(stage, euclidean=True) for stage in plan]


def choose(oracle: Oracle, name: str, settings: Settings) -> list[Stage]:
    """The plan for the method called `name`, or an error that says what it lacks."""
    plan = _stages(oracle, name, settings)
    if isinstance(oracle, Lagrangian):
        return [replace(stage, method=partial(restoring, oracle, stage.method)) for stage in plan]
    return plan


def _stages(oracle: Oracle, name: str, settings: Settings) -> list[Stage]:
    if name == "auto":
        return _auto(oracle)
    if oracle.Y is None:
        if name in _NEED_A_NORM:
            require_norm(oracle.X, f'method="{name}"')
        if name == "restart" and settings.options and not minimization.stated_constant(oracle):
            raise ValueError(
                "strong_convexity and radius set a schedule only beside lipschitz; give it too"
            )
        if settings.options.get("recenter"):
            oracle.X.recentered(oracle.X.center())
        # In a barrier's geometry a weight that belongs at zero falls only as 1 / t.
        return [Stage(name, _MINIMIZATION[name][0], jumps="bregman" in name)]
    fast = oracle.has_value or oracle.linear_in_y
    if name == "quasi-newton" and not fast:
        raise ValueError(
            'method="quasi-newton" needs value=, or F linear in y; else use method="adaptive"'
        )
    if name == "theory":
        _admit_theory(oracle, settings)
        return [Stage(name, partial(_theory, settings))]
    return [Stage(name, _MIN_MAX[name][0])]

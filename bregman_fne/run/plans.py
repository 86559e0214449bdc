"""The methods by name: what each needs, and the routes that it stands for."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from geometries import Euclidean
from geometries.toolkit.inputs import as_count, as_positive

from ..engines.arguments import require_norm
from ..methods import auto, minimization
from ..methods.adapter import Adapter, OwnMethod, name_of, parameters_of
from ..methods.adaptive import adaptive
from ..methods.auto import Route
from ..methods.baselines.gda import gda
from ..methods.baselines.mirror_prox import mirror_prox
from ..methods.baselines.multistep import multistep
from ..methods.baselines.optimistic import optimistic
from ..methods.baselines.prox_diag import prox_diag
from ..methods.baselines.smoothed_gda import smoothed_gda
from ..methods.early_stop import early_stop
from ..methods.restoration import restoring
from ..methods.task import Method, Task, as_pair
from ..methods.theory import OVERHEAD, Schedule, crude_gap, require_constants, schedule, theory
from ..oracle.base import Oracle, State
from ..problems.minimization import Minimization
from .settings import Settings


def _schedule(oracle: Oracle, settings: Settings, gap: float) -> Schedule:
    """The theorem's schedule, unless one outer step of it is more than the budget."""
    assert oracle.lipschitz is not None and settings.tol is not None
    modulus = settings.options.get("strong_concavity")
    radius = oracle.adversary.domain.circumradius()
    plan = schedule(oracle.lipschitz, radius, gap, settings.tol, strong_concavity=modulus)
    early = settings.options.get("early_stop")
    if plan.calls_per_step + OVERHEAD > settings.max_calls and not early:
        raise ValueError(
            f'method="theory" needs {plan.calls_per_step + OVERHEAD} calls for one outer step (and '
            f"up to {float(plan.calls):.2g} in all), but max_calls is {settings.max_calls}; raise "
            'max_calls, loosen tol, pass early_stop=True, or use method="auto"'
        )
    return plan


def _theory(settings: Settings, oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    assert oracle.lipschitz is not None
    oracle.rely_on_constants()
    gap = settings.options.get("gap")
    if gap is None:
        gap = crude_gap(oracle, oracle.adversary, start, oracle.lipschitz.xx or 0.0)
    if settings.options.get("early_stop"):
        replan = partial(_schedule, oracle, settings)
        if gap < math.inf:
            return early_stop(oracle, start, replan(gap), None)
        return early_stop(oracle, start, replan(0.0), replan)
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
    elif oracle.X.domain.circumradius() == math.inf and not settings.options.get("early_stop"):
        raise ValueError(
            'method="theory" on an unbounded x needs gap=, a bound on how far max over y of F at '
            "the start is above its minimum"
        )


# Each method, with the options that it takes.
_MIN_MAX: dict[str, tuple[Callable[..., Iterator[State]], tuple[str, ...]]] = {
    "adaptive": (adaptive, ()),
    "theory": (_theory, ("gap", "strong_concavity", "early_stop")),
}
_BASELINES: dict[str, OwnMethod] = {
    method.__name__.replace("_", "-"): method
    for method in (gda, optimistic, smoothed_gda, mirror_prox, multistep, prox_diag)
}
_MIN_MAX |= {name: (f, tuple(parameters_of(f, 2))) for name, f in _BASELINES.items()}
_MINIMIZATION: dict[str, tuple[Method, tuple[str, ...]]] = {
    "fgm": (minimization.fgm, ()),
    "restart": (minimization.restarted, ("strong_convexity", "radius")),
    "proximal-point": (minimization.proximal_point, ("recenter",)),
    "steepest": (minimization.steepest, ()),
    "bregman-gradient": (minimization.bregman_gradient, ("relative_smoothness",)),
    "accelerated-bregman": (minimization.accelerated_bregman, ("relative_smoothness",)),
}
# The methods whose steps rest on a strongly convex omega.
_NEED_A_NORM = ("fgm", "restart", "proximal-point", "steepest")


def _has_y(problem: object) -> bool:
    return not isinstance(problem, Minimization) or bool(problem.constraints)


def takes(problem: object, method: str | OwnMethod, option: str) -> bool:
    """Whether `method` has this option."""
    return bool({option, "**"} & set(_options_of(problem, method)))


def _options_of(problem: object, method: str | OwnMethod) -> tuple[str, ...]:
    if callable(method):
        own = parameters_of(method, 1 + _has_y(problem))
        return tuple("**" if p.kind is p.VAR_KEYWORD else name for name, p in own.items())
    table = _MIN_MAX if _has_y(problem) else _MINIMIZATION
    if not isinstance(method, str) or method not in ("auto", "quasi-newton", *table):
        known = ", ".join(map(repr, ["auto", "quasi-newton", *table]))
        raise ValueError(f"method {method!r} is unknown; use a generator, or one of {known}")
    return table[method][1] if method in table else ()


def checked_options(
    problem: object, method: str | OwnMethod, options: Mapping[str, Any]
) -> dict[str, Any]:
    """The `options` as `method` takes them. Those of the user's own method are left as they are."""
    allowed = _options_of(problem, method)
    given = {k: v for k, v in options.items() if v is not None or callable(method)}
    for name in given:
        if not takes(problem, method, name):
            wanted = f"takes only {' and '.join(allowed)}" if allowed else "takes no options"
            raise TypeError(f"{name} is not an argument here: method {name_of(method)!r} {wanted}")
    return given if callable(method) else {k: _checked(k, v) for k, v in given.items()}


def _checked(name: str, option: Any) -> Any:
    if name in ("recenter", "mean", "early_stop"):
        return bool(option)
    if name in ("steps", "inner"):
        return (as_pair if name == "steps" else as_count)(option, name)
    return as_positive(option, name, or_zero=name in ("gap", "pull", "drift"))


def choose(oracle: Oracle, method: str | OwnMethod, settings: Settings) -> list[Route]:
    """The routes of `method`, or an error that says what it lacks."""
    if callable(method):
        watched = settings.keep_points or settings.callback is not None
        return [Route(name := name_of(method), Adapter(method, name, True, watched), once=True)]
    plan = _routes(oracle, method, settings)
    if oracle.has_constraints:
        return [replace(route, method=partial(restoring, route)) for route in plan]
    return plan


def _routes(oracle: Oracle, name: str, settings: Settings) -> list[Route]:
    table = auto.MINIMIZATION if oracle.Y is None else auto.MIN_MAX
    if name == "auto":
        return list(table)
    if name == "quasi-newton":
        if oracle.Y and not (oracle.has_value or oracle.linear_in_y):
            raise ValueError(
                'method="quasi-newton" needs value=, or F linear in y; else use method="adaptive"'
            )
        # The last route has none to give way to.
        return [r if r.narrow else replace(r, patience=math.inf) for r in table if r.name == name]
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
        return [Route(name, _MINIMIZATION[name][0], jumps="bregman" in name)]
    if name == "theory":
        _admit_theory(oracle, settings)
        return [Route(name, partial(_theory, settings))]
    if name in _BASELINES:
        return [Route(name, Adapter(_BASELINES[name], name, False))]
    return [Route(name, _MIN_MAX[name][0])]

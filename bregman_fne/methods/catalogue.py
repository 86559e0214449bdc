"""The methods that run on the core alone, by name, and the checks on their options."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from geometries.toolkit.inputs import Vector, as_count, as_positive

from ..engines.arguments import require_norm
from ..oracle.base import Oracle
from ..oracle.state import State
from ..problems.minimization import Minimization
from ..problems.variational import VariationalInequality
from . import iterates
from .adapter import Adapter, OwnMethod, name_of, parameters_of
from .baselines import gda, optimistic, smoothed_gda
from .baselines.frank_wolfe import frank_wolfe
from .baselines.mirror_descent import mirror_descent, mirror_descent_ascent
from .baselines.mirror_prox import mirror_prox
from .baselines.multistep import multistep
from .baselines.one_player import for_one_player
from .baselines.prox_diag import prox_diag
from .baselines.tiada import tiada
from .iterates import Iterate, Iterates
from .paper import minimization, theorem
from .task import Task, as_pair

States: TypeAlias = Callable[[Oracle, Vector, Vector, Task], Iterator[State]]

# What other solvers call the arguments of `solve`.
_KNOWN_ELSEWHERE = {
    **dict.fromkeys(
        [
            "max_iter",
            "maxiter",
            "max_iters",
            "max_steps",
            "n_iter",
            "iterations",
            "maxfun",
            "max_nfev",
        ],
        "max_calls, which counts the calls of your functions",
    ),
    **dict.fromkeys(["verbose", "disp", "verbosity"], "progress=True, or a callback"),
    **dict.fromkeys(["gtol", "ftol", "xtol", "atol", "rtol", "eps", "tolerance"], "tol"),
    **dict.fromkeys(["timeout", "time_limit", "maxtime"], "max_time"),
    "options": "max_calls, max_time, tol and progress, which are plain arguments",
}


def _admit_any(oracle: Oracle, task: Task) -> None:
    """Every problem of the method's kind is allowed."""


@dataclass(frozen=True)
class Named:
    """Whatever `method=` can stand for.

    Attributes
    ----------
    name
        It is shown to the user, and decides nothing.
    options
        The names of the options that it takes; None if it takes any.
    admit
        Raises an error if it cannot run on a problem.
    is_own
        Whether it is the user's own.
    takes_samples
        Whether it steps by the problem's `sample`, if there is one.
    """

    name: str
    _: KW_ONLY
    options: tuple[str, ...] | None = ()
    admit: Callable[[Oracle, Task], None] = _admit_any
    is_own: bool = False
    takes_samples: bool = False

    def takes(self, option: str) -> bool:
        return self.options is None or option in self.options

    def checked_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """The `options` as it takes them. Those of the user's own method are left as they are."""
        given = {key: value for key, value in options.items() if value is not None or self.is_own}
        for key in given:
            if not self.takes(key):
                raise refusal_of_option(key, self.name, self.options or ())
        return given if self.is_own else {key: _checked(key, given[key]) for key in given}


@dataclass(frozen=True)
class Method(Named):
    """A generator, and the facts about it on which a run's behaviour may depend.

    Attributes
    ----------
    states
        From a start (x, y), it yields the states that it wants judged.
    iterates
        The same for an experiment, if its iterates are not those states' points.
    on_public_protocol
        Whether it works through a `MethodOracle`, and so asks for every gradient itself.
    has_complexity_bound
        Whether a theorem bounds its calls until it is certified, for any F that it admits.
    is_slow_to_reach_faces
        Whether a weight that belongs at zero may fall only as 1 / t, as in a barrier's geometry.
    is_for_fields
        Whether a gradient that comes without a value is to be taken as a field.
    """

    states: States
    _: KW_ONLY
    iterates: Iterates | None = None
    on_public_protocol: bool = False
    has_complexity_bound: bool = False
    is_slow_to_reach_faces: bool = False
    is_for_fields: bool = False

    def own_iterates(self, oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[Iterate]:
        if self.iterates is not None:
            return self.iterates(oracle, x, y, task)
        if isinstance(self.states, Adapter):
            return iterates.of_points(self.states, oracle, x, y, task)
        return iterates.of_states(self.states, oracle, x, y, task)


def refusal_of_option(option: str, method: str, allowed: tuple[str, ...]) -> TypeError:
    wanted = f"takes only {' and '.join(allowed)}" if allowed else "takes no options"
    hint = f"; use {_KNOWN_ELSEWHERE[option]}" if option in _KNOWN_ELSEWHERE else ""
    return TypeError(f"{option} is not an argument here: method {method!r} {wanted}{hint}")


def _checked(name: str, option: Any) -> Any:
    if name in ("recenter", "mean", "early_stop"):
        return bool(option)
    if name == "steps":
        return as_pair(option, name)
    if name == "inner":
        return as_count(option, name)
    return as_positive(option, name, or_zero=name in ("gap", "pull", "drift"))


def has_y(problem: object) -> bool:
    """Whether the problem has a maximising player. Constraints give it one, the multipliers."""
    return not isinstance(problem, Minimization) or bool(problem.constraints)


def own_method(function: OwnMethod, problem: object) -> Method:
    """The user's generator as a method. An error says if it cannot take this problem's start."""
    parameters = parameters_of(function, players=2 if has_y(problem) else 1)
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    name = name_of(function)
    adapter = Adapter(function, name, is_own=True)
    options = None if takes_any else tuple(parameters)
    return Method(name, adapter, options=options, is_own=True, on_public_protocol=True)


def _baseline(
    name: str,
    function: OwnMethod,
    players: int = 2,
    traced: Callable[..., Iterator[Iterate]] | None = None,
) -> Method:
    """`traced` gives its iterates, from its adapter and the usual arguments."""
    adapter, options = (
        Adapter(function, name, is_own=False),
        tuple(parameters_of(function, players)),
    )
    own = None if traced is None else partial(traced, adapter)
    return Method(name, adapter, options=options, iterates=own, on_public_protocol=True)


def _single_loop(name: str, function: OwnMethod, first_steps: Callable[..., Any]) -> Method:
    return _baseline(name, function, traced=partial(iterates.with_fixed_steps, first_steps))


def _mirror_descent(function: OwnMethod, players: int) -> Method:
    plain = _baseline("mirror-descent", function, players)
    return replace(plain, iterates=iterates.mirror_descent, takes_samples=True)


def _on_a_field(name: str, function: OwnMethod, traced: Callable[..., Iterator[Iterate]]) -> Method:
    alone = _baseline(name, partial(for_one_player, function), 1, traced)
    return replace(alone, options=tuple(parameters_of(function, 2)), is_for_fields=True)


def _admit_linear_oracle(oracle: Oracle, task: Task) -> None:
    if oracle.X.domain.circumradius() == math.inf or oracle.penalties[0]:
        raise ValueError(
            'method="frank-wolfe" needs a bounded set and no penalty; use an L1Ball in place of an '
            'L1 penalty, or method="fgm"'
        )


def _admit_strongly_convex(name: str, oracle: Oracle, task: Task) -> None:
    require_norm(oracle.X, f'method="{name}"')


_MIN_MAX = (
    Method(
        "theory",
        theorem.theory,
        options=("gap", "strong_concavity", "early_stop"),
        admit=theorem.admit,
        has_complexity_bound=True,
    ),
    _single_loop("gda", gda.gda, gda.first_steps),
    _single_loop("optimistic", optimistic.optimistic, optimistic.first_steps),
    _single_loop("smoothed-gda", smoothed_gda.smoothed_gda, smoothed_gda.first_steps),
    _single_loop(
        "perturbed-smoothed-gda", smoothed_gda.perturbed_smoothed_gda, smoothed_gda.first_steps
    ),
    _single_loop("popov", optimistic.popov, optimistic.first_steps),
    _baseline("tiada", tiada),
    _baseline("mirror-prox", mirror_prox, traced=iterates.mirror_prox),
    _mirror_descent(mirror_descent_ascent, 2),
    _baseline("multistep", multistep),
    _baseline("prox-diag", prox_diag),
)
_FIELDS = (
    _mirror_descent(mirror_descent, 1),
    _on_a_field("mirror-prox", mirror_prox, iterates.of_points),
    *(
        _on_a_field(name, function, partial(iterates.with_fixed_steps, optimistic.first_steps))
        for name, function in [("optimistic", optimistic.optimistic), ("popov", optimistic.popov)]
    ),
)
_MINIMIZATION = (
    Method(
        "fgm", minimization.fgm, admit=partial(_admit_strongly_convex, "fgm"), iterates=iterates.fgm
    ),
    Method(
        "restart",
        minimization.restarted,
        options=("strong_convexity", "radius"),
        admit=minimization.admit_restart,
    ),
    Method(
        "proximal-point",
        minimization.proximal_point,
        options=("recenter",),
        admit=minimization.admit_proximal_point,
    ),
    Method("steepest", minimization.steepest, admit=partial(_admit_strongly_convex, "steepest")),
    Method(
        "bregman-gradient",
        minimization.bregman_gradient,
        iterates=iterates.bregman_gradient,
        options=("relative_smoothness",),
        is_slow_to_reach_faces=True,
    ),
    Method(
        "accelerated-bregman",
        minimization.accelerated_bregman,
        iterates=iterates.accelerated_bregman,
        options=("relative_smoothness",),
        is_slow_to_reach_faces=True,
    ),
    *_FIELDS,
    replace(
        _baseline("frank-wolfe", frank_wolfe, 1, iterates.frank_wolfe), admit=_admit_linear_oracle
    ),
)


def methods_for(problem: object) -> dict[str, Method]:
    """The methods for this kind of problem, by name."""
    alone = _FIELDS if isinstance(problem, VariationalInequality) else _MINIMIZATION
    return {method.name: method for method in (_MIN_MAX if has_y(problem) else alone)}

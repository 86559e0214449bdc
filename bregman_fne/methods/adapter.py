"""Run a method that speaks the public protocol, and trust it in nothing."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import largest
from geometries.toolkit.sampling import size_of

from ..engines.arguments import feasible
from ..oracle.base import Oracle
from ..oracle.budget import Stop
from ..oracle.state import NO_Y, State
from .protocol import MethodOracle
from .task import Task

OwnMethod: TypeAlias = Callable[..., Iterator[Any]]

# A point is judged once the method's calls have grown by this fraction since the last one that was,
_JUDGE_AFTER_GROWTH = 0.1
# or by this number.
_JUDGE_AFTER_CALLS = 40
# Every point is judged once the budget has room for no more than this many further points,
_LAST_POINTS = 3
# beside this many calls for judging them.
_CALLS_TO_JUDGE_THEM = 10
# A method may yield this many points in a row without a call.
_MOST_POINTS_WITHOUT_A_CALL = 1000
# The user is told of a point that misses its set by more than this fraction of its size.
_NOTABLY_INFEASIBLE = 1e-6


def name_of(method: str | OwnMethod) -> str:
    if isinstance(method, partial):
        given = ", ".join(f"{key}={value!r:.20}" for key, value in method.keywords.items())
        return f"{name_of(method.func)}({given})"
    return method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)


def parameters_of(method: OwnMethod, players: int) -> dict[str, inspect.Parameter]:
    """Those that follow the oracle and the start; an error if it cannot take these."""
    signature = inspect.signature(method)
    try:
        bound = signature.bind_partial(*range(1 + players)).arguments
    except TypeError:
        wanted = "(oracle, x)" if players == 1 else "(oracle, x, y), since this problem has a y"
        raise TypeError(f"method {name_of(method)!r} must take {wanted}") from None
    return {name: p for name, p in signature.parameters.items() if name not in bound}


@dataclass(frozen=True)
class Adapter:
    """Turns the points that `function` yields into states.

    A point comes without its gradients, so judging it takes calls, and only some are judged.

    Attributes
    ----------
    is_own
        Whether the function is the user's. Its mistakes are then explained in the result.
    """

    function: OwnMethod
    name: str
    is_own: bool

    def __call__(self, oracle: Oracle, x: Vector, y: Vector, task: Task) -> Iterator[State]:
        budget = oracle.budget
        judges_all = task.is_watched
        unjudged: tuple[Vector, Vector] | None = None
        first = last_judged = budget.own_calls
        calls_before = budget.calls
        try:
            for unjudged in self._points(oracle, x, y, task):
                price = budget.calls - calls_before
                interval = min(_JUDGE_AFTER_GROWTH * (budget.own_calls - first), _JUDGE_AFTER_CALLS)
                is_due = budget.own_calls - last_judged >= interval
                may_be_last = not budget.can_afford(_LAST_POINTS * price + _CALLS_TO_JUDGE_THEM)
                if is_due or judges_all or may_be_last or price == 0:
                    point, unjudged, last_judged = unjudged, None, budget.own_calls
                    yield self._state(oracle, task, *point)
                calls_before = budget.calls
        except Exception as error:
            if self.is_own:
                error.add_note(f"This was raised while method {self.name!r} ran.")
                task.notes["error"] = f"The method {self.name!r} ended with {error!r:.200}."
            if unjudged:
                yield self._state(oracle, task, *unjudged)
            raise
        if unjudged:
            yield self._state(oracle, task, *unjudged)
        if self.is_own:
            raise Stop("method_ended", f"method {self.name!r} returned")

    def raw_points(
        self, oracle: Oracle, x: Vector, y: Vector, task: Task
    ) -> Iterator[tuple[Vector, Vector]]:
        """Copies of the points as the function yields them, whether or not they are finite."""
        public = MethodOracle(oracle, task, self.name)
        for given in self._started(public, x, y, task):
            try:
                parts = self._parts(public, given)
                point = [
                    g.domain.to_vector(z, name, finite=False).copy()
                    for g, z, name in zip((public.X, public.Y), parts, "xy", strict=False)
                ]
            except (TypeError, ValueError) as error:
                raise self._bad_point(error) from None
            yield point[0], point[1] if public.Y else NO_Y

    def _started(self, public: MethodOracle, x: Vector, y: Vector, task: Task) -> Iterator[Any]:
        start = [x.copy()] if public.Y is None else [x.copy(), y.copy()]
        points = self.function(public, *start, **task.options)
        if not isinstance(points, Iterator):
            raise TypeError(f"method {self.name!r} must be a generator: yield its points")
        return points

    def _points(
        self, oracle: Oracle, x: Vector, y: Vector, task: Task
    ) -> Iterator[tuple[Vector, Vector]]:
        """Each point that the function yields, checked and copied."""
        public = MethodOracle(oracle, task, self.name)
        if self.is_own:
            task.notes.update(self._omissions(oracle))
        points = self._started(public, x, y, task)
        without_a_call, calls = 0, oracle.budget.calls
        for given in points:
            task.notes.pop("yield", None)
            without_a_call = without_a_call + 1 if oracle.budget.calls == calls else 0
            if without_a_call > _MOST_POINTS_WITHOUT_A_CALL:
                detail = f"method {self.name!r} yields without ever calling the oracle"
                raise Stop("method_failed", detail)
            yield self._read(public, given)
            calls = oracle.budget.calls

    def _omissions(self, oracle: Oracle) -> dict[str, str]:
        """Notes on what the method has not done yet. Each is withdrawn when it does so."""
        omissions = {"yield": "yielded no point", "call": "never called the oracle"}
        for name, penalty in zip("xy", oracle.penalties, strict=True):
            if penalty:
                omissions[f"prox_{name}"] = f"never used oracle.prox_{name}, which has the penalty"
        return {key: f"The method {self.name!r} {text}." for key, text in omissions.items()}

    def _parts(self, public: MethodOracle, given: Any) -> list[Any]:
        if public.Y is None:
            return [given]
        if not (isinstance(given, tuple | list) and len(given) == 2):
            raise TypeError("it is not a pair (x, y)")
        return list(given)

    def _bad_point(self, error: Exception) -> Stop:
        return Stop("method_failed", f"method {self.name!r} yielded a bad point: {error}")

    def _read(self, public: MethodOracle, given: Any) -> tuple[Vector, Vector]:
        try:
            parts = self._parts(public, given)
            return public._copy_of(0, parts[0]), public._copy_of(1, parts[-1])
        except (TypeError, ValueError) as error:
            if isinstance(error, NonFiniteError) and not self.is_own:
                raise
            raise self._bad_point(error) from None

    def _state(self, oracle: Oracle, task: Task, x: Vector, y: Vector) -> State:
        """The state at the nearest feasible point. The method gains nothing from these calls."""
        point = [x, y]
        for player, geometry in enumerate((oracle.X, oracle.Y)):
            if geometry is None:
                continue
            given, nearest = point[player], feasible(geometry.domain, point[player])
            point[player] = nearest
            if nearest is not given and (
                largest(given - nearest) > _NOTABLY_INFEASIBLE * size_of(given)
            ):
                task.notes["outside"] = (
                    f"The method {self.name!r} yielded an infeasible {'xy'[player]}, outside "
                    f"{geometry.domain!r}; its projection was judged."
                )
        with oracle.budget.judging(), oracle.caller.aside():
            return oracle.state(*point)

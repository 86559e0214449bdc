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
from ..engines.backtracking import guess_constant, revived
from ..oracle.base import NOBODY, Oracle, State, Stop
from .protocol import MethodOracle
from .task import Task

OwnMethod: TypeAlias = Callable[..., Iterator[Any]]

# A point is judged once the calls have grown by the first share, or by the second number. The last
# is how many points may come in a row without a call.
_SHARE, _GAP, _MOST_IDLE = 0.1, 40, 1000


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
    """`function` as a route. Judging takes calls, so only some of its points are judged.

    Attributes
    ----------
    is_own
        Whether it is the user's, which starts exactly where it is told, and is not started again.
    judges_all
        Whether every point is judged.
    """

    function: OwnMethod
    name: str
    is_own: bool
    judges_all: bool = False

    def __call__(self, oracle: Oracle, start: State, task: Task) -> Iterator[State]:
        said, public = f"method {self.name!r}", MethodOracle(oracle, task, self.name)
        if self.is_own:
            task.notes.update(self._doubts(oracle))
        pending, idle, last = None, 0, oracle.calls
        judged = first = oracle.calls - oracle.judging
        try:
            for given in self._points(public, oracle, start, task):
                task.notes.pop("yield", None)
                pending, own = self._read(public, given), oracle.calls - oracle.judging
                price, idle = oracle.calls - last, idle + 1 if oracle.calls == last else 0
                if idle > _MOST_IDLE:
                    raise Stop("method_failed", f"{said} yields without ever calling the oracle")
                due = own - judged >= min(_SHARE * (own - first), _GAP)
                # The budget may end before the next point, and this one must not be lost.
                if due or self.judges_all or idle or not oracle.can_afford(3 * price + 10):
                    point, pending, judged = pending, None, own
                    yield self._state(oracle, task, *point)
                last = oracle.calls
        except Exception as error:
            if self.is_own:
                error.add_note(f"This was raised while {said} ran.")
                task.notes["error"] = f"The {said} ended with {error!r:.200}."
            if pending:
                yield self._state(oracle, task, *pending)
            raise
        if pending:
            yield self._state(oracle, task, *pending)
        if self.is_own:
            raise Stop("method_ended", f"{said} returned")

    def _doubts(self, oracle: Oracle) -> dict[str, str]:
        """What the result will say, unless the method shows otherwise."""
        faults = {"yield": "yielded no point", "call": "never called the oracle"}
        for player, name in enumerate("xy"):
            if oracle.penalties[player]:
                faults[f"penalty {player}"] = (
                    f"never used oracle.prox_{name}, which has the penalty"
                )
        return {key: f"The method {self.name!r} {fault}." for key, fault in faults.items()}

    def _points(self, public: MethodOracle, oracle: Oracle, s: State, task: Task) -> Iterator[Any]:
        players = [(oracle.X, s.x, s.grad_x), (oracle.Y, s.y, -s.grad_y)]
        start = [
            z.copy() if self.is_own else revived(g, z, zeta / -guess_constant(g, z, zeta)).copy()
            for g, z, zeta in players
            if g is not None
        ]
        points = self.function(public, *start, **task.options)
        if not isinstance(points, Iterator):
            raise TypeError(f"method {self.name!r} must be a generator: yield its points")
        return points

    def _read(self, public: MethodOracle, given: Any) -> tuple[Vector, Vector]:
        try:
            if public.Y is None:
                return public._kept(0, given), NOBODY
            if not (isinstance(given, tuple | list) and len(given) == 2):
                raise TypeError("it is not a pair (x, y)")
            return public._kept(0, given[0]), public._kept(1, given[1])
        except (TypeError, ValueError) as error:
            if isinstance(error, NonFiniteError) and not self.is_own:
                raise
            detail = f"method {self.name!r} yielded a bad point: {error}"
            raise Stop("method_failed", detail) from None

    def _state(self, oracle: Oracle, task: Task, x: Vector, y: Vector) -> State:
        """The state at the nearest feasible point. The method gains nothing from its calls."""
        point = [x, y]
        for k, geometry in enumerate((oracle.X, oracle.Y)):
            if geometry is not None:
                z, point[k] = point[k], feasible(geometry.domain, point[k])
                if z is not point[k] and largest(z - point[k]) > 1e-6 * size_of(z):
                    task.notes["outside"] = (
                        f"The method {self.name!r} yielded an infeasible {'xy'[k]}, outside "
                        f"{geometry.domain!r}; its projection was judged."
                    )
        with oracle.judged(), oracle.aside():
            return oracle.state(*point)

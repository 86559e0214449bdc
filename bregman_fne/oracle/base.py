"""The one door to the user's functions: it counts, checks, remembers, and keeps the budget."""

import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from geometries import Geometry, Penalty
from geometries.toolkit.inputs import NonFiniteError, Vector, quiet, require_finite
from geometries.toolkit.numerics import EPS

from ..engines.arguments import center_of
from ..engines.composite import Composite
from ..engines.shield import shield
from ..engines.work import metered
from ..problems.forms import Form
from ..problems.jacobian import Jacobian
from ..problems.lipschitz import Lipschitz
from ..problems.source import Function, Source
from .boundary import Boundary
from .constant_check import ConstantCheck

Answer = TypeVar("Answer")

# The y of a minimisation, and its gradient.
NOBODY: Vector = np.zeros(0)
# How the math module refuses the logarithm of zero, and NumPy and PyTorch a singular matrix.
_UNDEFINED = re.compile("LinAlgError|math domain error|expected a (positive|nonnegative) input")


@dataclass(frozen=True, slots=True, eq=False)
class State:
    """A feasible point with the gradients taken at it: what every method yields."""

    x: Vector
    y: Vector
    grad_x: Vector
    grad_y: Vector


class Stop(BaseException):
    """Ends a run from any depth. No `except Exception` of a user's can swallow it.

    A `state` is the result, in place of the best one.
    """

    def __init__(self, status: str, detail: str = "", state: State | None = None) -> None:
        super().__init__(status, detail)
        self.status, self.detail, self.state = status, detail, state


class GiveWay(BaseException):
    """Ends a route's turn from any depth."""


class Oracle:
    """A problem's functions on flat vectors.

    Each remembers its last point by identity, so solvers never change an array in place. A NaN or
    an infinity in an answer raises NonFiniteError.

    Attributes
    ----------
    X, Y
        The players' geometries. A minimisation has no Y.
    precision
        The relative rounding error of the coarsest float type that the functions have returned.
    undefined
        How many answers have held a NaN or an infinity.
    judging
        How many of the `calls` were made only to judge points.
    work
        The calls, projections, mirror maps and factorisations so far.
    """

    linear_in_y = False
    # Whether `value` costs nothing once the gradients, or grad_y alone if linear, are known.
    value_is_free = False
    has_jacobian = has_constraints = False
    judging, work, _limit = 0, 0.0, math.inf
    # What the problem's maker knows beyond its functions.
    source = Source()

    def __init__(
        self,
        X: Geometry,
        Y: Geometry | None,
        x_form: Form,
        has_value: bool,
        stated: Lipschitz | None,
        penalties: tuple[Penalty | None, Penalty | None],
    ) -> None:
        self.X, self.Y = shield(X), Y and shield(Y)
        self.penalties = penalties
        self._door = self
        self.x_form, self.y_form = x_form, Form((0,))
        self.has_value, self.lipschitz = has_value, stated
        self.constant_check = ConstantCheck(stated)
        self.calls, self._max_calls, self._deadline = 0, math.inf, math.inf
        self._guarded = self._relying = False
        self.precision, self.undefined, self.chose_start = EPS, 0, False
        self.boundaries = Boundary(self.X), Boundary(self.Y)
        self._last: dict[str, tuple[Vector, Vector, Any]] = {}
        # Solvers silence NumPy's warnings; the user's own code runs under the user's settings.
        self.as_user: Callable[..., Any] = np.errstate(**np.geterr())(lambda f, *args: f(*args))

    @cached_property
    def regions(self) -> tuple[Composite, Composite]:
        """Each player's set with its penalty. In a minimisation y's is a placeholder."""
        X, Y = self.X, self.Y
        return Composite(X.domain, self.penalties[0]), Composite((Y or X).domain, self.penalties[1])

    def penalty_at(self, state: State) -> float:
        """What the penalties add to F."""
        return self.regions[0].value(state.x) - self.regions[1].value(state.y)

    @property
    def adversary(self) -> Geometry:
        """Y, for the methods that need one."""
        assert self.Y is not None
        return self.Y

    @contextmanager
    def budget(self, max_calls: int, deadline: float) -> Iterator[None]:
        """A search, in which a call beyond `max_calls` or the `deadline` raises Stop."""
        self._max_calls, self._deadline = max_calls, deadline
        try:
            with metered(self._spend):
                yield
        finally:
            self._max_calls = self._deadline = math.inf
            self._guarded = self._relying = False

    @contextmanager
    def tentatively(self) -> Iterator[None]:
        """Ask at a point of the library's choosing, where a function may well be undefined.

        NumPy is silenced, and the other ways of saying so become NonFiniteError.
        """
        as_user, self.as_user = self.as_user, quiet(lambda f, *args: f(*args))
        try:
            yield
        except (ValueError, RuntimeError) as error:
            if _UNDEFINED.search(repr(error)):
                raise NonFiniteError(f"a function raised {error!r}") from error
            raise
        finally:
            self.as_user = as_user

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Probe without making the oracle forget the points that a method is working with."""
        last = dict(self._last)
        try:
            with self.tentatively():
                yield
        finally:
            self._last = last

    @contextmanager
    def judged(self) -> Iterator[None]:
        """A stretch whose calls are not the method's."""
        own = self.calls - self.judging
        try:
            yield
        finally:
            self.judging = self.calls - own

    @contextmanager
    def limited(self, work: float) -> Iterator[None]:
        """A stretch in which a projection or the like beyond this much `work` raises GiveWay."""
        self._limit = work
        try:
            yield
        finally:
            self._limit = math.inf

    def seconds_left(self) -> float:
        return self._deadline - time.perf_counter()

    def can_afford(self, calls: float) -> bool:
        return self._door.calls + calls <= self._door._max_calls

    def as_called(self, state: State) -> State:
        """`state` at the point where the functions are called for it."""
        x, y = self.boundaries[0].allowed(state.x), self.boundaries[1].allowed(state.y)
        return state if x is state.x and y is state.y else State(x, y, state.grad_x, state.grad_y)

    def call_through(self, outer: "Oracle") -> None:
        """From now on let `outer` make, count and remember this oracle's calls."""
        outer.calls, outer._last = self._door.calls, self._door._last
        self._door = outer
        outer.chose_start = self.chose_start

    def report(self, state: State, value: float | None) -> dict[str, Any]:
        """The fields of a result that depend on the kind of problem, given F if it is known."""
        value = self.known_value(state) if value is None else value
        return {"fun": None if value is None else value + self.penalty_at(state)}

    def retry_boundary(self) -> None:
        """Try the next x that touches its boundary as it is: another face may be allowed."""
        self.boundaries[0].forbidden = False

    def rely_on_constants(self) -> None:
        """For the rest of the search, raise Stop when a stated constant is disproved."""
        self._relying = True

    def guard_gradients(self) -> None:
        """For the rest of the search, make sure before each grad_x that the value is defined."""
        self._guarded = True

    def take_x(self, x0: Any, name: str) -> Vector:
        """The start for x as a flat vector: the centre, if the choice is left to the library."""
        self.chose_start = x0 is None
        return center_of(self.X) if x0 is None else self.x_form.flatten(x0, name)

    def take_y(self, y0: Any, name: str) -> Vector:
        """The start for y as a flat vector. The functions receive y in its form from now on."""
        Y = self.adversary
        self.y_form = Form.of_start(y0, Y.domain, name)
        return center_of(Y) if y0 is None else self.y_form.flatten(y0, name)

    def grad_x(self, x: Vector, y: Vector) -> Vector:
        if self._guarded and self.has_value:
            self.value(x, y)
        gradient = self._grad_x(x, y)
        return gradient if self.lipschitz is None else self._watched(True, x, y, gradient)

    def grad_y(self, x: Vector, y: Vector) -> Vector:
        gradient = self._grad_y(x, y)
        return gradient if self.lipschitz is None else self._watched(False, x, y, gradient)

    def gradient(self, x: Vector) -> Vector:
        """The gradient of a minimisation."""
        return self.grad_x(x, NOBODY)

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        raise NotImplementedError

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        return NOBODY

    def _watched(self, of_x: bool, x: Vector, y: Vector, gradient: Vector) -> Vector:
        self.constant_check.see(of_x, self.X, self.Y, x, y, gradient)
        if self._relying and self.constant_check.violation:
            raise Stop("lipschitz_too_small", self.constant_check.violation)
        return gradient

    def value(self, x: Vector, y: Vector) -> float:
        raise NotImplementedError

    def jacobian(self, x: Vector) -> Jacobian:
        raise NotImplementedError

    def state(self, x: Vector, y: Vector) -> State:
        grad_y = self.grad_y(x, y)
        return State(x, y, self.grad_x(x, y), grad_y)

    def fresh_grad_y(self, x: Vector, y: Vector) -> Vector:
        """grad_y at this very y, without relying on the user's claim that F is linear in y."""
        return self.grad_y(x, y)

    def known_value(self, state: State) -> float | None:
        """F at `state`, if it can be had without a call."""
        last = self._last.get("value")
        return last[2] if last and last[0] is state.x and last[1] is state.y else None

    def value_at(self, state: State) -> float:
        """F at `state`, by a call if it takes one."""
        return self.value(state.x, state.y) if (known := self.known_value(state)) is None else known

    def require_defined(self, state: State) -> None:
        """Raise NonFiniteError unless the value at `state` is finite, if there is a value."""
        if self.has_value:
            self.value_at(state)

    def _spend(self, units: float, limited: bool = True) -> None:
        self.work += units
        if time.perf_counter() > self._deadline:
            raise Stop("max_time")
        if limited and self.work > self._limit:
            raise GiveWay

    def closing_calls(self) -> int:
        """The calls that a result may need after the last step: its value, and grad_y afresh."""
        if self.value_is_free and self.linear_in_y:
            return 0
        return self.has_value + self.linear_in_y

    def stiffened(self, x: Vector, stiffness: float) -> Geometry | None:
        """If y has multipliers, a geometry whose unit step gives each constraint this curvature."""
        return None

    def balanced(self, x: Vector, y: Vector, units: Vector | float = 1.0) -> Geometry | None:
        """The same, in which a multiplier of 1 balances the objective's gradient in x / `units`."""
        return None

    def restricted(self, entries: NDArray[np.intp]) -> "Oracle | None":
        """The problem in these entries of x when the others are zero, if that is cheap."""
        return None

    def restore(self, state: State) -> tuple[Any, Any]:
        """The point in the user's form."""
        y = None if self.Y is None else self.y_form.restore(state.y)
        return self.x_form.restore(state.x), y

    def _ask(
        self, name: str, function: Function, read: Callable[[Any], Answer], x: Vector, y: Vector
    ) -> Answer:
        """`read(function(x, y))`, or `read(function(x))` if y is NOBODY."""
        door = self._door
        last = door._last.get(name)
        if last is not None and last[0] is x and last[1] is y:
            answer: Answer = last[2]
            return answer
        x_edge, y_edge = self.boundaries
        u, v = x_edge.allowed(x), y_edge.allowed(y)
        touching = [edge for edge, z in ((x_edge, u), (y_edge, v)) if edge.inside(z) is not z]
        if not touching:
            answer = self._call(function, read, u, v)
        else:
            try:
                with door.tentatively():
                    answer = self._call(function, read, u, v)
            except NonFiniteError:
                answer = self._call(function, read, x_edge.inside(u), y_edge.inside(v))
                for edge in touching:
                    edge.forbidden = True
        door._last[name] = x, y, answer
        return answer

    def _call(
        self, function: Function, read: Callable[[Any], Answer], x: Vector, y: Vector
    ) -> Answer:
        door = self._door
        if door.calls >= door._max_calls:
            raise Stop("max_calls")
        door._spend(1, limited=False)
        require_finite(x, "the trial point")
        door.calls += 1
        if y is NOBODY:
            raw = door.as_user(function, self.x_form.argument(x))
        else:
            raw = door.as_user(function, self.x_form.argument(x), self.y_form.argument(y))
        door._note_precision(raw)
        try:
            return read(raw)
        except NonFiniteError:
            door.undefined += 1
            raise

    def _note_precision(self, raw: Any) -> None:
        dtype = getattr(raw, "dtype", None)
        if isinstance(dtype, np.dtype) and dtype.itemsize < 8 and dtype.kind == "f":
            self.precision = max(self.precision, float(np.finfo(dtype).eps))

    def _gradient(self, name: str, function: Function, form: Form, x: Vector, y: Vector) -> Vector:
        label = f"the result of {name}"
        return self._ask(
            name, function, lambda raw: require_finite(form.gradient(raw, label), label), x, y
        )

"""The one door to the user's functions: it counts, checks, remembers, and keeps the budget."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from geometries import Geometry
from geometries.toolkit.inputs import NonFiniteError, Vector, require_finite
from geometries.toolkit.numerics import EPS

from ..engines.arguments import center_of, feasible
from ..engines.shield import shield
from ..problems.forms import Form
from ..problems.jacobian import Jacobian
from ..problems.lipschitz import Lipschitz
from ..problems.source import Function
from .constant_check import ConstantCheck

Answer = TypeVar("Answer")

# The y of a minimisation, and its gradient.
NOBODY: Vector = np.zeros(0)


@dataclass(frozen=True, slots=True, eq=False)
class State:
    """A feasible point with the gradients taken at it: what every method yields."""

    x: Vector
    y: Vector
    grad_x: Vector
    grad_y: Vector


class Stop(BaseException):
    """Ends a run from any depth. No `except Exception` of a user's can swallow it."""

    def __init__(self, status: str, detail: str = "") -> None:
        super().__init__(status, detail)
        self.status, self.detail = status, detail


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
    """

    linear_in_y = False
    # Whether `value` costs nothing once the gradients, or grad_y alone if linear, are known.
    value_is_free = False
    has_jacobian = False

    def __init__(
        self,
        X: Geometry,
        Y: Geometry | None,
        x_form: Form,
        has_value: bool,
        stated: Lipschitz | None,
    ) -> None:
        self.X, self.Y = shield(X), Y and shield(Y)
        self.x_form, self.y_form = x_form, Form((0,))
        self.has_value, self.lipschitz = has_value, stated
        self.constant_check = ConstantCheck(stated)
        self.calls, self._max_calls, self._deadline = 0, math.inf, math.inf
        self._guarded = self._relying = False
        self.precision = EPS
        self._last: dict[str, tuple[Vector, Vector, Any]] = {}
        # Solvers silence NumPy's warnings; the user's own code runs under the user's settings.
        self.as_user: Callable[..., Any] = np.errstate(**np.geterr())(lambda f, *args: f(*args))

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
            yield
        finally:
            self._max_calls = self._deadline = math.inf
            self._guarded = self._relying = False

    def rely_on_constants(self) -> None:
        """For the rest of the search, raise Stop when a stated constant is disproved."""
        self._relying = True

    def guard_gradients(self) -> None:
        """For the rest of the search, make sure before each grad_x that the value is defined."""
        self._guarded = True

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

    def first_state(self, x: Vector, y: Vector) -> State:
        """The state at the feasible point nearest to the user's start."""
        y = y if self.Y is None else feasible(self.Y.domain, y)
        return self.state(feasible(self.X.domain, x), y)

    def fresh_grad_y(self, x: Vector, y: Vector) -> Vector:
        """grad_y at this very y, without relying on the user's claim that F is linear in y."""
        return self.grad_y(x, y)

    def known_value(self, state: State) -> float | None:
        """F at `state`, if it can be had without a call."""
        last = self._last.get("value")
        return last[2] if last and last[0] is state.x and last[1] is state.y else None

    def require_defined(self, state: State) -> None:
        """Raise NonFiniteError unless the value at `state` is finite, if there is a value."""
        if self.has_value and self.known_value(state) is None:
            self.value(state.x, state.y)

    def check_time(self) -> None:
        if time.perf_counter() > self._deadline:
            raise Stop("max_time")

    def closing_calls(self) -> int:
        """The calls that a result may need after the last step: its value, and grad_y afresh."""
        if self.value_is_free and self.linear_in_y:
            return 0
        return self.has_value + self.linear_in_y

    def restore(self, state: State) -> tuple[Any, Any]:
        """The point in the user's form."""
        y = None if self.Y is None else self.y_form.restore(state.y)
        return self.x_form.restore(state.x), y

    def _ask(
        self, name: str, function: Function, read: Callable[[Any], Answer], x: Vector, y: Vector
    ) -> Answer:
        """`read(function(x, y))`, or `read(function(x))` if y is NOBODY."""
        last = self._last.get(name)
        if last is not None and last[0] is x and last[1] is y:
            answer: Answer = last[2]
            return answer
        if self.calls >= self._max_calls:
            raise Stop("max_calls")
        self.check_time()
        require_finite(x, "the trial point")
        self.calls += 1
        if y is NOBODY:
            raw = self.as_user(function, self.x_form.argument(x))
        else:
            raw = self.as_user(function, self.x_form.argument(x), self.y_form.argument(y))
        self._note_precision(raw)
        answer = read(raw)
        self._last[name] = x, y, answer
        return answer

    def _note_precision(self, raw: Any) -> None:
        dtype = getattr(raw, "dtype", None)
        if isinstance(dtype, np.dtype) and dtype.itemsize < 8 and dtype.kind == "f":
            self.precision = max(self.precision, float(np.finfo(dtype).eps))

    def _gradient(self, name: str, function: Function, form: Form, x: Vector, y: Vector) -> Vector:
        label = f"the result of {name}"
        return self._ask(
            name, function, lambda raw: require_finite(form.gradient(raw, label), label), x, y
        )


@contextmanager
def at_start() -> Iterator[None]:
    """Work at the user's own point: NumPy is silenced, and a NaN cannot be backed off from."""
    try:
        with np.errstate(all="ignore"):
            yield
    except NonFiniteError as error:
        raise NonFiniteError(
            f"{error}. This is at the starting point: check the function, or start where it is "
            "defined"
        ) from None

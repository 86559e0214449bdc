"""What a solver may ask of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from geometries import Geometry, Penalty
from geometries.toolkit.inputs import NonFiniteError, Vector, require_finite

from ..engines.composite import Composite
from ..engines.shield import shield
from ..problems.jacobian import Jacobian
from ..problems.lipschitz import Lipschitz
from ..problems.source import Function, Source
from .boundary import Boundary
from .caller import Answer, Caller, Remembered
from .constant_check import ConstantCheck
from .constraint_rows import ConstraintRows
from .forms import UserForms
from .state import NO_Y, State

_FLOAT32 = float(np.finfo(np.float32).eps)


class Side(NamedTuple):
    """One player's part of a state, posed as a minimisation: for y, `gradient` is -grad_y."""

    region: Composite
    point: Vector
    gradient: Vector


class Oracle(ConstraintRows, ABC):
    """A problem's value and gradients, as functions of flat vectors.

    A question that is repeated at the same arrays costs no call. An answer that holds a NaN or an
    infinity raises NonFiniteError.

    Attributes
    ----------
    X, Y, penalties
        The players' geometries and penalties. A minimisation has None for Y.
    caller, budget, forms
        The neighbours that make the calls, count them, and hold the user's forms of the variables.
    boundaries
        For each player, whether the functions may be called on the boundary of its geometry.
    lipschitz, constant_check
        The constants that the problem states, and the check of them against each gradient.
    source
        What the problem's maker knows beyond its functions, such as a data matrix.
    sampler
        The problem's `sample`, if it has one.
    has_potential
        False if grad_x is a field, which need be the gradient of no function.
    value_is_free
        Whether `value` costs no call once the gradients are known, or grad_y alone if F is linear
        in y.
    start_was_chosen, y_was_chosen
        Whether the user left the start for x, or for y, to the library.
    checks_value_with_gradient
        Whether each grad_x first makes sure that the value is defined, which may cost a call.
    """

    has_value = True
    has_potential = True
    has_jacobian = False
    has_constraints = False
    linear_in_y = False
    value_is_free = False
    start_was_chosen = False
    y_was_chosen = False
    checks_value_with_gradient = False
    source = Source()
    sampler: Function | None = None

    def __init__(
        self,
        X: Geometry,
        Y: Geometry | None,
        penalties: tuple[Penalty | None, Penalty | None],
        caller: Caller,
        forms: UserForms,
        lipschitz: Lipschitz | None = None,
    ) -> None:
        self.X = shield(X)
        self.Y = None if Y is None else shield(Y)
        self.penalties = penalties
        self.caller = caller
        self.budget = caller.budget
        self.forms = forms
        self.boundaries = Boundary(self.X), Boundary(self.Y)
        self.lipschitz = lipschitz
        self.constant_check = ConstantCheck(lipschitz)

    @property
    def adversary(self) -> Geometry:
        """Y, for the methods that need one."""
        assert self.Y is not None
        return self.Y

    @property
    def unconstrained(self) -> "Oracle":
        """The problem without its `constraints`."""
        return self

    def geometry_in(self, multiplier_units: Vector) -> Geometry:
        """The geometry of y in which each multiplier is measured in its own unit."""
        return self.adversary

    def balanced_geometry(self, state: State, units: Vector | float = 1.0) -> Geometry:
        """The geometry in which one unit of a multiplier balances F's gradient in x / `units`."""
        return self.adversary

    @property
    def precision(self) -> float:
        """The relative rounding error of the functions' answers."""
        return self.caller.precision

    @property
    def useful_precision(self) -> float:
        """`precision`, but no coarser than float32's, beyond which a tolerance says nothing."""
        return min(self.precision, _FLOAT32)

    @cached_property
    def regions(self) -> tuple[Composite, Composite]:
        """Each player's set with its penalty. In a minimisation y's is a placeholder."""
        X, Y = self.X, self.Y or self.X
        return Composite(X.domain, self.penalties[0]), Composite(Y.domain, self.penalties[1])

    def sides(self, state: State) -> list[Side]:
        """The side of x, and that of y if there is one."""
        sides = [Side(self.regions[0], state.x, state.grad_x)]
        if self.Y is not None:
            sides.append(Side(self.regions[1], state.y, -state.grad_y))
        return sides

    def grad_x(self, x: Vector, y: Vector) -> Vector:
        if self.checks_value_with_gradient and self.has_value:
            self.value(x, y)
        gradient = self._grad_x(x, y)
        if self.lipschitz is not None:
            self.constant_check.see("x", self.X, self.Y, x, y, gradient)
        return gradient

    def grad_y(self, x: Vector, y: Vector) -> Vector:
        gradient = self._grad_y(x, y)
        if self.lipschitz is not None:
            self.constant_check.see("y", self.X, self.Y, x, y, gradient)
        return gradient

    def gradient(self, x: Vector) -> Vector:
        """The gradient of a minimisation."""
        return self.grad_x(x, NO_Y)

    def fresh_grad_y(self, x: Vector, y: Vector) -> Vector:
        """grad_y at this very y, without relying on the user's claim that F is linear in y."""
        return self.grad_y(x, y)

    def state(self, x: Vector, y: Vector) -> State:
        grad_y = self.grad_y(x, y)
        return State(x, y, self.grad_x(x, y), grad_y)

    @abstractmethod
    def value(self, x: Vector, y: Vector) -> float:
        """F without its penalties. Only an oracle that `has_value` can answer."""

    @property
    def has_samples(self) -> bool:
        return self.sampler is not None

    def sample(self, rng: np.random.Generator, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """Random estimates of both gradients, for one call; or the exact ones if there are none."""
        if self.sampler is None:
            grad_y = self.grad_y(x, y)
            return self.grad_x(x, y), grad_y
        return self._call_where_defined(partial(self.sampler, rng), self._read_sample, x, y)

    def _read_sample(self, raw: Any) -> tuple[Vector, Vector]:
        label, x_form, y_form = "the result of sample", self.forms.x, self.forms.y
        if y_form is None:
            return require_finite(x_form.gradient(raw, label), label), NO_Y
        if not (isinstance(raw, tuple | list) and len(raw) == 2):
            raise TypeError("sample must return the pair (gradient in x, gradient in y)")
        in_x, in_y = x_form.gradient(raw[0], label), y_form.gradient(raw[1], label)
        return require_finite(in_x, label), require_finite(in_y, label)

    def jacobian(self, x: Vector) -> Jacobian:
        """The derivative of grad_y in x. Only an oracle that `has_jacobian` can answer."""
        raise NotImplementedError

    def known_value(self, state: State) -> float | None:
        """F at `state`, if it can be had without a call."""
        last = self.caller.last.get("value")
        return last.answer if last and last.x is state.x and last.y is state.y else None

    def value_at(self, state: State) -> float:
        """F at `state`, by a call if it takes one."""
        known = self.known_value(state)
        return self.value(state.x, state.y) if known is None else known

    def require_defined(self, state: State) -> None:
        """Raise NonFiniteError unless the value at `state` is finite, if there is a value."""
        if self.has_value:
            self.value_at(state)

    def penalty_at(self, state: State) -> float:
        """What the penalties add to F."""
        return self.regions[0].value(state.x) - self.regions[1].value(state.y)

    def objective(self, state: State, value: float | None) -> float | None:
        """The user's objective with its penalties, given F's `value` if that is known."""
        if value is None:
            value = self.known_value(state)
        return None if value is None else value + self.penalty_at(state)

    def as_called(self, state: State) -> State:
        """`state`, at the point where the functions were really called for it."""
        x = self.boundaries[0].allowed(state.x)
        y = self.boundaries[1].allowed(state.y)
        return state if x is state.x and y is state.y else State(x, y, state.grad_x, state.grad_y)

    def restricted(self, entries: NDArray[np.intp]) -> "Oracle | None":
        """The problem in these entries of x when the others are zero, if that is cheap."""
        return None

    @abstractmethod
    def _grad_x(self, x: Vector, y: Vector) -> Vector: ...

    @abstractmethod
    def _grad_y(self, x: Vector, y: Vector) -> Vector: ...

    def _ask(
        self, name: str, function: Function, read: Callable[[Any], Answer], x: Vector, y: Vector
    ) -> Answer:
        """`read(function(x, y))`, from memory if the function called `name` was last asked here."""
        last = self.caller.last.get(name)
        if last is not None and last.x is x and last.y is y:
            answer: Answer = last.answer
            return answer
        if (found := self.caller.borrowed(name, x, y)) is None:
            answer = self._call_where_defined(function, read, x, y)
            found = Remembered(x, y, answer, self.caller.seconds_of_last_call)
        self.caller.last[name] = found
        answer = found.answer
        return answer

    def _call_where_defined(
        self, function: Function, read: Callable[[Any], Answer], x: Vector, y: Vector
    ) -> Answer:
        """Call at the point, or just inside if it is on a boundary where F proves undefined."""
        of_x, of_y = self.boundaries
        x, y = of_x.allowed(require_finite(x, "the trial point")), of_y.allowed(y)
        if of_x.inside(x) is x and of_y.inside(y) is y:
            return self.caller.call(function, read, *self.forms.arguments(x, y))
        touched = [edge for edge, z in ((of_x, x), (of_y, y)) if edge.inside(z) is not z]
        try:
            with self.caller.tentatively():
                return self.caller.call(function, read, *self.forms.arguments(x, y))
        except NonFiniteError:
            inside = self.forms.arguments(of_x.inside(x), of_y.inside(y))
            answer = self.caller.call(function, read, *inside)
        for edge in touched:
            edge.forbidden = True
        return answer

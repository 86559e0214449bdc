"""The oracle of each kind of problem: given by gradients, by losses, or as a minimisation."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geometries import Euclidean, Simplex
from geometries.toolkit.inputs import Vector, as_number, as_vector, require_finite

from ..problems.forms import Form
from ..problems.jacobian import Jacobian, as_matrix
from ..problems.lipschitz import Lipschitz
from ..problems.min_max import MinMax
from ..problems.minimization import Minimization
from ..problems.pieces import Pieces
from ..problems.source import Function, Source, source_of
from ..problems.variational import VariationalInequality
from .base import Oracle
from .caller import Caller
from .forms import UserForms
from .state import NO_Y, State


def _read_value(raw: Any) -> float:
    return as_number(raw, "the result of value")


def _same_method(source: Source, method: Any) -> Function:
    found: Function = getattr(source, method.__name__)
    return found


class _OfFunctions(Oracle):
    def _ask_gradient(
        self, name: str, function: Function, form: Form | None, x: Vector, y: Vector
    ) -> Vector:
        assert form is not None
        label = f"the result of {name}"
        return self._ask(
            name, function, lambda raw: require_finite(form.gradient(raw, label), label), x, y
        )


class MinMaxOracle(_OfFunctions):
    """The oracle of a problem that is given by its two gradients."""

    def __init__(self, problem: MinMax, caller: Caller, forms: UserForms) -> None:
        penalties = problem.penalty_x, problem.penalty_y
        super().__init__(problem.x, problem.y, penalties, caller, forms, problem.lipschitz)
        self.problem = problem
        self.has_value = problem.value is not None
        self.linear_in_y = problem.linear_in_y
        self.source = source_of(problem)

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        return self._ask_gradient("grad_x", self.problem.grad_x, self.forms.x, x, y)

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        last = self.caller.last.get("grad_y")
        if self.linear_in_y and last and last.x is x:
            # The answer does not depend on y, so the remembered one serves.
            y = last.y
        return self.fresh_grad_y(x, y)

    def fresh_grad_y(self, x: Vector, y: Vector) -> Vector:
        return self._ask_gradient("grad_y", self.problem.grad_y, self.forms.y, x, y)

    def value(self, x: Vector, y: Vector) -> float:
        assert self.problem.value is not None
        return self._ask("value", self.problem.value, _read_value, x, y)


class WorstCaseOracle(_OfFunctions):
    """The oracle of F = <y, losses(x)>.

    If the problem has no set for y, the first call of `losses` makes it the simplex of that size.
    """

    linear_in_y = True
    value_is_free = True

    def __init__(self, problem: MinMax, pieces: Pieces, caller: Caller, forms: UserForms) -> None:
        penalties = problem.penalty_x, problem.penalty_y
        super().__init__(problem.x, problem.y, penalties, caller, forms, problem.lipschitz)
        self.pieces = pieces
        self.has_jacobian = pieces.jacobian is not None
        self.source = source_of(problem)

    def losses(self, x: Vector) -> Vector:
        return self._ask("losses", self.pieces.losses, self._read_losses, x, NO_Y)

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        last = self.caller.last.get("jacobian")
        if self.pieces.pullback is None or (last and last.x is x):
            return self.jacobian(x).pull(y)
        return self._ask_gradient("pullback", self.pieces.pullback, self.forms.x, x, y)

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        return self.losses(x)

    def value(self, x: Vector, y: Vector) -> float:
        return float(y.dot(self.losses(x)))

    def known_value(self, state: State) -> float:
        return float(state.y @ state.grad_y)

    def jacobian(self, x: Vector) -> Jacobian:
        assert self.pieces.jacobian is not None
        return self._ask("jacobian", self.pieces.jacobian, self._read_jacobian, x, NO_Y)

    def restricted(self, entries: NDArray[np.intp]) -> Oracle | None:
        region = self.regions[0].restricted(entries) if self.source.can_be_restricted else None
        if region is None:
            return None
        part = self.source.restricted(entries)
        losses, pullback = (
            _same_method(part, f) for f in (self.pieces.losses, self.pieces.pullback)
        )
        problem = MinMax.worst_case(
            losses,
            pullback,
            x=region.domain,
            y=self.Y,
            penalty_x=region.penalty,
            penalty_y=self.penalties[1],
        )
        forms = replace(self.forms, x=Form((entries.size,)))
        return WorstCaseOracle(problem, Pieces(losses, pullback, None), self.caller, forms)

    def _read_jacobian(self, raw: Any) -> Jacobian:
        assert self.forms.y is not None
        matrix = as_matrix(raw, self.forms.y, self.forms.x)
        return Jacobian.read(matrix, self.adversary.domain.dim, self.forms.x.shape)

    def _read_losses(self, raw: Any) -> Vector:
        label = "the result of losses"
        if self.forms.y is None:
            count = as_vector(raw, None, label, finite=False).size
            if not count:
                raise ValueError(f"{label} is empty; it must hold at least one loss")
            self.Y, self.forms.y = Euclidean(Simplex(count)), Form((count,))
        return require_finite(self.forms.y.gradient(raw, label), label)


class MinimizationOracle(_OfFunctions):
    """The oracle of a minimisation, which ignores y."""

    def __init__(self, problem: Minimization, caller: Caller, forms: UserForms) -> None:
        stated = None if problem.lipschitz is None else Lipschitz(problem.lipschitz)
        super().__init__(problem.x, None, (problem.penalty, None), caller, forms, stated)
        self.problem = problem
        self.has_value = problem.value is not None
        self.has_potential = not isinstance(problem, VariationalInequality)
        self.value_is_free = problem.grad is True
        self.source = source_of(problem)

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        if self.problem.grad is True:
            return self._value_and_gradient(x)[1]
        return self._ask_gradient("grad", self.problem.grad, self.forms.x, x, NO_Y)

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        return NO_Y

    def value(self, x: Vector, y: Vector) -> float:
        assert self.problem.value is not None
        if self.problem.grad is True:
            return self._value_and_gradient(x)[0]
        return self._ask("value", self.problem.value, _read_value, x, NO_Y)

    def known_value(self, state: State) -> float | None:
        last = self.caller.last.get("value and gradient")
        return last.answer[0] if last and last.x is state.x else super().known_value(state)

    def restricted(self, entries: NDArray[np.intp]) -> Oracle | None:
        region = self.regions[0].restricted(entries) if self.source.can_be_restricted else None
        if region is None:
            return None
        both = _same_method(self.source.restricted(entries), self.problem.value)
        problem = Minimization(both, True, region.domain, penalty=region.penalty)
        return MinimizationOracle(problem, self.caller, UserForms(Form((entries.size,))))

    def _value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        assert self.problem.value is not None
        return self._ask("value and gradient", self.problem.value, self._read_pair, x, NO_Y)

    def _read_pair(self, raw: Any) -> tuple[float, Vector]:
        if not (isinstance(raw, tuple | list) and len(raw) == 2):
            raise TypeError("with grad=True, value must return the pair (value, gradient)")
        value, gradient = raw
        self.caller.note_precision(gradient)
        label = "the gradient that value returned"
        return _read_value(value), require_finite(self.forms.x.gradient(gradient, label), label)

"""The oracle of each kind of problem."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geometries import Euclidean, Simplex
from geometries.toolkit.inputs import NonFiniteError, Vector, as_number, as_vector, require_finite

from ..engines.arguments import feasible
from ..problems.constraints import Constraint
from ..problems.forms import Form
from ..problems.jacobian import Jacobian, as_matrix
from ..problems.lipschitz import Lipschitz
from ..problems.min_max import MinMax, pieces_of
from ..problems.minimization import Minimization
from ..problems.pieces import Pieces
from ..problems.shapes import require_fit
from ..problems.source import Problem as Part
from ..problems.source import Source, owner, posed_on, source_of
from .base import NOBODY, Oracle, State
from .lagrangian import Lagrangian
from .start import at_start, where_defined


def _read_value(raw: Any) -> float:
    return as_number(raw, "the result of value")


class MinMaxOracle(Oracle):
    """The oracle of a problem given by its gradients."""

    def __init__(self, problem: MinMax, x_form: Form) -> None:
        super().__init__(
            problem.x,
            problem.y,
            x_form,
            problem.value is not None,
            problem.lipschitz,
            (problem.penalty_x, problem.penalty_y),
        )
        self.problem, self.linear_in_y = problem, problem.linear_in_y

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        return self._gradient("grad_x", self.problem.grad_x, self.x_form, x, y)

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        if self.linear_in_y and (last := self._door._last.get("grad_y")) and last[0] is x:
            y = last[1]
        return self.fresh_grad_y(x, y)

    def fresh_grad_y(self, x: Vector, y: Vector) -> Vector:
        return self._gradient("grad_y", self.problem.grad_y, self.y_form, x, y)

    def value(self, x: Vector, y: Vector) -> float:
        assert self.problem.value is not None
        return self._ask("value", self.problem.value, _read_value, x, y)


class WorstCaseOracle(Oracle):
    """The oracle of F = <y, losses(x)>."""

    linear_in_y = value_is_free = True

    def __init__(self, problem: MinMax, pieces: Pieces, x_form: Form) -> None:
        super().__init__(
            problem.x,
            problem.y,
            x_form,
            True,
            problem.lipschitz,
            (problem.penalty_x, problem.penalty_y),
        )
        self.pieces, self.has_jacobian = pieces, pieces.jacobian is not None
        self.source = source_of(problem)

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        last = self._door._last.get("jacobian")
        if self.pieces.pullback is None or (last and last[0] is x):
            return self.jacobian(x).pull(y)
        return self._gradient("pullback", self.pieces.pullback, self.x_form, x, y)

    def _grad_y(self, x: Vector, y: Vector) -> Vector:
        return self._ask("losses", self.pieces.losses, self._read_losses, x, NOBODY)

    def value(self, x: Vector, y: Vector) -> float:
        return float(y.dot(self._grad_y(x, y)))

    def known_value(self, state: State) -> float:
        return float(state.y @ state.grad_y)

    def jacobian(self, x: Vector) -> Jacobian:
        assert self.pieces.jacobian is not None and self.Y is not None
        rows, shape = self.Y.domain.dim, self.x_form.shape
        forms = self.y_form, self.x_form
        return self._ask(
            "jacobian",
            self.pieces.jacobian,
            lambda raw: Jacobian.read(as_matrix(raw, *forms), rows, shape),
            x,
            NOBODY,
        )

    def count_losses(self, x: Vector) -> None:
        """Make Y the simplex that has a weight for each loss at `x`."""
        with np.errstate(all="ignore"), suppress(NonFiniteError), self.tentatively():
            self._grad_y(x, NOBODY)
        if self.Y is None:
            with at_start():
                self._grad_y(x, NOBODY)

    def _read_losses(self, raw: Any) -> Vector:
        label = "the result of losses"
        if self.Y is None:
            count = as_vector(raw, None, label, finite=False).size
            if not count:
                raise ValueError(f"{label} is empty; it must hold at least one loss")
            self.Y, self.y_form = Euclidean(Simplex(count)), Form((count,))
        return require_finite(self.y_form.gradient(raw, label), label)


class MinimizationOracle(Oracle):
    """The oracle of a minimisation, which ignores y."""

    def __init__(self, problem: Minimization, x_form: Form) -> None:
        stated = None if problem.lipschitz is None else Lipschitz(problem.lipschitz)
        super().__init__(
            problem.x, None, x_form, problem.value is not None, stated, (problem.penalty, None)
        )
        self.problem, self.value_is_free = problem, problem.grad is True
        self.source = source_of(problem)

    def _grad_x(self, x: Vector, y: Vector) -> Vector:
        if self.problem.grad is True:
            return self._both(x)[1]
        return self._gradient("grad", self.problem.grad, self.x_form, x, NOBODY)

    def value(self, x: Vector, y: Vector) -> float:
        assert self.problem.value is not None
        if self.problem.grad is True:
            return self._both(x)[0]
        return self._ask("value", self.problem.value, _read_value, x, NOBODY)

    def known_value(self, state: State) -> float | None:
        last = self._door._last.get("both")
        return last[2][0] if last and last[0] is state.x else super().known_value(state)

    def restricted(self, entries: NDArray[np.intp]) -> Oracle | None:
        part = self.regions[0].restricted(entries)
        if part is None or (both := self.source.restricted(entries)) is None:
            return None
        problem = Minimization(both, True, part.domain, penalty=part.penalty)
        found = MinimizationOracle(problem, Form((entries.size,)))
        found._door = self._door
        return found

    def _both(self, x: Vector) -> tuple[float, Vector]:
        assert self.problem.value is not None
        return self._ask("both", self.problem.value, self._read_both, x, NOBODY)

    def _read_both(self, raw: Any) -> tuple[float, Vector]:
        if not (isinstance(raw, tuple | list) and len(raw) == 2):
            raise TypeError("with grad=True, value must return the pair (value, gradient)")
        self._note_precision(raw[1])
        label = "the gradient that value returned"
        return _read_value(raw[0]), require_finite(self.x_form.gradient(raw[1], label), label)


def as_problem(problem: object) -> MinMax | Minimization:
    if not isinstance(problem, MinMax | Minimization):
        raise TypeError(f"problem must be a MinMax or a Minimization, got {problem!r:.60}")
    return problem


@contextmanager
def connect(
    problem: object, x0: Any, y0: Any, names: tuple[str, str] = ("x0", "y0")
) -> Iterator[tuple[Oracle, Vector, Vector]]:
    """The problem's oracle for one run, and the two starts as flat vectors, not yet projected.

    A missing start is the centre of its geometry.
    """
    problem = as_problem(problem)
    domain = problem.x.domain
    with ExitStack() as stack:

        def renewed(part: Part) -> tuple[Part, Form, Any]:
            source, form, start = source_of(part).for_run(domain, x0, names[0])
            stack.enter_context(closing(source))
            return posed_on(source, part), form, start

        oracle, x, y = _open(*renewed(problem), y0, names)
        require_fit(oracle.x_form.layout("x"), domain, oracle.penalties[0])
        if oracle.Y is not None:
            require_fit(oracle.y_form.layout("y"), oracle.Y.domain, oracle.penalties[1])
        if problem.constraints:
            constraints = tuple(
                renewed(c)[0] if owner(Source, c.function) else c for c in problem.constraints
            )
            oracle, x, y = _constrained(oracle, constraints, x, y)
        yield oracle, x, y


def _constrained(
    objective: Oracle, constraints: tuple[Constraint, ...], x: Vector, y: Vector
) -> tuple[Oracle, Vector, Vector]:
    y = y if objective.Y is None else feasible(objective.Y.domain, y)
    with at_start():
        oracle, x = where_defined(
            objective, x, lambda x: (Lagrangian(objective, constraints, x, y), x)
        )
    return oracle, x, oracle.with_multipliers(y)


def _open(
    problem: MinMax | Minimization, x_form: Form, x0: Any, y0: Any, names: tuple[str, str]
) -> tuple[Oracle, Vector, Vector]:
    if isinstance(problem, Minimization):
        if y0 is not None:
            raise ValueError(f"{names[1]} was given, but a minimisation has no y; leave it out")
        lone = MinimizationOracle(problem, x_form)
        return lone, lone.take_x(x0, names[0]), NOBODY
    oracle: Oracle
    if pieces := pieces_of(problem):
        oracle = WorstCaseOracle(problem, pieces, x_form)
    else:
        oracle = MinMaxOracle(problem, x_form)
    x = oracle.take_x(x0, names[0])
    if isinstance(oracle, WorstCaseOracle) and oracle.Y is None:
        if y0 is not None:
            as_vector(y0, None, names[1])
        x = feasible(problem.x.domain, x)
        oracle.count_losses(x)
    return oracle, x, oracle.take_y(y0, names[1])

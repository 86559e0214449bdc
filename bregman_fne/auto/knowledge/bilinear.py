"""Find out whether F is bilinear, F = <y, K x> plus linear terms, and if so what K is."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from geometries.toolkit.inputs import NonFiniteError

from ...engines.memory import fits_in_memory
from ...numerics.algebra import can_factorise
from ...numerics.lbfgs.memory import MEMORY
from ...oracle.state import State
from ...probes.first_step import first_steps
from ...probes.linearity import is_bilinear, predicts, recovered_matrix
from ...problems.jacobian import Jacobian
from ..situation import Knowledge, Situation
from .second_point import SecondPoint


@dataclass(frozen=True)
class RecoveryRule:
    """Without a Jacobian, K costs a call for each entry of the shorter player."""

    # A game of low rank needs far fewer, so other routes first get this fraction of that price.
    head_start: float = 0.25
    # If K is not recovered then, the question is put again when the calls have grown this much.
    growth_between_looks: float = 4.0
    # It is recovered only if the budget has room for this multiple of its price.
    reserve: float = 2.0


_RULE = RecoveryRule()


@dataclass(frozen=True)
class Game:
    """A bilinear F: its `matrix`, if that is known, and a first step size for each player."""

    matrix: Jacobian | None
    steps: tuple[float, float]


class Bilinearity(Knowledge):
    """With a Jacobian, one more point decides. Without, the states of other routes show it."""

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        oracle, start = self.oracle, situation.start
        self._game: Game | None = None
        self._price = min(start.x.size, start.y.size)
        self._jacobian_is_untested = self._is_possible() and oracle.has_jacobian
        self._next_look = math.inf
        self._is_likely = False
        if self._is_possible() and not oracle.has_jacobian:
            self._next_look = oracle.budget.calls + _RULE.head_start * self._price

    def _is_possible(self) -> bool:
        oracle = self.oracle
        # The geometry of multipliers holds each constraint's unit, and cannot be set aside.
        if not oracle.linear_in_y or any(oracle.penalties) or oracle.has_constraints:
            return False
        is_euclidean = oracle.X.is_euclidean and oracle.adversary.is_euclidean
        return self.situation.may_set_aside or is_euclidean

    def game(self) -> Game | None:
        """The game, if F has been seen to be one."""
        if self._jacobian_is_untested:
            self._jacobian_is_untested = False
            self._game = self._from_jacobian()
        return self._game

    def is_likely(self) -> bool:
        """Whether F has looked bilinear, even if no `game` is worth making of it."""
        return self.game() is not None or self._is_likely

    def matrix(self) -> Jacobian | None:
        game = self.game()
        return None if game is None else game.matrix

    def _from_jacobian(self) -> Game | None:
        oracle, start = self.oracle, self.situation.start
        jacobian = oracle.jacobian(start.x)
        second = self.situation.about(SecondPoint).get()
        if not (second and predicts(jacobian, start, *second)):
            return None
        steps = first_steps(oracle, start, *second)
        if not steps or (jacobian.is_operator and not self._matrix_fits()):
            return None
        return Game(jacobian.explicit(), steps)

    def see(self, state: State) -> None:
        oracle, start, calls = self.oracle, self.situation.start, self.oracle.budget.calls
        if calls < self._next_look:
            return
        self._is_likely = is_bilinear(start, state)
        if not self._is_likely:
            self._next_look = math.inf
            return
        self._next_look = _RULE.growth_between_looks * calls
        steps, widths = first_steps(oracle, start, state.x, state.grad_y), self._flat_widths()
        if not (steps and widths):
            return
        matrix = None
        if self._matrix_fits() and oracle.budget.can_afford(_RULE.reserve * self._price):
            with suppress(NonFiniteError):
                matrix = recovered_matrix(oracle, state)
        # Without the matrix, quasi-Newton steps do best as long as they can remember the faces.
        if matrix or not MEMORY.can_hold(min(widths), state.x.size):
            self._game, self._next_look = Game(matrix, steps), math.inf

    def is_borne_out(self, a: State, b: State) -> bool:
        """Whether two states agree with a bilinear F. If not, the guess is dropped."""
        if not is_bilinear(a, b):
            self._game, self._is_likely = None, False
        return self._game is not None or self._is_likely

    def has_flat_faces(self) -> bool:
        """Whether F is a game, and both players are now on flat faces of their sets."""
        return self.game() is not None and self._flat_widths() is not None

    def can_factorise(self) -> bool:
        """Whether the part of the matrix on the present faces is known, and worth factorising."""
        matrix = self.matrix()
        widths = None if matrix is None else self._flat_widths()
        return bool(matrix and widths and can_factorise(*widths, matrix.entries))

    @cached_property
    def is_between_polyhedra(self) -> bool:
        return all(g.domain.linear_form() for g in (self.oracle.X, self.oracle.adversary))

    def _matrix_fits(self) -> bool:
        return fits_in_memory(self.situation.start.x.size * self.situation.start.y.size)

    def _flat_widths(self) -> tuple[int, int] | None:
        """How many entries of y and of x are free now; None unless both faces are flat."""
        X, Y, s = self.oracle.X.domain, self.oracle.adversary.domain, self.situation.latest
        rows, columns = Y.face_at(s.y, -s.grad_y), X.face_at(s.x, s.grad_x)
        if not (rows and columns and rows.is_flat and columns.is_flat):
            return None
        if rows.needs_factorisation or columns.needs_factorisation:
            # Each change of such a face costs more than a linear program gains by it.
            return None
        return rows.width(Y.dim), columns.width(X.dim)

"""What decides which routes suit a problem. Each trait costs its calls when it is first read."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from geometries import Euclidean, Geometry
from geometries.toolkit.inputs import NonFiniteError

from ..engines.algebra import BUDGET, can_factorise
from ..engines.arguments import center_of
from ..engines.composite import Composite
from ..engines.lbfgs.descent import Descent
from ..engines.lbfgs.memory import can_remember, is_worth_remembering
from ..engines.pivoting import Pivoting
from ..oracle.base import Oracle, State
from ..oracle.view import Variables
from ..problems.jacobian import Jacobian
from .centring import centred, free_entries
from .curvature import Probe, has_pole
from .first_step import Away, first_steps, step_away
from .linearity import affine_curvature, is_bilinear, predicts, recovered_matrix
from .rank import RankWatch
from .scale import even_units

_DETOURS = ("faces", "euclidean-y")


class Traits:
    """A problem as it looks from `start`, and the geometries in which routes may step on it.

    Parameters
    ----------
    may_swap
        Whether the Euclidean geometry may stand in for a player's own where it does better.
    plain
        Whether it does so wherever the functions allow.
    detours
        Receives the name of each such swap.
    """

    def __init__(
        self, oracle: Oracle, start: State, may_swap: bool, plain: bool, detours: dict[str, bool]
    ) -> None:
        self.oracle, self.may_swap, self._detours = oracle, may_swap, detours
        self.start = self.latest = start
        self._plain = [
            plain and not edge.forbidden and region.has_euclidean_prox
            for edge, region in zip(oracle.boundaries, oracle.regions, strict=True)
        ]
        self.X = self.set_aside(0) if self._plain[0] else oracle.X
        # Whether x may take Euclidean steps.
        self._x_may_be_plain = may_swap or self.X.is_euclidean
        self.is_game, self.has_penalty = oracle.Y is not None, any(oracle.penalties)
        self.can_compare = oracle.has_value or oracle.linear_in_y
        # Without a Jacobian a matrix costs a call an entry of the shorter player. A game of low
        # rank needs far fewer, so other routes get a quarter of that price first.
        self._price, self._due = min(start.x.size, start.y.size), math.inf
        if self._may_be_bilinear() and not oracle.has_jacobian:
            self._due = oracle.calls + self._price / 4

    @cached_property
    def rank(self) -> RankWatch | None:
        """A watch on the curvature's rank, where a sparse minimiser could make use of a low one."""
        oracle, X = self.oracle, self.X.domain
        if self.is_game or self.has_penalty or oracle.source.matrix is not None:
            return None
        fits = oracle.has_value and 1e3 * X.dim <= BUDGET and X.circumradius() < math.inf
        sparse = fits and self._x_may_be_plain and X.restricted(np.arange(X.dim))
        return RankWatch(X, oracle.calls) if sparse else None

    def set_aside(self, player: int) -> Geometry:
        """The Euclidean geometry of x (0) or y (1), noted as a detour if it is not its own."""
        if (own := self.oracle.adversary if player else self.oracle.X).is_euclidean:
            return own
        self._detours[_DETOURS[player]] = True
        return Euclidean(own.domain)

    @cached_property
    def probe(self) -> Probe:
        oracle, s = self.oracle, self.start
        Y = self.set_aside(1) if self._plain[1] else oracle.balanced(s.x, s.y) or oracle.adversary
        return Probe(oracle, Euclidean(self.X.domain), Y, s)

    @cached_property
    def Y(self) -> Geometry:
        """Its own geometry if F is linear in y, is curved like its ω, or has a pole."""
        oracle, Y = self.oracle, self.probe.Y
        kept = oracle.linear_in_y or Y.is_euclidean or not oracle.regions[1].has_euclidean_prox
        if kept or not self.may_swap or self.probe.uniform_curvature(Y) is not None:
            return Y
        uniform = self.probe.uniform_curvature(Euclidean(Y.domain)) is not None
        return self.set_aside(1) if uniform or not has_pole(oracle, self.start, 1) else Y

    @cached_property
    def curvature(self) -> float | None:
        """The multiple of y's ω by which F is curved in y; None if it is curved otherwise."""
        return 0.0 if self.oracle.linear_in_y else self.probe.uniform_curvature(self.Y)

    @property
    def is_euclidean(self) -> bool:
        """Whether both players may take Euclidean steps."""
        return self.Y.is_euclidean and (self.may_swap or not self.X.chart())

    def descent(self, region: Composite) -> Descent:
        """Quasi-Newton steps in x's geometry, or on the faces of a part of its `region`."""
        chart = self.X.chart()
        # A chart needs a smooth objective, so the steps keep to the faces between kinks.
        if chart and region.penalty and not region.is_smooth(center_of(self.X)):
            chart = self.set_aside(0).chart()
        faces = self if self.may_swap and region.has_euclidean_prox else None
        return Descent(region, chart, faces, stiff=self.is_game)

    def faces_are_open(self) -> bool:
        return not self.oracle.boundaries[0].forbidden

    @property
    def suits_a_model(self) -> bool:
        """Whether a Jacobian tells much that quasi-Newton steps would be slow to learn.

        They learn a few stiff pieces among many variables in less time than a model is solved.
        """
        oracle, n, pieces = self.oracle, self.start.x.size, self.start.y.size
        smooth = not (self.X.chart() or oracle.penalties[1])
        return oracle.has_jacobian and smooth and n <= 10 * max(pieces, 10)

    @cached_property
    def _free(self) -> NDArray[np.intp]:
        return free_entries(self.oracle)

    @cached_property
    def _centred(self) -> Variables | None:
        return centred(self.oracle, self._free)

    @property
    def centred(self) -> Variables | None:
        """Variables that centre the data, if it needs that, once the calls match their price."""
        due = self._x_may_be_plain and 8 * self.oracle.calls >= self._free.size
        return self._centred if due else None

    @cached_property
    def units(self) -> Variables | None:
        """Variables in even units, if x's entries now differ widely in theirs."""
        region = self.oracle.regions[0]
        if not (self._x_may_be_plain and region.rescaled(np.ones(region.domain.dim))):
            return None
        even = region.rescaled(units := even_units(self.oracle, self.latest))
        return Variables(units, even) if even and units.max() > 100 * units.min() else None

    def _may_be_bilinear(self) -> bool:
        # The geometry of multipliers holds each constraint's unit, and cannot be set aside.
        oracle = self.oracle
        if not oracle.linear_in_y or self.has_penalty or oracle.has_constraints:
            return False
        return self.may_swap or (oracle.X.is_euclidean and oracle.adversary.is_euclidean)

    @cached_property
    def away(self) -> Away:
        return step_away(self.oracle, self.start)

    @cached_property
    def bilinear(self) -> tuple[Jacobian | None, tuple[float, float]] | None:
        """If F is seen to be bilinear: its matrix, if that is known, and two step sizes."""
        if not (self.oracle.has_jacobian and self._may_be_bilinear()):
            return None
        jacobian = self.oracle.jacobian(self.start.x)
        if not (self.away and predicts(jacobian, self.start, *self.away)):
            return None
        steps = first_steps(self.oracle, self.start, *self.away)
        if not steps or (jacobian.is_operator and not self._matrix_fits()):
            return None
        return jacobian.explicit(), steps

    @cached_property
    def coupling(self) -> tuple[tuple[float, float], float] | None:
        """Two step sizes and f's curvature, if F is seen to be a curved f(x) plus <y, K x>.

        None too if quasi-Newton steps could remember a fair share of K's stiff directions.
        """
        oracle, s = self.oracle, self.start
        if is_worth_remembering(s.y.size, s.x.size) or not oracle.linear_in_y:
            return None
        plain = oracle.X.is_euclidean and oracle.adversary.is_euclidean
        if not (plain and self.away and (curvature := affine_curvature(oracle, s, *self.away))):
            return None
        steps = first_steps(oracle, s, *self.away)
        return steps and (steps, curvature)

    def _matrix_fits(self) -> bool:
        return 8 * self.start.x.size * self.start.y.size <= BUDGET

    def see(self, state: State) -> None:
        """Follow the run, and at times look whether its states show F to be bilinear."""
        oracle, self.latest, matrix = self.oracle, state, None
        if self.rank:
            self.rank.see(state.grad_x, oracle.calls)
        if oracle.calls < self._due:
            return
        self._due = 4 * oracle.calls if is_bilinear(self.start, state) else math.inf
        steps = self._due < math.inf and first_steps(oracle, self.start, state.x, state.grad_y)
        if steps and (widths := self.flat_widths()):
            if self._matrix_fits() and oracle.can_afford(2 * self._price):
                with suppress(NonFiniteError):
                    matrix = recovered_matrix(oracle, state)
            # Quasi-Newton steps that can remember the faces do better than Halpern's.
            if matrix or not can_remember(min(widths), state.x.size):
                self.bilinear, self._due = (matrix, steps), math.inf

    def stays_bilinear(self, a: State, b: State) -> bool:
        """Whether two states bear out that guess. If not, it is dropped."""
        if not is_bilinear(a, b):
            self.bilinear = None
        return self.bilinear is not None

    def flat_widths(self) -> tuple[int, int] | None:
        """How many entries of y and of x are free now; None unless both faces are flat."""
        X, Y, s = self.X.domain, self.oracle.adversary.domain, self.latest
        rows, columns = Y.face_at(s.y, -s.grad_y), X.face_at(s.x, s.grad_x)
        if not (rows and columns and rows.is_flat and columns.is_flat):
            return None
        return rows.width(Y.dim), columns.width(X.dim)

    def can_factorise(self) -> bool | None:
        """Whether a bilinear F can be factorised on the faces; None if it or they are not flat."""
        if not (self.bilinear and (widths := self.flat_widths())):
            return None
        matrix = self.bilinear[0]
        return matrix is not None and can_factorise(*widths, matrix.entries)

    @cached_property
    def pivoting(self) -> Pivoting | None:
        """If the players are on small polyhedra with no penalty, what solves affine F there."""
        return (
            None if self.has_penalty else Pivoting.on(self.X.domain, self.oracle.adversary.domain)
        )

    @property
    def is_a_linear_program(self) -> bool:
        """Whether F is a known matrix between polyhedra, and not too large to factorise."""
        if not (self.bilinear and self.bilinear[0]) or self.can_factorise() is False:
            return False
        return self._are_polyhedra

    @cached_property
    def _are_polyhedra(self) -> bool:
        return all(g.domain.linear_form() for g in (self.X, self.oracle.adversary))

    @cached_property
    def needs_mirror_steps(self) -> bool:
        """Whether x has no chart, though a penalty or a pole keeps it from Euclidean steps."""
        X, oracle = self.X, self.oracle
        if X.smoothness < math.inf or X.chart():
            return False
        bounded = X.domain.circumradius() < math.inf
        return not oracle.regions[0].has_euclidean_prox or (
            bounded and has_pole(oracle, self.start, 0)
        )

"""Run a method on an oracle that answers each new question with a fresh basis vector.

Every point of the run is then a known combination of those answers. That holds for all functions
only if the method is linear in them, so it is run again on other answers, and must agree.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, product
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from geometries import ConvexSet, Euclidean, Geometry, Reals
from geometries.toolkit.inputs import Vector

from ...methods.catalogue import Method
from ...methods.task import Task
from ...oracle.budget import Stop
from ...oracle.connect import connect
from ...problems.lipschitz import Lipschitz
from ...problems.min_max import MinMax
from ...problems.minimization import Minimization
from ...run.criteria import DEFAULT_TOL

# The program's solver holds several dense matrices whose side is half the square of this.
MOST_VECTORS = 120
# A method that repeats its questions needs no more vectors, and is ended by its calls.
_MOST_CALLS = 100 * MOST_VECTORS
# Two combinations are the same if they agree to so many decimals.
_DECIMALS = 11
# The further runs take each of these: the answers' size, the spread of their directions, and the
# factor by which each is smaller than the last.
_TRIALS = list(product((1e-6, 1.0, 1e6), (1.0, 1e-2), (1.0, 0.3, 2.0)))
# The sizes repeat after so many answers, which keeps all of them clear of rounding.
_CYCLE = 7

NOT_LINEAR = (
    "method {!r} has no exact rate, because its points are not fixed linear combinations of the "
    "oracle's answers: {}. Remove any line search, clipping, normalisation, adaptive restart or "
    "stopping test, and give a built-in method its steps"
)


class _Departure(BaseException):
    """The method is not linear. No handler of its own may catch this."""


def key_of(v: Vector) -> bytes:
    return (v.round(_DECIMALS) + 0.0).tobytes()


@dataclass
class Symbols:
    """What is known of a run. Each vector holds its coefficients in the basis.

    A point of a game is x and y end to end. Each basis vector belongs to one player.

    Attributes
    ----------
    owners, is_position
        For each basis vector, its player; and whether it is a point, which a shift would move.
    gradients, duals
        By a point's key: that point, with its gradient or field; or with the gradient of ω.
    normals
        For each player, the feasible points, each with an outward normal.
    points
        The start, and what the method has yielded.
    has_diameter
        Whether the method has asked for a vertex, so that its set must be bounded.
    """

    players: int
    is_constrained: bool
    owners: list[int] = field(default_factory=list)
    is_position: list[bool] = field(default_factory=list)
    gradients: dict[bytes, tuple[Vector, Vector]] = field(default_factory=dict)
    duals: dict[bytes, tuple[Vector, Vector]] = field(default_factory=dict)
    normals: list[dict[bytes, tuple[Vector, Vector]]] = field(default_factory=lambda: [{}, {}])
    points: list[Vector] = field(default_factory=list)
    has_diameter: bool = False

    def fresh(self, player: int = 0, is_position: bool = False) -> Vector:
        if len(self.owners) == MOST_VECTORS:
            raise ValueError(
                f"the run needs more than {MOST_VECTORS} vectors, one for each gradient and each "
                "projection, and their program would exhaust the memory; lower iterations. If "
                "an inner loop ends by a test, the method is not linear, and has no exact rate"
            )
        self.owners.append(player)
        self.is_position.append(is_position)
        return np.eye(1, MOST_VECTORS, len(self.owners) - 1).ravel()

    def fresh_for_all(self, is_position: bool = False) -> Vector:
        """The players' basis vectors differ, so their sum stands for their parts end to end."""
        return np.asarray(sum(self.fresh(player, is_position) for player in range(self.players)))

    def part(self, v: Vector, player: int) -> Vector:
        is_own = np.zeros(MOST_VECTORS)
        is_own[: len(self.owners)] = np.equal(self.owners, player)
        return v * is_own

    def gradient(self, z: Vector) -> Vector:
        if key_of(z) not in self.gradients:
            self.gradients[key_of(z)] = z, self.fresh_for_all()
        return self.gradients[key_of(z)][1]

    def dual(self, z: Vector) -> Vector:
        if key_of(z) not in self.duals:
            self.duals[key_of(z)] = z, self.fresh()
        return self.duals[key_of(z)][1]

    def hold_feasible(self, z: Vector, normal: Vector) -> None:
        for player in range(self.players * self.is_constrained):
            point = self.part(z, player)
            self.normals[player][key_of(point)] = point, self.part(normal, player)

    def projection(self, v: Vector, player: int) -> Vector:
        known = self.normals[player]
        if not self.is_constrained or any(
            key_of(v) == key_of(point) for point, _ in known.values()
        ):
            return v
        if key_of(v) not in known:
            point = self.fresh(player, is_position=True)
            known[key_of(v)] = point, v - point
        return known[key_of(v)][0]

    def vertex(self, zeta: Vector, player: int) -> Vector:
        """A point of the set at which <zeta, .> is largest."""
        point, self.has_diameter = self.fresh(player, is_position=True), True
        self.normals[player][key_of(point)] = point, zeta
        return point

    def mirror(self, theta: Vector) -> Vector:
        z = self.fresh(is_position=True)
        normal = self.fresh() if self.is_constrained else 0 * z
        self.hold_feasible(z, normal)
        self.duals[key_of(z)] = z, theta - normal
        return z


# It takes the function that would answer, and the question.
Answering = Callable[[Callable[[Vector], Vector], Vector], Vector]


class _TracedSet(ConvexSet):
    def __init__(self, symbols: Symbols, answer: Answering, player: int) -> None:
        super().__init__(MOST_VECTORS)
        self._project = partial(answer, partial(symbols.projection, player=player))
        self._vertex = partial(answer, partial(symbols.vertex, player=player))

    def support_point(self, zeta: ArrayLike) -> Vector:
        return self._vertex(self.to_vector(zeta, "zeta"))

    def project(self, v: ArrayLike) -> Vector:
        return self._project(self.to_vector(v, "v"))

    def contains(self, z: ArrayLike, rtol: float = 0.0) -> bool:
        return True

    def circumradius(self) -> float:
        return 1.0

    def support(self, zeta: ArrayLike) -> float:
        return math.inf


class _TracedEuclidean(Euclidean):
    def center(self) -> Vector:
        return np.zeros(MOST_VECTORS)

    def knows_omega_radius(self) -> bool:
        return False


class _TracedBregman(Geometry):
    keeps_arguments, strongly_convex = True, False

    def __init__(self, symbols: Symbols, answer: Answering) -> None:
        super().__init__(Reals(MOST_VECTORS))
        self._symbols, self._answer = symbols, answer

    def grad_omega(self, z: Vector) -> Vector:
        return self._answer(self._symbols.dual, z)

    def dual_point(self, z: Vector, inward: float = 0.0) -> Vector:
        return self.grad_omega(z)

    def mirror(self, theta: Vector) -> Vector:
        return self._answer(self._symbols.mirror, theta)

    def mirror_pair(self, theta: Vector) -> tuple[Vector, Vector]:
        return (z := self.mirror(theta)), self.grad_omega(z)

    def off_boundary(self, z: Vector) -> Vector:
        return z

    def knows_omega_radius(self) -> bool:
        return False

    def omega(self, z: Vector) -> float:
        raise _Departure("it asks for values of ω")

    def norm(self, v: Vector) -> float:
        return float(np.linalg.norm(v))

    def dual_norm(self, zeta: Vector) -> float:
        return self.norm(zeta)


def _no_value(*point: Vector) -> NoReturn:
    raise _Departure("it asks for values")


@dataclass(frozen=True)
class Traced:
    """A `method` with its `options`, for so many `iterations`, on problems of one kind."""

    method: Method
    options: Mapping[str, Any]
    iterations: int
    players: int
    is_constrained: bool
    is_bregman: bool

    def symbols(self) -> Symbols:
        """Those of its run, or an error if it is not linear."""
        symbols = Symbols(self.players, self.is_constrained)
        start = symbols.fresh_for_all(is_position=True)
        symbols.hold_feasible(start, 0 * start)
        exchanges: list[tuple[Vector, Vector]] = []

        def noted(answer: Callable[[Vector], Vector], question: Vector) -> Vector:
            exchanges.append((question.copy(), answer(question.copy())))
            return exchanges[-1][1].copy()

        try:
            symbols.points = [start, *self._points(symbols, noted, np.eye(MOST_VECTORS))]
            rng, size = np.random.default_rng(0), (MOST_VECTORS, MOST_VECTORS)
            for scale, spread, decay in _TRIALS:
                along = np.outer(rng.normal(0.5, 1, size[0]), rng.standard_normal(size[0]))
                basis = (along + spread * rng.standard_normal(size)) / MOST_VECTORS**0.5
                sizes = scale * decay ** (np.arange(size[0]) % _CYCLE)
                self._repeat(symbols, exchanges, sizes[:, None] * basis)
        except _Departure as reason:
            raise ValueError(NOT_LINEAR.format(self.method.name, reason)) from None
        return symbols

    def _repeat(
        self, symbols: Symbols, exchanges: list[tuple[Vector, Vector]], basis: Vector
    ) -> None:
        """The same run, with the rows of `basis` as the basis vectors."""
        remaining = iter(exchanges)

        def require_same(found: Vector, expected: Vector) -> None:
            allowed = 10.0 ** (2 - _DECIMALS) * np.abs(expected).sum() * np.abs(basis).max()
            if not np.abs(found - expected @ basis).max() <= allowed:
                raise _Departure("its steps change when the answers do")

        def repeated(_: Callable[[Vector], Vector], question: Vector) -> Vector:
            if (exchange := next(remaining, None)) is None:
                raise _Departure("its questions change when the answers do")
            require_same(question, exchange[0])
            return exchange[1] @ basis

        for found, expected in zip(
            self._points(symbols, repeated, basis), symbols.points[1:], strict=True
        ):
            require_same(found, expected)

    def _points(self, symbols: Symbols, answer: Answering, basis: Vector) -> Iterator[Vector]:
        starts = [*basis[: self.players].copy(), None]
        options = self.method.checked_options(self.options)
        task = Task(options, (DEFAULT_TOL, DEFAULT_TOL), _MOST_CALLS, is_experiment=True)
        problem, count = self._problem(symbols, answer), 0
        with connect(problem, starts[0], starts[1]) as (oracle, x, y), np.errstate(all="ignore"):
            # Basis vectors obey no constant.
            oracle.constant_check.may_stop = False
            self.method.admit(oracle, task)
            try:
                with oracle.budget.limited_to(_MOST_CALLS):
                    iterates = self.method.own_iterates(oracle, x, y, task)
                    found = [
                        p.x + p.y if p.y.size else p.x for p in islice(iterates, self.iterations)
                    ]
                    count = len(found)
            except Stop as stop:
                raise _Departure(f"it ended with the status {stop.status!r}") from None
        if count < self.iterations:
            raise _Departure(f"it ended after {count} points, where it must yield without end")
        return iter(found)

    def _problem(self, symbols: Symbols, answer: Answering) -> MinMax | Minimization:
        def geometry(player: int) -> Geometry:
            if self.is_bregman:
                return _TracedBregman(symbols, answer)
            if not self.is_constrained:
                return Euclidean(Reals(MOST_VECTORS))
            return _TracedEuclidean(_TracedSet(symbols, answer, player))

        def part_of_field(player: int, z: Vector) -> Vector:
            return answer(lambda z: symbols.part(symbols.gradient(z), player), z)

        if self.players == 1:
            return Minimization(_no_value, lambda x: part_of_field(0, x), geometry(0), 1.0)
        return MinMax(
            lambda x, y: part_of_field(0, x + y),
            lambda x, y: -part_of_field(1, x + y),
            _no_value,
            x=geometry(0),
            y=geometry(1),
            lipschitz=Lipschitz(1, 1, 1),
        )

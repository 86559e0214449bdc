"""Measure a point in its own units: how each gradient responds when each entry moves a little.

With H the Hessian of F and s the size of each entry, a move of every entry by a small random
fraction of its s changes the i-th entry of the gradient by about that fraction of (|H| s)[i]. That
response has the unit of the gradient's entry, whatever the units of F and of the variables are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import EPS, length
from geometries.toolkit.sampling import extent, size_of

from ..oracle.base import Oracle, Side
from ..oracle.state import State

# A response is measured over this fraction of each size,
SHORT_MOVE = 1e-7
# or over this multiple of the square root of the functions' precision, if that is more.
_ROOTS_OF_PRECISION = 3.0
# A projection has spoilt a move if it has changed an entry by this many times its size.
_SPOILT = 10
# A move along a face must end this near the set, relative to the point.
_ON_THE_SET = 1e-14
# It is tried so many times, each with fewer entries.
_TRIES_ON_A_FACE = 4
# Multipliers whose pulls on x cancel count as at most this many times their sum.
_MOST_CANCELLATION = 100.0
# A curvature is kept within this factor of 1, so that products with it are safe.
_LARGEST_CONSTANT = 1e290
# `even_units` takes this many steps, each with a move of this fraction.
_EQUILIBRATION_STEPS = 10
_EQUILIBRATION_MOVE = 1e-6
# Its units have exponents of at most this size.
_LARGEST_EXPONENT = 300


def short_move(oracle: Oracle) -> float:
    """The fraction of a size over which a difference of gradients is most accurate."""
    return max(SHORT_MOVE, _ROOTS_OF_PRECISION * math.sqrt(oracle.useful_precision))


@dataclass(frozen=True, eq=False)
class Response:
    """The change in each entry of the `gradient` and of the `residual`, per unit of the move."""

    gradient: Vector
    residual: Vector


@dataclass(frozen=True, eq=False)
class Local:
    """What is known of one player at the point.

    Attributes
    ----------
    sizes, forces
        Those of its entries, and of their gradients.
    is_free
        Which entries can move along its face.
    has_kinks
        Whether it is on a flat face or has a penalty, where the residual bends sharply.
    L, step
        Its curvature, and its prox-gradient step with that constant.
    """

    side: Side
    sizes: Vector
    forces: Vector
    is_free: Vector
    has_kinks: bool
    L: float
    step: Vector

    @property
    def residual(self) -> Vector:
        """The size of each entry of the proximal gradient."""
        return self.L * np.abs(self.step)


class Neighbourhood:
    """Probes around one state, which depend on nothing else. Make one by `about`.

    Attributes
    ----------
    first
        Each player's response to a move of all entries in proportion to their own sizes.
    """

    def __init__(
        self, oracle: Oracle, state: State, players: list[Local], rng: np.random.Generator
    ) -> None:
        self.oracle = oracle
        self.state = state
        self.players = players
        self.first: list[Response] = []
        self._rng = rng

    @classmethod
    def about(cls, oracle: Oracle, state: State, move: float = 0.0) -> "Neighbourhood":
        """Visit one point beside `state`, at least a `short_move` away."""
        move = max(move, short_move(oracle))
        rng, sizes = np.random.default_rng(0), _own_sizes(oracle, state)
        there = _visit(oracle, state, [move * size for size in sizes], rng)
        players = [
            _local(side, size, np.abs(new.gradient - side.gradient) / move)
            for side, size, new in zip(oracle.sides(state), sizes, there, strict=True)
        ]
        near = cls(oracle, state, players, rng)
        near.first = [_response(*pair, move) for pair in zip(players, there, strict=True)]
        return near

    @property
    def sizes(self) -> list[Vector]:
        return [player.sizes for player in self.players]

    def respond(self, sizes: Sequence[Vector], move: float) -> list[Response]:
        """The responses to a fresh move of each entry by the fraction `move` of its size."""
        there = _visit(self.oracle, self.state, [move * size for size in sizes], self._rng)
        return [_response(*pair, move) for pair in zip(self.players, there, strict=True)]

    def terms(
        self, sizes: Sequence[Vector] | None = None, responses: Sequence[Response] | None = None
    ) -> float:
        """The sum of size · (response + force) over the entries that can move.

        It is the scale of the terms that make up F, before any of them cancel.
        """
        total = 0.0
        for player, size, response in zip(
            self.players, sizes or self.sizes, responses or self.first, strict=True
        ):
            counted = np.where((player.is_free > 0) | (size > player.sizes), size, 0.0)
            total += float(counted @ (response.gradient + player.forces))
        return total


def small_move(domain: ConvexSet, z: Vector, sizes: Vector, rng: np.random.Generator) -> Vector:
    """A random move of each entry by about its one of `sizes`, which ends in the set."""
    draw = rng.random(z.size) - 0.5
    wanted = sizes * (draw + np.copysign(0.5, draw))
    move = domain.project(z + wanted) - z
    if (np.abs(move) <= _SPOILT * sizes).all():
        return move
    face = domain.face_at(z, -wanted)
    # A vertex of general rows is met only to rounding, so a move that stays there would show none.
    if face is None or face.needs_factorisation:
        return move
    # The projection's shift is no small change to a tiny weight, so each gives way by its size.
    free = slice(None) if face.free is None else face.free
    may_move = np.ones(z.size, bool)
    for _ in range(_TRIES_ON_A_FACE):
        flat = face.flatten((wanted * may_move)[free], (sizes * may_move)[free])
        along = face.extend(flat, z.size)
        if domain.contains(z + along, _ON_THE_SET):
            return along if along.any() or may_move.all() else move
        # An entry that is all but at a bound has no room, so it stays where it is.
        cut = np.abs(domain.project(z + along) - z - along) * may_move
        may_move &= cut < 0.5 * cut.max()
        if not (sizes * may_move)[free].any():
            break
    return move


def _own_sizes(oracle: Oracle, state: State) -> list[Vector]:
    sizes = [np.abs(side.point) for side in oracle.sides(state)]
    if (multipliers := oracle.multipliers(state.y)).any():
        # Redundant rows can have huge multipliers, which say nothing of the problem's scale.
        pulls = length(multipliers * oracle.row_sizes(state.x))
        total = length(oracle.constraint_gradient(state.x, multipliers)) or EPS * pulls
        oracle.multipliers(sizes[1])[:] *= min(_MOST_CANCELLATION * total / pulls, 1.0)
    return sizes


def _visit(
    oracle: Oracle, state: State, moves: Sequence[Vector], rng: np.random.Generator
) -> list[Side]:
    """The players after a move, or as they are if the functions are undefined there."""
    sides, point = oracle.sides(state), [state.x, state.y]
    try:
        for player, (side, move) in enumerate(zip(sides, moves, strict=True)):
            point[player] = side.point + small_move(side.region.domain, side.point, move, rng)
        if np.array_equal(point[0], state.x) and np.array_equal(point[1], state.y):
            return sides
        with oracle.caller.aside():
            return oracle.sides(oracle.state(*point))
    except NonFiniteError:
        return sides


def _local(side: Side, sizes: Vector, response: Vector) -> Local:
    region, z, gradient = side
    forces, face = np.abs(region.domain.reduced_gradient(z, gradient)), region.face_at(z, gradient)
    is_free = np.zeros(z.size)
    is_free[slice(None) if face is None or face.free is None else face.free] = 1.0
    if face is None:
        is_free[z == 0] = 0.0
    response, size = is_free * response, is_free * np.abs(z)
    norm, reach = length(response), length(size) or extent(region.domain, z) or 1.0
    # A player at zero has not moved, but may have felt the other's move.
    curvature = norm * (norm / (size @ response or norm * reach or 1.0))
    L = float(curvature + size @ forces / reach / reach) or length(forces) / reach or 1.0
    L = min(max(L, 1 / _LARGEST_CONSTANT), _LARGEST_CONSTANT)
    has_kinks = region.penalty is not None or (face is not None and face.is_flat)
    return Local(side, sizes, forces, is_free, has_kinks, L, region.step(z, gradient, L)[0])


def _response(player: Local, there: Side, move: float) -> Response:
    region, _, old = player.side
    step = region.step(there.point, there.gradient, player.L)[0]
    change = np.abs(region.domain.tangent_part(there.gradient - old))
    felt = player.L * np.abs(step - player.step)
    # An entry that barely leaves or meets a bound feels a move only if its sign is lucky.
    own = np.minimum(change, np.abs(there.gradient - old))
    barely = (player.step != 0) & ((step == 0) | (player.forces <= own))
    return Response(change / move, np.maximum(felt, barely * own) / move)


def even_units(oracle: Oracle, state: State) -> Vector:
    """For each entry of x, a power of two by which a move changes F about as much as any other.

    This is Ruiz's equilibration with random probes, scaled so that F's curvature is about 1.
    """
    near = Neighbourhood.about(oracle, state, _EQUILIBRATION_MOVE)
    # All of y moves, or the losses that it has dropped would not be felt.
    others = [np.maximum(size, size_of(size) / size.size) for size in near.sizes[1:]]
    sizes = np.where(near.sizes[0] > 0, near.sizes[0], size_of(state.x))
    mean_term = near.terms() / sizes.size or 1.0
    for _ in range(_EQUILIBRATION_STEPS):
        response = near.respond([sizes, *others], max(_EQUILIBRATION_MOVE, short_move(oracle)))[0]
        felt = response.gradient + near.players[0].forces
        sizes = np.where(felt > 0, np.sqrt(sizes * (mean_term / felt)), sizes)
    exponents = np.round(np.log2(sizes / math.sqrt(mean_term)))
    units: Vector = np.exp2(exponents.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    return units

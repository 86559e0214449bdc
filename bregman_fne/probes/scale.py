"""Measure a point in its own units: how each residual responds when each entry moves a little."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent, size_of

from ..oracle.base import Oracle, Side
from ..oracle.state import State


def small_move(domain: ConvexSet, z: Vector, sizes: Vector, rng: np.random.Generator) -> Vector:
    """A random move of each entry by about its one of `sizes`, which ends in the set."""
    draw = rng.random(z.size) - 0.5
    wanted = sizes * (draw + np.copysign(0.5, draw))
    way = domain.project(z + wanted) - z
    if (np.abs(way) <= 10 * sizes).all() or not (face := domain.face_at(z, -wanted)):
        return way
    # The projection's shift is no small change to a tiny weight, so each gives way by its size.
    free = slice(None) if face.free is None else face.free
    along = face.extend(face.flatten(wanted[free], sizes[free]), z.size)
    return along if domain.contains(z + along, 1e-14) else way


@dataclass(frozen=True, eq=False)
class Response:
    """What a move made one player feel, in each entry and over the share that it moved."""

    gradient: Vector
    residual: Vector


class Neighbourhood:
    """Probes around one state, which depend on nothing else.

    Attributes
    ----------
    sizes, forces
        For each player, those of its entries, and of their gradients.
    L, residuals
        Each player's curvature, and the size of each entry of its proximal gradient with that.
    first
        The responses to a move of each entry by `share` of itself.
    energy
        The sum of sizes times responses and forces, over the entries that are free: the scale
        of the terms that make up F.
    """

    def __init__(self, oracle: Oracle, state: State, share: float) -> None:
        self.oracle, self.state, self.players = oracle, state, oracle.sides(state)
        self._rng = np.random.default_rng(0)
        self.sizes = [np.abs(z) for _, z, _ in self.players]
        self.forces = [np.abs(h.domain.reduced_gradient(z, g)) for h, z, g in self.players]
        self.free, self.is_flat, self.L = [], [], []
        there = self._visit(self.sizes, share)
        for (region, z, zeta), (_, _, new), force in zip(
            self.players, there, self.forces, strict=True
        ):
            face = region.face_at(z, zeta)
            free = np.zeros(z.size)
            free[slice(None) if face is None or face.free is None else face.free] = 1.0
            self.free.append(free)
            self.is_flat.append(face is not None and face.is_flat)
            change, size = free * np.abs(new - zeta) / share, free * np.abs(z)
            norm, reach = length(change), length(size) or extent(region.domain, z) or 1.0
            # A player at zero has not moved, but may have felt the other's move.
            L = (
                norm * (norm / (size @ change or norm * reach or 1.0))
                + size @ force / reach / reach
            )
            self.L.append(min(max(float(L) or length(force) / reach or 1.0, 1e-290), 1e290))
        self._steps = self._gradient_maps(self.players)
        self.residuals = [np.abs(step) for step in self._steps]
        self.first = self._responses(there, share)
        self.energy = self.energy_of(self.sizes, self.first)

    def _gradient_maps(self, at: list[Side]) -> list[Vector]:
        return [L * h.step(z, zeta, L)[0] for (h, z, zeta), L in zip(at, self.L, strict=True)]

    def _visit(self, sizes: Sequence[Vector], share: float) -> list[Side]:
        """The players after a move, or as they are if the functions are undefined there."""
        try:
            points = [
                z + small_move(region.domain, z, share * size, self._rng)
                for (region, z, _), size in zip(self.players, sizes, strict=True)
            ]
            x, y = [*points, self.state.y][:2]
            if np.array_equal(x, self.state.x) and np.array_equal(y, self.state.y):
                return self.players
            with self.oracle.caller.aside():
                return self.oracle.sides(self.oracle.state(x, y))
        except NonFiniteError:
            return self.players

    def _responses(self, there: list[Side], share: float) -> list[Response]:
        found = []
        for (h, _, old), (_, _, new), step, end, force in zip(
            self.players, there, self._steps, self._gradient_maps(there), self.forces, strict=True
        ):
            change, felt = np.abs(h.domain.tangent_part(new - old)), np.abs(end - step)
            # An entry that barely leaves or meets a bound feels a move only if its sign is lucky.
            own = np.minimum(change, np.abs(new - old))
            barely = (step != 0) & ((end == 0) | (force <= own))
            found.append(Response(change / share, np.maximum(felt, barely * own) / share))
        return found

    def respond(self, sizes: Sequence[Vector], share: float) -> list[Response]:
        """The responses to a fresh move of each entry by `share` of its one of `sizes`."""
        return self._responses(self._visit(sizes, share), share)

    def energy_of(self, sizes: Sequence[Vector], responses: Sequence[Response]) -> float:
        """`energy` for other sizes."""
        return sum(
            float(np.where((free > 0) | (size > own), size, 0.0) @ (response.gradient + force))
            for free, size, own, response, force in zip(
                self.free, sizes, self.sizes, responses, self.forces, strict=True
            )
        )


def even_units(oracle: Oracle, state: State) -> Vector:
    """For each entry of x, a power of two by which a move changes F about as much as any other.

    This is Ruiz's equilibration with random probes, scaled so that F's curvature is about 1.
    """
    near = Neighbourhood(oracle, state, share := 1e-6)
    # All of y moves, or the pieces that it has dropped would not be felt.
    others = [np.maximum(size, size_of(size) / size.size) for size in near.sizes[1:]]
    sizes = np.where(near.sizes[0] > 0, near.sizes[0], size_of(state.x))
    energy = near.energy / sizes.size or 1.0
    for _ in range(10):
        felt = near.respond([sizes, *others], share)[0].gradient + near.forces[0]
        sizes = np.where(felt > 0, np.sqrt(sizes * (energy / felt)), sizes)
    units: Vector = np.exp2(np.round(np.log2(sizes / math.sqrt(energy))).clip(-300, 300))
    return units

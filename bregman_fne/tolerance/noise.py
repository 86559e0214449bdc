"""The noise in each entry of a residual, and the strong measure that this noise allows."""

import math
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.linear import RESIDUE
from geometries.toolkit.numerics import EPS, largest, length
from geometries.toolkit.sampling import size_of

from ..oracle.base import Oracle
from ..probes.neighbourhood import Local, Neighbourhood
from ..run.criteria import DEFAULT_TOL

# A computed gradient is taken to be right to this fraction of its terms.
RELATIVE_NOISE = 1e3 * EPS
# In float32 so wide a margin would leave too few digits, and it is this many rounding errors.
_FEWEST_ERRORS = 20.0


@dataclass(frozen=True)
class NoiseRule:
    # Noise is at most this fraction of the response to a long move. More would hide the answer, or
    # let a kink pass for noise.
    most: float = 1e-5
    # That move is this fraction of the sizes.
    long_move: float = 1e-2
    # Noise is measured by the shortest move that is felt, beginning with this one,
    shortest_move: float = 1e-12
    # and growing by this factor.
    growth: float = 100.0
    # It is this multiple of the response to that move.
    margin: float = 10.0
    # The default is loosened before a stall only if this many rounding errors exceed it.
    unavoidable: float = 3.0


_RULE = NoiseRule()


def relative_noise(oracle: Oracle) -> float:
    return max(RELATIVE_NOISE, _FEWEST_ERRORS * oracle.useful_precision)


def rounding_noise(near: Neighbourhood) -> list[Vector]:
    """What the rounding of the point and of the gradient explains. This makes no call."""
    noise, relative = [], relative_noise(near.oracle)
    for player, first in zip(near.players, near.first, strict=True):
        # The gradient of an entry that is held on a bound does not enter the residual.
        counts = np.maximum(player.is_free, player.step != 0)
        region, _, gradient = player.side
        # A prox that is a search spreads its rounding over the entries that it links.
        forces = largest(gradient) if region.has_searched_prox else np.abs(gradient)
        noise.append(relative * (first.residual + counts * forces))
    if (oracle := near.oracle).constraints:
        # A row whose terms all vanish is missed by its side, which may be a rounded zero.
        x = near.state.x
        residue = np.minimum(RELATIVE_NOISE * oracle.row_sizes(x) * largest(x), RESIDUE)
        oracle.multipliers(noise[1])[:] += residue * (oracle.row_terms(x) == 0)
    return noise


def most_noise(near: Neighbourhood) -> list[Vector]:
    return [_RULE.most * r.residual for r in near.respond(near.sizes, _RULE.long_move)]


def measured_noise(near: Neighbourhood) -> list[Vector]:
    """The noise that the functions really have, as when a part of them computes in float32."""
    most, noise = most_noise(near), [0 * size for size in near.sizes]
    # An entry that is zero is moved like a small one.
    sizes = [np.where(size > 0, size, EPS * size_of(size)) for size in near.sizes]
    move = max(_RULE.shortest_move, 2 * near.oracle.precision)
    while move < _RULE.most and any(map(_is_unexplained, near.players, noise, most)):
        pairs = zip(near.respond(sizes, move), near.respond(sizes, move), strict=True)
        for found, (a, b) in zip(noise, pairs, strict=True):
            felt = _RULE.margin * move * np.maximum(a.residual, b.residual)
            np.copyto(found, felt, where=found == 0)
        move *= _RULE.growth
    return list(map(np.maximum, map(np.minimum, noise, most), map(_of_projection, near.players)))


def _of_projection(player: Local) -> Vector:
    """The rounding of a step on a curved face, where an error costs the value only its square."""
    region, z, gradient = player.side
    face = region.face_at(z, gradient)
    return _RULE.margin * EPS * player.L * player.sizes * (face is not None and not face.is_flat)


def _is_unexplained(player: Local, noise: Vector, most: Vector) -> bool:
    residual = player.residual
    return bool(((noise == 0) & (residual > 0) & (residual <= most)).any())


def ceiling(player: Local, noise: Vector, L: float, has_stalled: bool) -> float:
    """The most that the strong measure with the constant `L` may be: 1e-6, unless noise forbids."""
    size = length(noise)
    if not has_stalled:
        is_unavoidable = _RULE.unavoidable * EPS / RELATIVE_NOISE * size > DEFAULT_TOL
        return size if is_unavoidable else DEFAULT_TOL
    # A weight within rounding of a boundary counts by its square root.
    of_weights = 2 * L * RELATIVE_NOISE * float(player.sizes @ player.forces)
    return max(DEFAULT_TOL, math.hypot(size, math.sqrt(of_weights)))

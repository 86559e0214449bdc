"""Measure a problem in its own units: how much each gradient varies as the players move."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import nearby

from ..oracle.base import Oracle, State

# Probes move this share of a player's length; the next if a function is undefined there.
_REACHES = (1e-3, 1e-6, 1e-9)
# Beside a logarithm's pole a short probe overstates the variation, and one this long does not.
_LONG = 0.5


@dataclass(frozen=True, eq=False)
class Variation:
    """How much each player's gradient would change if one player moved by its own length.

    They are the sizes of the entries, without any part that no move can feel.
    """

    in_x: Vector
    in_y: Vector


def _probe(oracle: Oracle, state: State, of_x: bool, size: float, share: float) -> Variation:
    z, domain = (state.x, oracle.X.domain) if of_x else (state.y, oracle.adversary.domain)
    rng = np.random.default_rng(0)
    # From a vertex most directions are blocked, so the longest of a few moves is taken.
    point = max(
        (nearby(domain, z, share * size, rng) for _ in range(3)), key=lambda p: length(p - z)
    )
    if not (moved := length(point - z)) > 1e-3 * share * size:
        return Variation(0 * state.grad_x, 0 * state.grad_y)
    x, y = (point, state.y) if of_x else (state.x, oracle.in_own_units(z, point, size))
    there = oracle.state(x, y)
    in_x = oracle.X.domain.tangent_part(there.grad_x - state.grad_x)
    in_y = there.grad_y - state.grad_y
    in_y = in_y if oracle.Y is None else oracle.Y.domain.tangent_part(in_y)
    return Variation(np.abs(in_x) * (size / moved), np.abs(in_y) * (size / moved))


def _own(variation: Variation, of_x: bool) -> float:
    return length(variation.in_x if of_x else variation.in_y)


def variation(oracle: Oracle, state: State, of_x: bool, size: float) -> Variation | None:
    """What a move of x, or else of y, shows. None if the functions are undefined all around."""
    mover = oracle.posed[0] if of_x else oracle.posed[1]
    found = None
    for share in _REACHES:
        with suppress(NonFiniteError):
            found = _probe(oracle, state, of_x, size, share)
            break
    if found and mover and mover.smoothness == math.inf and _own(found, of_x):
        with suppress(NonFiniteError):
            long = _probe(oracle, state, of_x, size, _LONG)
            return min(found, long, key=lambda v: _own(v, of_x))
    return found

"""The projection on a polyhedron: where Newton's steps start, and what follows if they fail.

The start comes from a guess at the active constraints. If the guess is right, one linear system
gives the answer: the entries that are not free lie on their bounds, the free ones are v - Aᵀ y, and
y makes the active rows meet their sides. A guess holds no size, so it serves a point at any
distance. Within a run the last answer gives one, and the constraints that bind at the beginning of
a step give another.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..programs import UnsolvedError, least_quadratic
from ..programs.dual_newton import LinearRows, Projection, Query, Sides
from ..toolkit.inputs import Vector
from ..toolkit.linear import LinearForm
from ..toolkit.numerics import FEW_ULPS, ROUNDED, largest
from ..toolkit.warm_starts import notes_of

# A point this many times farther than the set is wide is projected in stages, each so much nearer.
_FAR = 30.0
# Beyond this many stages only the direction of the point is left after rounding.
_MOST_STAGES = 10
# The relative accuracy of every stage but the last, since those only give the next its start.
_STAGE_ACCURACY = 1e-3


class _ActiveSet(NamedTuple):
    """For each entry and each row: -1 on its lower side, 1 on its upper one, and 0 between."""

    entries: NDArray[np.int8]
    rows: NDArray[np.int8]


class _Last(NamedTuple):
    """The last projection of a run, and the `size` of what was projected."""

    active: _ActiveSet
    multipliers: Vector
    size: float


def nearest(rows: LinearRows, query: Query, width: Callable[[], float]) -> Projection:
    """The answer to `query`, on a polyhedron of about the `width` that this function finds."""
    # Points and steps alternate in a run, and each is most like the last of its own kind.
    notes, kind = notes_of(rows), "step" if query.is_step else "point"
    found = None
    if query.is_step and largest(query.v) <= _FAR * (query.origin or 0.0):
        found = _by_newton(rows, query, math.inf, notes.get(kind))
    if found is None or (not found.is_exact and largest(query.v) > width()):
        found = _by_newton(rows, query, width(), notes.get(kind))
    if not found.is_exact:
        with suppress(UnsolvedError):
            found = _by_program(rows, query, width())
    if found.is_exact:
        signs = np.sign(found.multipliers).astype(np.int8)
        active = _ActiveSet(_sides_met(found.point, query.box), signs)
        notes[kind] = _Last(active, found.multipliers, largest(query.v))
    return found


def _by_newton(rows: LinearRows, query: Query, width: float, last: _Last | None) -> Projection:
    """From the best start that is known; and from none if that fails and the point is far."""
    size, starts = largest(query.v), []
    if last and size <= _FAR * max(last.size, width):
        starts += [_multipliers_for(last.active, rows, query), last.multipliers]
    if query.is_step:
        # A step from near a solution is mostly cancelled by the rows that bind at its beginning.
        binding = _ActiveSet(_sides_met(0.0, query.box), _sides_met(0.0, query.sides))
        if not binding.entries.all():
            starts.append(_multipliers_for(binding, rows, query))
    stages = int(math.log(max(size / width, 1.0), _FAR))
    if starts:
        start = max([np.zeros(starts[0].size), *starts], key=partial(_dual_value, rows, query))
        if start.any() and largest(np.clip(query.v - rows.transpose @ start, *query.box)) < width:
            found = rows.nearest(query, start, FEW_ULPS)
            if found.is_exact or not stages:
                return found
    return _in_stages(rows, query, stages)


def _in_stages(rows: LinearRows, query: Query, stages: int) -> Projection:
    """Far from the set, the multipliers grow in proportion to the distance.

    So the point is scaled down, and then back up in stages, each of which starts from the last
    one's multipliers, scaled alike.
    """
    v = query.v / _FAR ** max(stages - _MOST_STAGES, 0)
    multipliers = np.zeros(query.sides[0].size)
    for stage in range(min(stages, _MOST_STAGES), -1, -1):
        accuracy = _STAGE_ACCURACY if stage else FEW_ULPS
        found = rows.nearest(query._replace(v=v / _FAR**stage), _FAR * multipliers, accuracy)
        if not found.is_exact:
            break
        multipliers = found.multipliers
    return found


def _by_program(rows: LinearRows, query: Query, width: float) -> Projection:
    """A quadratic program's answer, refined by Newton's steps from its multipliers."""
    v, form = query.v, LinearForm(rows.matrix, *query.sides, *query.box)
    found = least_quadratic(np.ones(v.size), -v, form, min(largest(v), width))
    refined = rows.nearest(query, found.multipliers, FEW_ULPS)
    return refined if refined.is_exact else Projection(*found)


def _sides_met(values: Vector | float, sides: Sides) -> NDArray[np.int8]:
    return np.where(values <= sides[0], -1, values >= sides[1]).astype(np.int8)


def _multipliers_for(guess: _ActiveSet, rows: LinearRows, query: Query) -> Vector:
    """The multipliers of the projection, if the `guess` is its active set."""
    (low, high), (lower, upper) = query.box, query.sides
    free = guess.entries == 0
    z = np.where(free, query.v, np.where(guess.entries > 0, high, low))
    targets = np.where(guess.rows > 0, upper, lower)
    is_active = (guess.rows != 0) | (lower == upper)
    # A tiny ridge copes with redundant rows, and a huge one leaves out the inactive ones.
    ridge = ROUNDED + ~is_active / ROUNDED
    multipliers = rows.solved(free, ridge, np.where(is_active, rows.matrix @ z - targets, 0.0))
    # A multiplier is kept only if its sign belongs to the side that was guessed.
    multipliers *= is_active & (np.where(multipliers > 0, upper, lower) == targets)
    return multipliers


def _dual_value(rows: LinearRows, query: Query, multipliers: Vector) -> float:
    """The dual function, less |v|² / 2. Better multipliers have a larger one."""
    shifted = query.v - rows.transpose @ multipliers
    z = np.clip(shifted, *query.box)
    used = multipliers != 0
    sides = np.where(multipliers > 0, query.sides[1], query.sides[0])
    return float(z @ (0.5 * z - shifted) - multipliers[used] @ sides[used])

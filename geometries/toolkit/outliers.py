"""Solve a problem on a polyhedron without the huge entries that only press against a bound.

A cost of 1e15 on an edge that nobody uses would set the scale of every tolerance in a solver.
Cutting it down changes no answer, as long as that edge stays unused, which is checked.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .inputs import Vector

Answer = TypeVar("Answer")

# Entries are outliers if they are this many times larger than all the rest.
_JUMP = 1e6
# They are cut to this multiple of the rest.
_KEPT = 1e3


def caps_for(excess: Vector, usual: float, jump: float = _JUMP) -> list[float]:
    """Sizes to cut `excess` to, one below each jump in its sizes. `usual` is that of the rest."""
    sizes = np.abs(excess)
    if not sizes.max() > jump * usual:
        return []
    sizes = np.append(usual, np.sort(sizes[sizes > usual]))
    below = sizes[:-1][sizes[1:] / jump > sizes[:-1]]
    return [_KEPT * size for size in below.tolist() if size]


def without_outliers(
    solve: Callable[[Vector], Answer],
    is_on_bound: Callable[[Answer], NDArray[np.bool_]],
    v: Vector,
    excess: Vector,
    usual: float,
) -> Answer:
    """`solve(v)`, where `excess` is the part of each entry that presses against a bound."""
    for cap in caps_for(excess, usual):
        is_cut = np.abs(excess) > cap
        answer = solve(np.where(is_cut, v - excess + np.copysign(cap, excess), v))
        if is_on_bound(answer)[is_cut].all():
            return answer
    return solve(v)

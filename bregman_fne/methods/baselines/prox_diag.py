"""Prox-DIAG: proximal-point steps in x, each found by dual implicit accelerated gradient steps.

    x[t+1] ≈ argmin over x of  max over y of  F(x, y) + 2 L D(x, x[t]).

DIAG accelerates on the dual. From w = y + 2 (leader - y) / (k + 1), its step is the pair (x, y+) in
which x minimises the subproblem at y+, and y+ = prox(w, -∇_y F(x, w) / 2L).

References
----------
K. K. Thekumparampil, P. Jain, P. Netrapalli and S. Oh, "Efficient Algorithms for Smooth Minimax
Optimization", arXiv:1907.01543.
"""

import itertools
import math
from collections.abc import Iterator

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points

# DIAG's k-th implicit step is solved to the diameter of y's set over this many times (k + 1)².
_IMPLICIT_ACCURACY = 32
# A gradient step on the subproblem in x, whose curvature is from L to 3 L, gains this factor.
_CONTRACTION_IN_X = 1.5
# A proximal step is found to tol² / L over this.
_PROXIMAL_ACCURACY = 256
# That takes at most this many times L · diameter / tol steps of DIAG.
_DIAG_STEPS = 40
# A move of less than tol / L over this cannot be resolved.
_SHORT_MOVE = 16


def diag(
    oracle: MethodOracle,
    centre: Vector,
    y: Vector,
    L: float,
    diameter: float,
    accuracy: float = math.inf,
) -> Iterator[tuple[Vector, Vector, Vector, float]]:
    """Dual implicit accelerated steps on F + 2 L · D(x, centre).

    Yield the mean of the x so far, the last x and y, and the size of y's proximal gradient. Each x
    is found to `accuracy`, at least.
    """
    X, Y, beta, dual_centre = oracle.X, oracle.Y, 2 * L, oracle.X.dual_point(centre)
    x, mean, leader = centre, centre, y
    for k in itertools.count(1):
        y = w = y + 2 / (k + 1) * (leader - y)
        # The implicit step: x answers y, and y steps from w. Each loop contracts, so its last
        # move bounds its error, and it need not run to the paper's count.
        gain = _IMPLICIT_ACCURACY * (k + 1) ** 2
        enough = 2 * diameter / gain
        enough_in_x = min(enough, accuracy)
        for _ in range(math.ceil(math.log2(gain))):
            for _ in range(math.ceil(math.log(2 * diameter / enough_in_x, _CONTRACTION_IN_X))):
                gradient = oracle.grad_x(x, y) + 2 * L * (X.dual_point(x) - dual_centre)
                x, before = oracle.prox_x(x, gradient, 1 / (3 * L)), x
                if X.norm(x - before) <= enough_in_x:
                    break
            ascent = oracle.grad_y(x, w)
            y, before = oracle.prox_y(w, ascent, 1 / beta), y
            if Y.norm(y - before) <= enough:
                break
        leader = oracle.prox_y(leader, ascent, k / (2 * beta))
        mean = mean + 2 / (k + 1) * (x - mean)
        yield mean, x, y, beta * Y.norm(y - w)


def prox_diag(
    oracle: MethodOracle,
    x: Vector,
    y: Vector,
    smoothness: float | None = None,
    inner: int | None = None,
) -> Points:
    """Each proximal step is found to tol² / (256 L), where L is F's `smoothness`.

    That takes the `inner` steps of DIAG that its theorem asks for, or fewer if y settles first.
    Unless `inner` is given, tol starts large, and is halved whenever a step moves by less than it
    can resolve. That is a heuristic of ours, which spares the first steps the final accuracy.
    """
    if (diameter := 2 * oracle.Y.domain.circumradius() or 1.0) == math.inf:
        raise ValueError('method="prox-diag" needs a bounded set for y; give it a Ball or a Box')
    if smoothness is None:
        known = oracle.constants(x, y)
        smoothness = max(known.xx or 0, known.xy or 0, known.yy or 0) or 1.0
    L, least = smoothness, min(oracle.tol)
    tol = least if inner else max(least, L * diameter)
    while True:
        most, centre = inner or math.ceil(_DIAG_STEPS * L * diameter / tol), x
        # The steps may end at the first, so its x must already be good enough for the tolerance.
        accuracy = tol / (math.sqrt(_PROXIMAL_ACCURACY) * L)
        for k, (mean, last, v, left) in enumerate(
            diag(oracle, x, y, L, diameter, accuracy), start=1
        ):
            yield last, v
            settled = left * diameter <= tol * tol / (_PROXIMAL_ACCURACY * L)
            if settled or k == most:
                x, y = last if settled else mean, v
                break
        if _SHORT_MOVE * L * oracle.X.norm(x - centre) <= tol:
            tol = max(tol / 2, least)

"""Prox-DIAG, of Thekumparampil, Jain, Netrapalli and Oh (2019): proximal steps found by DIAG."""

import itertools
import math
from collections.abc import Iterator

from geometries.toolkit.inputs import Vector

from ..protocol import MethodOracle
from . import Points


def diag(
    oracle: MethodOracle, centre: Vector, y: Vector, L: float, diameter: float
) -> Iterator[tuple[Vector, Vector, Vector, float]]:
    """Dual implicit accelerated steps on F + 2 L · D(x, centre).

    Yield the mean of the x so far, the last x and y, and the size of y's proximal gradient.
    """
    X, Y, beta, pull = oracle.X, oracle.Y, 2 * L, oracle.X.dual_point(centre)
    x, mean, leader = centre, centre, y
    for k in itertools.count(1):
        y = w = y + 2 / (k + 1) * (leader - y)
        # The implicit step: x answers y, and y steps from w. Each loop contracts, so its last
        # move bounds its error, and it need not run to the paper's count.
        enough = diameter / (k + 1) ** 2 / 16
        for _ in range(math.ceil(math.log2(32 * (k + 1) ** 2))):
            for _ in range(math.ceil(math.log(32 * (k + 1) ** 2, 1.5))):
                gradient = oracle.grad_x(x, y) + 2 * L * (X.dual_point(x) - pull)
                x, before = oracle.prox_x(x, gradient, 1 / (3 * L)), x
                if X.norm(x - before) <= enough:
                    break
            y, before = oracle.prox_y(w, ascent := oracle.grad_y(x, w), 1 / beta), y
            if Y.norm(y - before) <= enough:
                break
        leader, mean = (
            oracle.prox_y(leader, ascent, k / (2 * beta)),
            mean + 2 / (k + 1) * (x - mean),
        )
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
    """
    if (diameter := 2 * oracle.Y.domain.circumradius() or 1.0) == math.inf:
        raise ValueError('method="prox-diag" needs a bounded set for y; give it a Ball or a Box')
    if smoothness is None:
        known = oracle.constants(x, y)
        smoothness = max(known.xx or 0, known.xy or 0, known.yy or 0) or 1.0
    L, tol = smoothness, min(oracle.tol)
    most = inner or math.ceil(40 * L * diameter / tol)
    while True:
        for k, (mean, last, v, left) in enumerate(diag(oracle, x, y, L, diameter), start=1):
            yield last, v
            settled = left * diameter <= tol * tol / (256 * L)
            if settled or k == most:
                x, y = last if settled else mean, v
                break

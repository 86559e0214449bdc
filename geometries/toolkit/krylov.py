"""Linear systems that are known by their products, and may be unsymmetric or singular.

This is the method of generalised conjugate residuals. It keeps directions p[j] whose images K p[j]
are orthonormal, so the least residual in their span is a projection. They serve every later right
side too. A direction whose image is only noise is refused, so a singular system ends with its
residual and no huge answer. Unlike SciPy's GMRES, that bears products which come from differences.

Many independent systems are solved at once, one in each row of a matrix. They share each product.

References
----------
S. C. Eisenstat, H. C. Elman and M. H. Schultz, "Variational Iterative Methods for Nonsymmetric
Systems of Linear Equations", SIAM Journal on Numerical Analysis 20, 1983.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .inputs import Mask, Vector
from .numerics import TINY

# A linear map, as its product with a vector, or with each row of a matrix.
LinearMap = Callable[[Vector], Vector]


@dataclass(frozen=True)
class _KrylovRule:
    # The directions hold at most this many numbers, though there may always be so many of them.
    numbers: int = 2_000_000
    least_directions: int = 40
    # A solve takes at most this many products, and so many more for each unknown.
    products: int = 100
    products_per_unknown: int = 4
    # After a step that leaves this fraction of the residual, the last image is the next direction.
    stagnation: float = 0.9


_RULE = _KrylovRule()


def row_lengths(rows: Vector) -> Vector:
    """As a column."""
    lengths: Vector = np.sqrt(np.vecdot(rows, rows))[:, None]
    return lengths


def row_sizes(rows: Vector) -> Vector:
    """The largest entry of each row, as a column."""
    sizes: Vector = np.abs(rows).max(axis=1, keepdims=True)
    return sizes


class Krylov:
    """Solves with the matrices that `times` applies to the rows of an array of this `shape`.

    The products have the relative error `noise`. `norms` estimates those of the matrices, and
    rises as the products show more.
    """

    def __init__(self, times: LinearMap, shape: tuple[int, ...], noise: float) -> None:
        count, size = shape
        self._times, self._noise, self.norms = times, noise, np.zeros((count, 1))
        # A row may skip a turn for each direction that it refuses.
        most = min(2 * size, max(_RULE.numbers // (count * size), _RULE.least_directions))
        # Each direction is followed by its image, so that one product updates both.
        # The rows' first pairs lie together, so a short solve touches little memory.
        self._pairs = np.empty((most, count, 2 * size)).swapaxes(0, 1)
        self._size, self._count = size, 0

    def pairs(self) -> tuple[Vector, Vector]:
        """Each row's directions, and their images."""
        kept = self._pairs[:, : self._count]
        return kept[..., : self._size], kept[..., self._size :]

    def _projected(self, v: Vector) -> Vector:
        """The combination of pairs whose image is nearest to `v`."""
        kept = self._pairs[:, : self._count]
        found: Vector = (v[:, None] @ kept[..., self._size :].mT @ kept)[:, 0]
        return found

    def solve(
        self, right: Vector, accuracy: Vector | float, most_products: int | None = None
    ) -> tuple[Vector, Vector]:
        """The answers, and their residuals as fractions of `right`, which end at `accuracy`."""
        size, units = self._size, np.maximum(row_sizes(right), TINY)
        right = right / units
        left = row_lengths(right)
        scales, found = np.maximum(left, TINY), np.zeros((len(right), 2 * size))
        residual = image = right
        if self._count:
            found = self._projected(right)
            left = row_lengths(residual := right - found[:, size:])
        aims, follows_image = accuracy * scales, np.zeros(left.shape, bool)
        is_open, was_refused = left > aims, follows_image
        for _ in range(most_products or _RULE.products + _RULE.products_per_unknown * size):
            if not is_open.any():
                break
            direction = (
                np.where(follows_image, image, residual) if follows_image.any() else residual
            )
            pair, is_refused = self._added(direction, is_open)
            found += np.vecdot(pair[:, size:], residual)[:, None] * pair
            before, left = left, row_lengths(residual := right - found[:, size:])
            if is_refused.any():
                # The other kind of direction is tried once.
                image = np.where(is_refused, image, pair[:, size:])
                follows_image = np.where(
                    is_refused, ~follows_image, left > _RULE.stagnation * before
                )
                is_open = is_open & ~(is_refused & was_refused)
            else:
                image, follows_image = pair[:, size:], left > _RULE.stagnation * before
            is_open, was_refused = is_open & (left > aims), is_refused
        return units * found[:, :size], left / scales

    def _added(self, direction: Vector, is_open: Mask) -> tuple[Vector, Mask]:
        """A new pair for each open row, and which rows have refused theirs.

        It replaces the oldest once the memory is full.
        """
        size = self._size
        direction = direction * (is_open / np.maximum(row_lengths(direction), TINY))
        image = self._times(direction)
        self.norms = np.maximum(self.norms, row_lengths(image))
        pair = np.concatenate([direction, image], axis=1)
        for _ in range(2 if self._count else 0):
            pair -= self._projected(pair[:, size:])
        lengths = row_lengths(pair[:, size:])
        is_kept = lengths > self._noise * self.norms * np.maximum(row_lengths(pair[:, :size]), 1.0)
        pair *= is_kept / np.maximum(lengths, TINY)
        if is_kept.any():
            self._pairs[:, self._count % self._pairs.shape[1]] = pair
            self._count += 1
        return pair, ~is_kept

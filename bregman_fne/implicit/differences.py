"""Derivatives by differences that check themselves, and choose their own step.

Each estimate takes the steps h and ρ h, and Richardson's extrapolation of the two. Their
disagreement is its error. The step shrinks while curvature causes that, and grows while rounding
does, and each entry keeps the estimate that suits it. Where the function is undefined on one side,
or has a kink, the differences keep to the other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geometries.toolkit.inputs import Mask, Vector, quiet
from geometries.toolkit.numerics import EPS, TINY

# It takes a column of steps, one for each row of its answer. It is None where it is undefined.
Moved = Callable[[Vector], Vector | None]


@dataclass(frozen=True)
class _Steps:
    """Steps are powers of two, so that adding one to a large number rounds nothing."""

    # The first step, as a fraction of the variable's size, and ρ.
    first: float = 2.0**-14
    ratio: float = 0.375
    # A step shrinks by this factor, at most so many times, and grows by this one.
    shrinking: float = 16.0
    most_shrinks: int = 10
    growth: float = 64.0
    # The search ends at this relative error, and has failed if it ends above this one.
    aim: float = 1e-7
    accepted: float = 1e-5
    # An error below this is no longer that of a step which is far too long.
    converging: float = 1e-2
    # Rounding may explain an error of so many times its own share,
    roundings: float = 20.0
    # and is counted in full for a change of fewer than so many.
    faint: float = 1e4


_STEPS = _Steps()


class Slope(NamedTuple):
    """A derivative, a bound on its `error`, and whether it has failed, or is one-sided."""

    value: Vector
    error: Vector
    is_unresolved: bool = False
    is_one_sided: bool = False


class _Estimate(NamedTuple):
    """For each entry: the `slope`, its `error`, and the `noise` that rounding could cause."""

    slope: Vector
    error: Vector
    noise: Vector

    def scale(self) -> Vector:
        """An entry's size, or its row's median among those that move, which no outlier sways."""
        sizes = np.abs(self.slope)
        middle = (sizes.shape[-1] + (sizes == 0).sum(axis=-1, keepdims=True) - 1) // 2
        return np.asarray(sizes + np.take_along_axis(np.sort(sizes), middle, axis=-1))

    def excess(self) -> Vector:
        """The relative error that rounding does not explain."""
        beyond = np.maximum(self.error - _STEPS.roundings * self.noise, 0.0)
        share: Vector = beyond / np.maximum(self.scale(), TINY)
        return share

    def bound(self) -> Vector:
        return _STEPS.roundings * (self.error + self.noise)

    def is_settled(self) -> bool:
        return bool((self.error <= _STEPS.aim * self.scale()).all())

    def replaced(self, where: Mask, other: "_Estimate") -> "_Estimate":
        return _Estimate(*(np.where(where, new, old) for new, old in zip(other, self, strict=True)))


@quiet
def derivative(
    function: Moved, here: Vector, rounding: Vector | float, size: Vector, longest: Vector
) -> Slope:
    """That of `function` at no step, where it is `here`, with errors of about `rounding`.

    `size` is that of the variable, and no step is longer than `longest`.
    """
    first, longest = (
        2.0 ** np.floor(np.log2(h)) for h in (np.minimum(_STEPS.first * size, longest), longest)
    )
    found = _searched(function, here, rounding, first, longest)
    if found.excess().max() <= _STEPS.accepted:
        return Slope(found.slope, found.bound())
    ahead = _searched(
        lambda h: None if h.min() < 0 else function(h), here, rounding, first, longest
    )
    if ahead.excess().max() <= _STEPS.accepted:
        return Slope(ahead.slope, ahead.bound(), is_one_sided=True)
    return Slope(found.slope, found.bound(), is_unresolved=True)


def _searched(
    function: Moved, here: Vector, rounding: Vector | float, first: Vector, longest: Vector
) -> _Estimate:
    best, step = _estimate(function, here, rounding, first), first
    steepest = np.abs(best.slope).max(axis=-1, keepdims=True)
    for _ in range(_STEPS.most_shrinks):
        if (excess := best.excess()).max() <= _STEPS.aim:
            break
        new = _estimate(function, here, rounding, step := step / _STEPS.shrinking)
        steepest = np.maximum(steepest, np.abs(new.slope).max(axis=-1, keepdims=True))
        is_felt = (new.noise <= _STEPS.accepted * steepest) | np.isinf(best.error)
        is_better = (excess > _STEPS.aim) & (new.excess() < excess) & is_felt
        if not is_better.any() and excess.max() < _STEPS.converging:
            break
        best = best.replaced(is_better, new)
    step = first
    while not best.is_settled() and (step < longest).any():
        new = _estimate(function, here, rounding, step := np.minimum(step * _STEPS.growth, longest))
        # A long step may span a kink, so it must agree with the shorter ones.
        agrees = np.abs(new.slope - best.slope) <= best.bound()
        best = best.replaced(agrees & (new.error < best.error), new)
    return best


def _estimate(function: Moved, here: Vector, rounding: Vector | float, step: Vector) -> _Estimate:
    ratio, sides = _STEPS.ratio, []
    for h in (step, -step):
        far = function(h)
        if far is not None and (near := function(ratio * h)) is not None:
            sides.append(((far - here) / h, (near - here) / (ratio * h)))
    noise = np.broadcast_to(rounding / step, here.shape)
    if not sides:
        return _Estimate(0 * here, np.full(here.shape, np.inf), noise)
    far, near = np.mean(sides, axis=0)
    # A central difference errs as the square of its step, and a one-sided one as the step itself.
    order = ratio ** len(sides)
    slope, error = (near - order * far) / (1 - order), np.abs(near - far)
    if len(sides) == 2:
        # The two sides differ in proportion to the step, unless there is a kink between them.
        far_gap, near_gap = np.subtract(sides[0], sides[1])
        error = np.maximum(error, np.abs(near_gap - ratio * far_gap))
    error += EPS * np.abs(here) / step + noise * (np.abs(far) < _STEPS.faint * noise)
    return _Estimate(slope, error, noise)

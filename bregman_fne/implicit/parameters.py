"""How the sets, the penalties and the gradient change with θ, where only differences can tell."""

import warnings
from collections.abc import Callable

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.krylov import row_sizes
from geometries.toolkit.numerics import EPS

from .differences import Moved, derivative
from .fixed_point import Iterate, MirrorStep
from .newton import Polished
from .system import System

# A step in an entry of θ is at most this fraction of that entry, or of 1 if it is smaller.
_LONGEST = 2.0**-6

# A mirror map that is a search errs by about this fraction.
_MAP_ROUNDING = 1e-14
# This fraction of the longest step is lost in float32. It must show by so many errors in float64.
_SHORT, _CLEAR = 2.0**-26, 10.0
# The error of float32, and how many times longer the first step then is.
_FLOAT32, _COARSE_SIZE = 2.0**-24, 2.0**7

# Beside a huge gradient a step is this share of it. Two such steps must agree to this fraction.
_FAR_SHARE, _LINEAR = 2.0**-20, 1e-7

NO_SLOPE = (
    "the solution has no derivative in {} that can be found, because differences over two step "
    "sizes disagree: the problem jumps there, is noisy, or is undefined on both sides"
)
ONE_SIDED = (
    "the solution may have no derivative in {}: the problem has a kink there, or a constraint is "
    "about to be met or released. The derivative given is that for a rise. Move theta a little."
)


class AtFixedDual:
    """Other problems at the solution's own u, and so how θ moves the residual.

    With b and β the changes of the point and of its dual point, and c that of the gradient at the
    moving point, the solution moves by b + J A⁻¹ (β - γ E c).
    """

    def __init__(self, at: Iterate, found: Polished) -> None:
        self._at, self._choices = at, found.choices
        # The normal part of the gradient changes nothing here, but does once θ turns the set.
        normal = at.step.force(at.z, at.gradient) - at.descent
        is_held = at.step.is_held
        self._u = at.u + (normal if is_held is None else normal * ~is_held)

    def state(self, other: System) -> Vector:
        """The point, its dual point and γ E times the gradient, one above the other."""
        step = self._at.step
        moved = Iterate(
            MirrorStep(other.moved_to(self._choices), step.steps, step.dual_sizes), self._u
        )
        return np.array([moved.z, moved.dual, step.steps * moved.gradient])

    def slopes(
        self, state_at: Callable[[Vector], Vector], here: Vector, entries: Vector, name: str
    ) -> Vector:
        """The derivative of a `state`, as each sample's one of these `entries` moves by a step."""
        at, sizes = self._at, np.abs(entries)

        def moved(step: Vector) -> Vector | None:
            try:
                return state_at(entries + step)
            except ValueError:
                # θ has left the values that pose a problem.
                return None

        terms = np.abs(here) + np.array([at.system.sizes(at.z), *[at.step.dual_sizes] * 2])
        rounding = _MAP_ROUNDING * terms
        rounding[2] += at.system.precision * terms[2]
        longest = _LONGEST * np.maximum(sizes, 1.0)
        ends = [end for step in (longest, -longest) if (end := moved(step)) is not None]
        is_moving, hidden = np.ones(here.shape, bool), np.zeros(here.shape)
        if len(ends) == 2:
            rises, falls = ends[0] - here, here - ends[1]
            is_moving = (rises != 0) | (falls != 0)
            hidden[2] = _hidden_slopes(moved, here[2] * ~is_moving[2], longest)
            if not is_moving.any():
                return hidden
            # An entry that moves both ways, but not in a short step, has been rounded to float32.
            is_clear = (rises * falls > 0) & (_SHORT * np.abs(rises) > _CLEAR * rounding)
            near = moved(_SHORT * longest) if is_clear.any() else None
            if near is not None and (is_clear & (near == here)).any():
                rounding = np.maximum(rounding, _FLOAT32 * (terms + np.abs(rises) / _LONGEST))
                sizes = _COARSE_SIZE * np.maximum(sizes, 1.0)
        # What does not move in the longest steps needs no search for a better one.
        found = derivative(
            lambda step: None if (state := moved(step)) is None else state * is_moving,
            here * is_moving,
            rounding * is_moving,
            np.where(sizes > 0, sizes, 1.0),
            longest,
        )
        if found.is_unresolved:
            raise RuntimeError(NO_SLOPE.format(name))
        if found.is_one_sided:
            warnings.warn(ONE_SIDED.format(name), RuntimeWarning, stacklevel=3)
        return found.value + hidden


def _hidden_slopes(moved: Moved, still: Vector, longest: Vector) -> Vector:
    """Those of gradient entries so huge that they stood `still`, if far longer steps are linear."""
    slopes, is_blind = np.zeros(still.shape), EPS * np.abs(still) > longest
    if is_blind.any():
        step = np.maximum(row_sizes(still), longest) * _FAR_SHARE
        with np.errstate(all="ignore"):
            ahead, behind = moved(step), moved(-step / 3)
        if ahead is not None and behind is not None:
            first, second = (ahead[2] - still) / step, 3 * (still - behind[2]) / step
            is_linear = is_blind & (np.abs(first - second) <= _LINEAR * np.abs(first))
            slopes[is_linear] = first[is_linear]
    return slopes

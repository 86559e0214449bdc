"""What a set is made of, which decides the geometries that serve it and their mirror maps.

These are the structures that hold no other set. `geometries.structures` lists them all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..programs.dual_newton import LinearRows
from ..toolkit.inputs import Vector
from ..toolkit.linear import LinearForm, as_side


class Structure:
    """The base class of what `ConvexSet.structure` returns. By itself it states nothing."""

    def linear_form(self) -> LinearForm | None:
        """The same points as linear rows and bounds, if they are such."""
        return None

    @property
    def is_whole_space(self) -> bool:
        """Whether every vector is a point."""
        return False

    @property
    def keeps_signs(self) -> bool:
        """Whether a projection after soft thresholding is the prox of an l1 penalty."""
        return False


def _read_bounds(holder: "Bounds | FixedSum") -> None:
    """Let lists stand for vectors, and a number or None for one side."""
    size = max(np.size(holder.low), np.size(holder.high))
    object.__setattr__(holder, "low", as_side(holder.low, size, "low", -np.inf))
    object.__setattr__(holder, "high", as_side(holder.high, size, "high", np.inf))


@dataclass(frozen=True, eq=False)
class Bounds(Structure):
    """The points with `low <= z <= high`. At least one is a vector. They may be infinite."""

    low: Vector
    high: Vector

    def __post_init__(self) -> None:
        _read_bounds(self)

    def linear_form(self) -> LinearForm:
        return LinearForm.of_bounds(self.low, self.high)

    @property
    def is_whole_space(self) -> bool:
        return bool((self.low == -np.inf).all() and (self.high == np.inf).all())

    @property
    def keeps_signs(self) -> bool:
        return True

    @property
    def is_orthant(self) -> bool:
        """Whether the only bounds are z >= 0."""
        return bool(not self.low.any() and (self.high == np.inf).all())


@dataclass(frozen=True, eq=False)
class FixedSum(Structure):
    """The points with `low <= z <= high` whose entries sum to `total`."""

    total: float
    low: Vector
    high: Vector

    def __post_init__(self) -> None:
        _read_bounds(self)

    def linear_form(self) -> LinearForm:
        return LinearForm.of_fixed_sum(self.total, self.low, self.high)

    @cached_property
    def cap(self) -> float | None:
        """The most that an entry can be, if that is the same for all, and every floor is zero."""
        caps = np.minimum(self.high, self.total)
        is_even = self.total > 0 and not self.low.any() and caps.min() == caps.max()
        return float(caps[0]) if is_even else None

    @property
    def is_simplex(self) -> bool:
        """Whether the only bounds that can bind are z >= 0."""
        return self.cap == self.total

    @cached_property
    def size(self) -> float:
        """That of the terms in the sum, against which its rounding is judged."""
        return abs(self.total) + float(np.abs(np.clip(0, self.low, self.high)).sum())

    def vertex(self) -> Vector | None:
        """The only vertex, up to the order of its entries, if the entries have the same bounds."""
        if self.cap is None:
            return None
        return np.clip(self.total - self.cap * np.arange(self.low.size), 0.0, self.cap)


@dataclass(frozen=True, eq=False)
class NormBound(Structure):
    """The points of `dim` entries within `radius` of `center` in the l`p` norm. None is 0."""

    dim: int
    p: float
    radius: float
    center: Vector | None = None

    def __post_init__(self) -> None:
        center = as_side(self.center, self.dim, "center", 0.0) if self.center is not None else None
        object.__setattr__(self, "center", center if center is not None and center.any() else None)

    def linear_form(self) -> LinearForm | None:
        if self.p < math.inf:
            return None
        middle = np.zeros(self.dim) if self.center is None else self.center
        return LinearForm.of_bounds(middle - self.radius, middle + self.radius)

    @property
    def keeps_signs(self) -> bool:
        return self.center is None


@dataclass(frozen=True, eq=False)
class Polyhedral(Structure):
    """The points of any linear `form`."""

    form: LinearForm

    def linear_form(self) -> LinearForm:
        return self.form

    @property
    def largest_entry(self) -> float:
        """A bound on every entry that the rows imply, if one is at hand."""
        return math.inf

    @cached_property
    def unit_form(self) -> LinearForm:
        """The same points, by rows of unit length."""
        return self.form.normalised()

    @cached_property
    def unit_rows(self) -> LinearRows:
        """Those rows, with the way to solve Newton's systems in their multipliers."""
        return LinearRows(self.unit_form.matrix)


@dataclass(frozen=True, eq=False)
class Distributions(Structure):
    """Some of the points of the unit simplex, with their `softmax`.

    It maps theta to the one that maximises <theta, z> - <z, log z>.
    """

    softmax: Callable[[Vector], Vector]


def structure_of(form: LinearForm) -> Structure:
    """The simplest structure that `form` has as it is written."""
    low, high = form.low, form.high
    if not form.lower.size:
        return Bounds(low, high)
    if form.lower.size == 1 and form.lower[0] == form.upper[0]:
        row = np.ravel(form.matrix.toarray() if sparse.issparse(form.matrix) else form.matrix)
        if row[0] and (row == row[0]).all():
            return FixedSum(float(form.lower[0] / row[0]), low, high)
    return Polyhedral(form)

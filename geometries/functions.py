"""Smooth functions in the norm of any geometry, for inequalities that speak of one.

With directions a[k] of dual norm 1, and weights whose sizes sum to 1,

    f(z) = <slope, z> + L Σ w[k] ρ[k](<a[k], z - centre> - b[k]),
    ρ[k]′(s) = clip(s, -l[k], h[k]).

Each ρ is a Huber function, so f is L-smooth. It is convex if no weight is negative. A relatively
smooth f has a further term L w ω(z), and its ridges need a strongly convex ω. These are only a few
of the class, but such ridges are the worst case of most inequalities.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .geometry import Geometry
from .toolkit.inputs import Vector
from .toolkit.numerics import EPS, largest

CLASSES = ("convex", "nonconvex", "relatively-smooth")
RIDGES = 2
# The map to the proximal point halves its error, so these steps reach rounding.
_CONTRACTIONS = 60


def require_class(over: str) -> str:
    if over not in CLASSES:
        raise ValueError(f"over must be one of {', '.join(map(repr, CLASSES))}, got {over!r}")
    return over


@dataclass(frozen=True, eq=False)
class SmoothFunction:
    """A function of the class `over`, with the constant `L` in `geometry`. Call it for its value.

    Attributes
    ----------
    directions
        The slope, and then each ridge's direction, as rows.
    numbers
        The weight of ω, and then w, b, l and h for each ridge. Any numbers will do.
    """

    geometry: Geometry
    L: float
    over: str
    directions: Vector
    numbers: Vector

    @cached_property
    def _terms(self) -> tuple[float, Vector, Vector]:
        """L times the weight of ω, L times those of the ridges, and their directions."""
        is_relative, g = self.over == "relatively-smooth", self.geometry
        of_omega, weights = abs(self.numbers[0]) * is_relative, self.numbers[1 : 1 + RIDGES]
        weights = weights if self.over == "nonconvex" else np.abs(weights)
        weights = weights * (g.strongly_convex or not is_relative)
        unit = self.L / (of_omega + np.abs(weights).sum() or 1.0)
        rows = np.array([a / (g.dual_norm(a) or 1.0) for a in self.directions[1:]])
        return unit * of_omega, unit * weights, rows

    def _arguments(self, z: Vector) -> tuple[Vector, Vector]:
        """Those of the ρ, and the slopes of the ρ there."""
        _, shifts, low, high = self.numbers[1:].reshape(4, RIDGES)
        arguments = self._terms[2] @ (z - self.geometry._center) - shifts
        return arguments, np.clip(arguments, -np.abs(low), np.abs(high))

    def value(self, z: ArrayLike) -> float:
        point, (of_omega, weights, _) = self.geometry.domain.to_vector(z, "z"), self._terms
        arguments, slopes = self._arguments(point)
        ridges = weights @ (slopes * (arguments - slopes / 2))
        omega = of_omega and of_omega * self.geometry.omega(point)
        return float(self.directions[0] @ point + ridges + omega)

    __call__ = value

    def grad(self, z: ArrayLike) -> Vector:
        point, (of_omega, weights, rows) = self.geometry.domain.to_vector(z, "z"), self._terms
        found: Vector = self.directions[0] + (weights * self._arguments(point)[1]) @ rows
        return found + of_omega * self.geometry.dual_point(point) if of_omega else found

    def proximal_point(self, z: ArrayLike) -> Vector:
        """The least of f + 2 L D(., z) on the set, which defines the Moreau envelope."""
        g = self.geometry
        point = g.domain.to_vector(z, "z")
        dual = g.dual_point(point)
        for _ in range(_CONTRACTIONS):
            last, point = point, g.mirror(dual - self.grad(point) / (2 * self.L))
            if largest(point - last) <= EPS * largest(point):
                break
        return point

    def __repr__(self) -> str:
        return f"a {self.over} function with L = {self.L:.3g}"

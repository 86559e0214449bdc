"""What several mirror maps share: their norms, and the care of weights at zero.

A mirror map is a `Geometry` whose methods may rely on getting vectors. It is built from an `Omega`,
a set, and that set's structure, and asks the set only what any set can answer.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..geometry import Geometry, MirrorDerivative, with_hessian
from ..sets.compliance import stiffened
from ..toolkit.inputs import Vector, quiet
from ..toolkit.numerics import largest, length

# A zero weight is read as the smallest positive float, so that its logarithm is finite.
_SMALLEST = math.ulp(0.0)
# Below this share of the total a weight is about to underflow in whatever uses it.
TINIEST = 1e-280
# Entries down to minus this share of the total are rounding, and count as zero.
_NEGLIGIBLE = 1e-9
# A set whose radius is below this share of its scale is as good as one point, and gets no chart.
DEGENERATE = 1e-9
# Between these sizes the square of a length is well within the range of floats.
_LEAST_SAFE_UNIT = 1e-100
_MOST_SAFE_UNIT = 1e100


class InL1Norm(Geometry):
    """The norm is l1, and its dual is the largest entry."""

    @quiet
    def norm(self, v: Vector) -> float:
        return float(np.abs(v).sum())

    def dual_norm(self, zeta: Vector) -> float:
        return largest(zeta)


class InL2Norm(Geometry):
    """The norm is the Euclidean one."""

    def norm(self, v: Vector) -> float:
        return length(v)

    def dual_norm(self, zeta: Vector) -> float:
        return length(zeta)


def measures_at_any_size(
    geometry: Geometry, divided: Callable[[float], Geometry], size: float, z: Vector, zeta: Vector
) -> tuple[float, float]:
    """`prox_measures`, free of overflow, for an omega that grows as the square of the set's `size`.

    `divided` gives the same geometry on the set divided by a unit.
    """
    unit = size or max(largest(z), largest(zeta)) or 1.0
    if _LEAST_SAFE_UNIT < unit < _MOST_SAFE_UNIT:
        return Geometry.prox_measures(geometry, z, zeta)
    strong, weak = Geometry.prox_measures(divided(unit), z / unit, zeta / unit)
    return unit * strong, unit * weak


def derivative_for(
    hessian: Any, geometry: Geometry, z: Vector, theta: Vector
) -> MirrorDerivative | None:
    """`mirror_derivative`, for an omega whose `hessian` at `z` is a dense or sparse matrix."""
    diagonal = hessian.diagonal()
    inverse = geometry.domain.projection_derivative(z, theta - geometry.dual_point(z), 1 / diagonal)
    return inverse and with_hessian(
        stiffened(inverse, lambda d: hessian @ d - diagonal * d, z.size), hessian.dot
    )


def weights_in(z: Vector, unit: float, name: str) -> Vector:
    """`z` with no negative entry, or an error if one is more than rounding beside `unit`."""
    least = z.min(initial=0.0)
    if least < -_NEGLIGIBLE * unit:
        raise ValueError(f"{name} has a negative entry; project it onto the domain first")
    return np.maximum(z, 0.0) if least < 0 else z


def log_shares(z: Vector, total: float, name: str) -> Vector:
    """log(z / total), which is finite at zero too."""
    logs: Vector = np.log(np.maximum(weights_in(z, total, name) / total, _SMALLEST))
    return logs

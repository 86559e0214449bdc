"""The base class of charts, and their products."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ..sets.base import ConvexSet
from ..sets.product import Product
from ..sets.reals import Reals
from ..toolkit.inputs import Vector


class Chart(ABC):
    """Coordinates u for the points of a set, in which the Hessian of omega is about constant.

    Quasi-Newton steps are taken in u. Many u may stand for one point. All vectors are float64, and
    must not be changed.

    Parameters
    ----------
    dim
        The number of coordinates.

    Attributes
    ----------
    domain : ConvexSet
        The set of all u: `Reals(dim)`, unless a subclass sets another.

    Examples
    --------
    >>> from geometries import Entropy, Simplex
    >>> chart = Entropy(Simplex(2)).chart()
    >>> chart.point(chart.coordinates(np.array([0.2, 0.8]))).round(6)
    array([0.2, 0.8])
    """

    def __init__(self, dim: int) -> None:
        self.domain: ConvexSet = Reals(dim)

    @abstractmethod
    def coordinates(self, z: Vector) -> Vector:
        """Some u that stands for the point `z`."""

    @abstractmethod
    def point(self, u: Vector) -> Vector:
        """The point of the set that `u` stands for. It must be smooth in `u`."""

    @abstractmethod
    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        """The gradient in `u` of <zeta, point(u)>."""

    def aligned(self, u: Vector, near: Vector) -> Vector:
        """Of the coordinates that stand for the same point as `u`, some that are close to `near`.

        It is optional, and lets the curvature memory outlive a step taken outside the chart.
        """
        return u

    def limited(self, u: Vector, trial: Vector) -> Vector:
        """Where a step from `u` towards `trial` should end. A short step must be left as it is.

        It is optional, and can keep a root from jumping across zero, where F may have a pole.
        """
        return trial


class Plain(Chart):
    """A set's own coordinates."""

    def __init__(self, domain: ConvexSet) -> None:
        self.domain = domain

    def coordinates(self, z: Vector) -> Vector:
        return z

    def point(self, u: Vector) -> Vector:
        return u

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        return zeta


class ShiftedChart(Chart):
    """The chart `inner`, for points that are moved by `shift`."""

    def __init__(self, inner: Chart, shift: Vector) -> None:
        self._inner, self._shift, self.domain = inner, shift, inner.domain

    def coordinates(self, z: Vector) -> Vector:
        return self._inner.coordinates(z - self._shift)

    def point(self, u: Vector) -> Vector:
        return self._inner.point(u) + self._shift

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        return self._inner.gradient(u, zeta)

    def aligned(self, u: Vector, near: Vector) -> Vector:
        return self._inner.aligned(u, near)

    def limited(self, u: Vector, trial: Vector) -> Vector:
        return self._inner.limited(u, trial)


class ProductChart(Chart):
    """One chart for each block of the product `points`."""

    def __init__(self, charts: Sequence[Chart], points: Product) -> None:
        self._charts, self._points = charts, points
        product = Product(*(chart.domain for chart in charts))
        self._blocks = product.blocks
        free = product.structure().is_whole_space
        self.domain = Reals(product.dim) if free else product

    def _parts(self) -> Iterator[tuple[Chart, slice, slice]]:
        """Each chart, with its block of the coordinates and its block of the point."""
        return zip(self._charts, self._blocks, self._points.blocks, strict=True)

    def coordinates(self, z: Vector) -> Vector:
        return np.concatenate([chart.coordinates(z[block]) for chart, _, block in self._parts()])

    def point(self, u: Vector) -> Vector:
        return np.concatenate([chart.point(u[own]) for chart, own, _ in self._parts()])

    def gradient(self, u: Vector, zeta: Vector) -> Vector:
        return np.concatenate([c.gradient(u[own], zeta[block]) for c, own, block in self._parts()])

    def aligned(self, u: Vector, near: Vector) -> Vector:
        return np.concatenate([chart.aligned(u[own], near[own]) for chart, own, _ in self._parts()])

    def limited(self, u: Vector, trial: Vector) -> Vector:
        return np.concatenate(
            [chart.limited(u[own], trial[own]) for chart, own, _ in self._parts()]
        )

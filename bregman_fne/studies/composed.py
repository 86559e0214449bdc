"""A loss of data @ x, which knows its restriction to a few columns and can estimate its Hessian."""

from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from geometries import ConvexSet
from geometries.toolkit.inputs import Vector, as_array, as_vector

from ..problems.forms import Form
from ..problems.source import Function, Source
from .linear_model import Data

# A change below this share of the largest prediction or slope may be rounding.
_VISIBLE = 1e-8
# A Hessian is kept while no sample's curvature has changed by this share of the mean.
_SAME = 1e-3
# Below this share of nonzeros, gathering their columns costs less than the whole product.
_SPARSE = 0.06


class _Bends:
    """The loss's curvature in each prediction, by secants: exact for a sum of quadratics."""

    def __init__(self) -> None:
        self._values: Vector | None = None
        self._seen: list[tuple[Vector, Vector]] = []

    def see(self, predictions: Vector, slopes: Vector) -> None:
        self._seen = [*self._seen[-1:], (predictions, slopes)]

    def estimate(self) -> Vector | None:
        """None before two points are seen, or if their secants show no sum of convex terms."""
        if len(self._seen) == 2:
            (p, s), (q, t) = self._seen
            moved = np.abs(q - p) > _VISIBLE * np.abs(q).max()
            if ((t - s) * np.sign(q - p) < -_VISIBLE * np.abs(t).max()).any():
                self._values = None
            elif moved.any():
                new = np.maximum((t - s)[moved] / (q - p)[moved], 0.0)
                old = self._values
                values = np.full(q.size, new.mean()) if old is None else old.copy()
                values[moved] = new
                self._values = values if np.isfinite(values).all() else None
        return self._values


class Composed(Source):
    """`loss(data @ x)` returns the value, and its gradient in the predictions."""

    def __init__(self, data: Data, loss: Function) -> None:
        self.data, self.loss = data, loss
        self._use(data.matrix, _Bends())

    def _use(self, matrix: Any, bends: _Bends) -> Self:
        self._matrix, self._bends = matrix, bends
        self._hessian: tuple[Vector, Vector] | None = None
        return self

    def for_run(self, domain: ConvexSet, x0: Any, name: str) -> tuple[Self, Form, Any]:
        _, form, start = super().for_run(domain, x0, name)
        return copy(self)._use(self.data.matrix, _Bends()), form, start

    def value_and_grad(self, x: Vector) -> tuple[float, Vector]:
        matrix, support = self._matrix, np.flatnonzero(x)
        few = support.size < _SPARSE * x.size and not sparse.issparse(matrix)
        predictions = matrix.take(support, axis=1) @ x[support] if few else matrix @ x
        answer = self.loss(predictions.copy())
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise TypeError("loss must return the pair (value, gradient in the predictions)")
        slopes = as_vector(answer[1], matrix.shape[0], "the gradient of loss").copy()
        self._bends.see(predictions, slopes)
        return answer[0], slopes @ matrix

    def restricted(self, entries: NDArray[np.intp]) -> Function:
        matrix = self._matrix
        part = matrix[:, entries] if sparse.issparse(matrix) else matrix.take(entries, axis=1)
        return copy(self)._use(part, self._bends).value_and_grad

    def entries(self) -> int:
        return int(self._matrix.size)

    def hessian(self) -> Vector | None:
        if (bends := self._bends.estimate()) is None:
            return None
        if self._hessian is None or np.abs(bends - self._hessian[0]).max() > _SAME * bends.mean():
            rows = self._matrix * np.sqrt(bends)[:, None]
            self._hessian = bends, as_array(rows.T @ rows, "the Hessian")
        return self._hessian[1]

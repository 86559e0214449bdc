"""A loss of data @ x, which knows its restriction to a few columns and can estimate its Hessian."""

from collections import deque
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from geometries import ConvexSet
from geometries.toolkit.inputs import Vector, as_array, as_vector
from geometries.toolkit.numerics import largest

from ..problems.forms import Form
from ..problems.source import Function, Source
from .linear_model import Data, columns_of

# A change below this share of the largest prediction or slope may be rounding.
_VISIBLE = 1e-8
# A secant joins a point to the likest of so many recent ones, since trials may be wild.
_RECENT = 5
# A Hessian is kept while no sample's curvature has changed by this share of the mean.
_SAME = 1e-3
# Below this share of nonzeros, gathering their columns costs less than the whole product.
_SPARSE = 0.06


def _alike(bends: Vector, others: Vector) -> bool:
    return bool(np.abs(bends - others).max() <= _SAME * bends.mean())


class _Bends:
    """The loss's curvature in each prediction, by secants, and the Hessian that follows.

    They are exact for a sum of quadratics. All of a run's restrictions share them.
    """

    def __init__(self) -> None:
        self._values: Vector | None = None
        self._gram: tuple[NDArray[np.intp], Vector, Vector] | None = None
        self._seen: deque[tuple[Vector, Vector]] = deque(maxlen=_RECENT)

    def gram(self, matrix: Any, entries: NDArray[np.intp] | None, bends: Vector) -> Vector:
        """The Hessian in the sorted `entries`, whose columns these are. The last may lend most."""
        last, self._gram = self._gram, None
        if last and entries is not None and _alike(bends, last[1]):
            places = np.searchsorted(last[0], entries).clip(max=last[0].size - 1)
            new = np.flatnonzero(last[0][places] != entries)
            if 4 * new.size < entries.size:
                H = last[2].take(places, axis=0).take(places, axis=1)
                H[new] = as_array((matrix[:, new] * last[1][:, None]).T @ matrix, "the Hessian")
                H[:, new] = H[new].T
                self._gram = entries, last[1], H
                return H
        rows = matrix * np.sqrt(bends)[:, None]
        H = as_array(rows.T @ rows, "the Hessian")
        self._gram = None if entries is None else (entries, bends, H)
        return H

    def see(self, predictions: Vector, slopes: Vector) -> None:
        self._seen.append((predictions, slopes))

    def estimate(self, near: Vector) -> Vector | None:
        """None before two points are seen, or if their secants show no sum of convex terms."""
        q, t = min(self._seen, key=lambda seen: largest(seen[0] - near))
        visible = _VISIBLE * largest(q)
        others = [(p, s) for p, s in self._seen if largest(q - p) > visible]
        if others and largest(q - near) <= visible:
            p, s = min(others, key=lambda other: largest(other[1] - t))
            moved = np.abs(q - p) > visible
            new = np.maximum((t - s)[moved] / (q - p)[moved], 0.0)
            values = np.full(q.size, new.mean()) if self._values is None else self._values.copy()
            values[moved] = new
            convex = ((t - s) * np.sign(q - p) >= -_VISIBLE * largest(t)).all()
            self._values = values if convex and np.isfinite(values).all() else None
        return self._values


class Composed(Source):
    """`loss(data @ x)` returns the value, and its gradient in the predictions."""

    # The columns that are left, if it is a restriction.
    _entries: NDArray[np.intp] | None = None
    # In a series, the last few points with their answers: one of them is the next run's start.
    _answers: deque[tuple[bytes, tuple[float, Vector]]] | None = None

    def __init__(self, data: Data, loss: Function) -> None:
        self.data, self.loss = data, loss
        self._use(data.matrix, _Bends())

    def _use(self, matrix: Any, bends: _Bends) -> Self:
        self._product, self._bends = matrix, bends
        self.matrix = None if hasattr(matrix, "rmatvec") else matrix
        self._hessian: tuple[Vector, Vector] | None = None
        self._answers = None
        return self

    @property
    def in_series(self) -> bool:
        return self._answers is not None

    def for_run(self, domain: ConvexSet, x0: Any, name: str) -> tuple[Self, Form, Any]:
        _, form, start = super().for_run(domain, x0, name)
        return self if self.in_series else copy(self)._use(self.data.matrix, _Bends()), form, start

    def for_series(self) -> Self:
        twin = copy(self)._use(self.data.matrix, _Bends())
        twin._answers = deque(maxlen=_RECENT)
        return twin

    def value_and_grad(self, x: Vector) -> tuple[float, Vector]:
        if self._answers is None:
            return self._computed(np.ravel(x))
        key = x.tobytes()
        for known, answer in self._answers:
            if known == key:
                return answer
        self._answers.append((key, answer := self._computed(np.ravel(x))))
        return answer

    def _computed(self, x: Vector) -> tuple[float, Vector]:
        matrix, support = self._product, np.flatnonzero(x != 0)
        few = support.size < _SPARSE * x.size and isinstance(matrix, np.ndarray)
        predictions = columns_of(matrix, support) @ x[support] if few else matrix @ x
        answer = self.loss(predictions.copy())
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise TypeError("loss must return the pair (value, gradient in the predictions)")
        slopes = as_vector(answer[1], matrix.shape[0], "the gradient of loss", finite=False).copy()
        if np.isfinite(slopes).all():
            self._bends.see(predictions, slopes)
        with np.errstate(all="ignore"):
            return answer[0], matrix.T @ slopes

    @property
    def can_be_restricted(self) -> bool:
        return self.matrix is not None

    def restricted(self, entries: NDArray[np.intp]) -> Self:
        part = copy(self)._use(columns_of(self.matrix, entries), self._bends)
        part._entries = entries
        return part

    def hessian(self, x: Vector) -> Vector | None:
        if (bends := self._bends.estimate(self.matrix @ x)) is None:
            return None
        if self._hessian is None or not _alike(bends, self._hessian[0]):
            self._hessian = bends, self._bends.gram(self.matrix, self._entries, bends)
        return self._hessian[1]

"""The functions of a worst-case problem, F(x, y) = <y, losses(x)>."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geometries.toolkit.inputs import as_array, as_vector

from .jacobian import Jacobian
from .source import Function


@dataclass(frozen=True)
class Pieces:
    """The losses and their derivatives, offered as the value and gradients of F."""

    losses: Function
    pullback: Function | None
    jacobian: Function | None

    def grad_y(self, x: Any, y: Any) -> Any:
        losses = self.losses(x)
        return losses if np.ndim(y) > 1 else as_vector(losses, None, "losses(x)", finite=False)

    def value(self, x: Any, y: Any) -> float:
        return float(np.vdot(y, self.grad_y(x, y)).real)

    def grad_x(self, x: Any, y: Any) -> Any:
        if self.pullback is not None:
            return self.pullback(x, y)
        assert self.jacobian is not None
        weights, start = as_array(y, "y").ravel(), np.asarray(x)
        matrix = Jacobian.read(self.jacobian(x), weights.size, (start.size,))
        return matrix.pull(weights).reshape(start.shape)

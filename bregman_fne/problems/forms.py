"""The form in which a user holds a player's variables, against the flat vector that solvers use."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from geometries.toolkit.inputs import Vector, as_array, as_vector, is_vector_shaped


@dataclass(frozen=True)
class Form:
    """An array of the given shape. Subclasses hold pytrees and modules."""

    shape: tuple[int, ...]

    @classmethod
    def of_start(cls, start: Any, dim: int, name: str) -> "Form":
        """A matrix keeps its shape; a row, a column or a scalar is a vector."""
        shape = () if start is None else as_array(start, name).shape
        if is_vector_shaped(shape):
            return Form((dim,))
        if math.prod(shape) != dim:
            raise ValueError(
                f"{name} has shape {shape}; it must have {dim} entries, as its set does"
            )
        return Form(shape)

    def flatten(self, data: Any, name: str) -> Vector:
        """The user's point as a finite vector."""
        return as_vector(self.gradient(data, name), None, name)

    def restore(self, z: Vector) -> Any:
        """A copy of `z` in the user's form."""
        return z.reshape(self.shape).copy()

    def argument(self, z: Vector) -> Any:
        """What the problem's functions receive: a copy, which they may overwrite."""
        return z.copy() if len(self.shape) == 1 else self.restore(z)

    def gradient(self, data: Any, name: str) -> Vector:
        """What one of the problem's functions returned, as a vector that nobody else holds."""
        if len(self.shape) == 1:
            return as_vector(data, self.shape[0], name, finite=False).copy()
        array = as_array(data, name)
        if array.shape not in (self.shape, (math.prod(self.shape),)):
            raise ValueError(f"{name} has shape {array.shape}; it must have shape {self.shape}")
        return array.flatten()


def count_entries(data: Any) -> int:
    """How many numbers an array, a nest of arrays or a module's trainable parameters hold."""
    if isinstance(data, Mapping):
        data = list(data.values())
    elif hasattr(data, "named_parameters"):
        data = [p for p in data.parameters() if p.requires_grad]
    if isinstance(data, list | tuple):
        return sum(map(count_entries, data))
    return math.prod(getattr(data, "shape", ()))

"""The form in which a user holds a player's variables, against the flat vector that solvers use."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from geometries import ConvexSet
from geometries.toolkit.inputs import Vector, as_array, as_vector, is_vector_shaped

from .shapes import Layout


@dataclass(frozen=True)
class Form:
    """An array of the given shape. Subclasses hold pytrees and modules."""

    shape: tuple[int, ...]

    @classmethod
    def of_start(cls, start: Any, domain: ConvexSet, name: str) -> "Form":
        """The set's own shape if it has one, or that of a matrix start; else a vector."""
        if domain.point_shape is not None:
            return SetForm(domain.point_shape, domain)
        dim, shape = domain.dim, (domain.dim,) if start is None else as_array(start, name).shape
        if (size := math.prod(shape)) != dim:
            hint = f". To bound every entry alike, write Box(np.full({size}, lower), upper)"
            raise ValueError(
                f"{name} has shape {shape}; it must have length {dim}, the dimension of its set, "
                f"{domain!r}{hint * (dim == 1)}"
            )
        return Form((dim,) if is_vector_shaped(shape) else shape)

    def layout(self, name: str) -> Layout:
        """The arrays that make up a point, which is called `name`."""
        return [(name, self.shape)]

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


@dataclass(frozen=True)
class SetForm(Form):
    """The points of a set that has a shape."""

    domain: ConvexSet

    def restore(self, z: Vector) -> Any:
        return self.domain.to_point(z.copy())

    def argument(self, z: Vector) -> Any:
        return self.restore(z)

    def gradient(self, data: Any, name: str) -> Vector:
        return self.domain.to_vector(data, name, finite=False).copy()


def count_entries(data: Any) -> int:
    """How many numbers an array, a nest of arrays or a module's trainable parameters hold."""
    if isinstance(data, Mapping):
        data = list(data.values())
    elif hasattr(data, "named_parameters"):
        data = [p for p in data.parameters() if p.requires_grad]
    if isinstance(data, list | tuple):
        return sum(map(count_entries, data))
    return math.prod(getattr(data, "shape", ()))

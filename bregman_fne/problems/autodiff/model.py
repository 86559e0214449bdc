"""What the JAX and PyTorch front ends share: flat variables, and one forward pass a point."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from geometries import ConvexSet, Geometry, Reals
from geometries.toolkit.inputs import Vector, as_array, as_vector

from ...engines.arguments import Player, as_geometry, require_callable
from ..forms import Form, count_entries
from ..source import Function, Source

# A forward pass: its output, and the map from weights on the output to gradients.
Pass = tuple[Any, Callable[[Any], list[Vector]]]


class AutodiffModel(Source, ABC):
    """A user's F(params, y) or losses(params), as functions of flat float64 vectors."""

    def __init__(self, F: Function | None, losses: Function | None, params: Any) -> None:
        if (F is None) == (losses is None):
            raise TypeError("give exactly one of F(params, y) and losses=losses(params)")
        require_callable(F if losses is None else losses, "F" if losses is None else "losses")
        self.F, self.losses, self.params = F, losses, params
        self._reset()
        self.structure: Any
        leaves, self.structure = ([], None) if params is None else self.leaves(params)
        self.shapes = [np.shape(leaf) for leaf in leaves]
        self.start = self.flatten(params, "params") if params is not None else None

    @abstractmethod
    def leaves(self, params: Any) -> tuple[list[Any], Any]:
        """The arrays in `params`, and a description of the rest that compares by value."""

    @abstractmethod
    def restore(self, z: Vector) -> Any:
        """A new object like `params` that holds `z`."""

    @abstractmethod
    def forward(self, z: Vector, y: Vector | None) -> Pass:
        """Evaluate F, or the losses if `y` is None."""

    def _reset(self) -> None:
        self._last: tuple[Vector, Any, Pass] | None = None
        self._compiled: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None, "_compiled": None}

    def for_one_run(self) -> Self:
        """A model that one run may use while others run in other threads."""
        return self

    def split(self, z: Any) -> list[Any]:
        """A flat array of any library, cut into the shapes of the leaves."""
        if not self.shapes:
            return [z]
        ends = np.cumsum([math.prod(shape) for shape in self.shapes]).tolist()
        cuts = zip([0, *ends], ends, self.shapes, strict=False)
        return [z[begin:end].reshape(shape) for begin, end, shape in cuts]

    def flatten(self, data: Any, name: str) -> Vector:
        leaves, structure = self.leaves(data)
        shapes = [np.shape(leaf) for leaf in leaves]
        if not leaves or structure != self.structure or shapes != self.shapes:
            raise ValueError(
                f"{name} holds arrays of shapes {shapes}; it must have the structure of params, "
                f"whose shapes are {self.shapes}, and at least one array"
            )
        return as_vector(
            np.concatenate([as_array(leaf, name).ravel() for leaf in leaves]), None, name
        )

    def _pass(self, z: Vector, y: Vector | None) -> Pass:
        last = self._last
        if last is None or not (
            np.array_equal(z, last[0]) and (y is None or np.array_equal(y, last[1]))
        ):
            self._last = last = z, y, self.forward(z, y)
        return last[2]

    def value(self, z: Vector, y: Vector | None = None) -> Any:
        return self._pass(z, y)[0]

    def pullback(self, z: Vector, y: Vector) -> Vector:
        output, backward = self._pass(z, None)
        return backward(y.reshape(output.shape))[0]

    def grad_x(self, z: Vector, y: Vector) -> Vector:
        return self._pass(z, y)[1](None)[0]

    def grad_y(self, z: Vector, y: Vector) -> Vector:
        return self._pass(z, y)[1](None)[1]

    def geometry(self, x: Player | None) -> Geometry:
        """The geometry of the flat parameters, which the user gave as `x`."""
        if x is None and self.start is None:
            raise TypeError("give x, the set of the flattened parameters, or params, or both")
        geometry = as_geometry(Reals(count_entries(self.start)) if x is None else x, "x")
        if self.start is not None and self.start.size != geometry.domain.dim:
            raise ValueError(
                f"the parameters hold {self.start.size} numbers, but x is a set of dimension "
                f"{geometry.domain.dim}; make them match"
            )
        return geometry

    def for_run(self, domain: ConvexSet, x0: Any, name: str) -> tuple[Self, Form, Any]:
        model = self.for_one_run()
        if self.params is None:
            plain = isinstance(x0, list | tuple) and all(map(np.isscalar, x0))
            if x0 is None or plain or np.isscalar(x0):
                return model, Form((domain.dim,)), x0
            model = type(self)(self.F, self.losses, x0)
        model.geometry(domain)
        return model, ModelForm((domain.dim,), model), model.start if x0 is None else x0


@dataclass(frozen=True)
class ModelForm(Form):
    """The form of a model's parameters. A flat vector is accepted in their place."""

    model: AutodiffModel

    def flatten(self, data: Any, name: str) -> Vector:
        if isinstance(data, np.ndarray) and data.shape == self.shape:
            return super().flatten(data, name)
        return self.model.flatten(data, name)

    def restore(self, z: Vector) -> Any:
        return self.model.restore(z.copy())

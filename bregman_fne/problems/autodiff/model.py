"""What the JAX and PyTorch front ends share: flat variables, and one forward pass a point."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, Self

import numpy as np

from geometries import ConvexSet, Geometry, Reals
from geometries.sets.base import axis
from geometries.toolkit.inputs import Vector, as_array, as_vector

from ...engines.arguments import as_geometry, is_player, require_callable
from ..forms import Form
from ..shapes import Layout, blocks, require_fit
from ..source import Function, Source
from .leaves import Leaf, geometry_by_name

# A forward pass: its output, and the map from weights on the output to gradients.
Pass = tuple[Any, Callable[[Any], list[Any]]]
# What the function is, under the name of its argument.
Role = Literal["F", "losses", "constraints", "value"]

# The two modes must agree to this fraction of their terms,
_AGREEMENT = 1e-9
# or to this many of their rounding errors. So must the imaginary part of a real number be.
_ROUNDING_ERRORS = 100.0

INDEPENDENT = (
    "{} does not depend on the parameters that it receives; compute it from its first argument, "
    "not from the original model or arrays, and without detaching them"
)
IN_TRAINING = (
    "the model is in training mode, so its dropout or batch normalisation makes it another "
    "function than the one that you will use; call eval() on it first"
)


class AutodiffModel(Source, ABC):
    """A user's function of parameters, and perhaps of y, as functions of NumPy arrays.

    It runs in the precision, and on the device, of the parameters.

    Attributes
    ----------
    params, leaves, structure
        The parameters, taken apart. Without them the function takes one array, in any shape.
    originals, start
        The variables among the user's own parameters, and a run's first values, end to end.
    takes_batches
        Whether the function takes a batch last, and returns a number for each of its samples.
    """

    def __init__(
        self, function: Function, role: Role, params: Any, takes_batches: bool = False
    ) -> None:
        require_callable(function, role)
        self.function, self.role, self.takes_batches = function, role, takes_batches
        self._adopt(params, "params")

    @abstractmethod
    def take_apart(self, tree: Any) -> tuple[list[Leaf], Any]:
        """The leaves of `tree`, and whatever is needed to put it together again."""

    @abstractmethod
    def restore(self, z: Vector) -> Any:
        """A new object like `params` that holds `z`."""

    @abstractmethod
    def forward(self, z: Any, y: Any, *batch: Any) -> Pass:
        """Evaluate the function; `y` is None unless it is F. Nobody may change `z` afterwards."""

    @abstractmethod
    def seeded(self, seed: int) -> AbstractContextManager[None]:
        """A context in which dropout and a loader's shuffling draw from this seed."""

    @abstractmethod
    def frozen(self) -> Self:
        """The model in evaluation mode, with the statistics that its passes have left."""

    @abstractmethod
    def in_mode_of(self, other: Self) -> Self:
        """The model with each layer in the mode, training or evaluation, that it has in `other`."""

    @abstractmethod
    def columns(self, z: Any) -> Any:
        """The real output's derivative in each entry of `z`, which has just been evaluated."""

    def as_numpy(self, value: Any) -> Any:
        """A leaf as NumPy can read it."""
        return value

    def _adopt(self, params: Any, name: str) -> None:
        self._reset()
        self.params = params
        self.leaves: list[Leaf]
        self.structure: Any
        self.leaves, self.structure = ([], None) if params is None else self.take_apart(params)
        self.originals = self.variables
        self.start = None if params is None else self._join(self.variables, name)

    def _reset(self) -> None:
        self._last: tuple[Any, Any, Pass] | None = None
        # What the library has prepared for this run.
        self._prepared: Any = None
        self._columns: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None, "_prepared": None, "_columns": None}

    def close(self) -> None:
        self._reset()

    @property
    def is_scalar(self) -> bool:
        return self.role in ("F", "value") and not self.takes_batches

    @property
    def variables(self) -> list[Leaf]:
        return [leaf for leaf in self.leaves if leaf.trains]

    def split(self, z: Any) -> list[Any]:
        """A flat array of any library, cut into the shapes of the variables."""
        shapes = [leaf.shape for leaf in self.variables]
        ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
        cuts = zip([0, *ends], ends, shapes, strict=False)
        return [z[begin:end].reshape(shape) for begin, end, shape in cuts]

    def _join(self, variables: list[Leaf], name: str) -> Vector:
        if not variables:
            raise ValueError(f"{name} has nothing to train; it must hold at least one array")
        parts = (as_array(self.as_numpy(v.value), f"{name} {v.name}".strip()) for v in variables)
        return as_vector(np.concatenate([part.ravel() for part in parts]), None, name)

    def _start_from(self, x0: Any, name: str) -> None:
        """Take the variables of the tree `x0`, and its fixed leaves too if it has them all."""
        leaves, structure = self.take_apart(x0)
        given, paths = {leaf.path: leaf for leaf in leaves}, [leaf.path for leaf in self.leaves]
        wanted = {leaf.name: leaf.shape for leaf in self.variables}
        found = [given[leaf.path] for leaf in self.variables if leaf.path in given]
        if {leaf.name: leaf.shape for leaf in found} != wanted or given.keys() - set(paths):
            held = {leaf.name: leaf.shape for leaf in leaves if leaf.trains}
            raise ValueError(
                f"{name} holds arrays of shapes {held}; it must have the structure of params, "
                f"whose shapes are {wanted}"
            )
        self.start = self._join(found, name)
        if type(x0) is type(self.params) and list(given) == paths:
            pairs = zip(leaves, self.leaves, strict=True)
            self.leaves = [replace(new, trains=old.trains) for new, old in pairs]
            self.params, self.structure = x0, structure

    def geometry(self, x: Any) -> Geometry:
        """The geometry of the flat variables, which the user gave as `x`."""
        if self.start is None:
            if x is None:
                raise TypeError("give x, the set of the flattened parameters, or params, or both")
            return as_geometry(x, "x, without params,")
        if x is None or is_player(x):
            size = self.start.size
            geometry = as_geometry(Reals(size) if x is None else x, "x", size)
        else:
            geometry = geometry_by_name(self.take_apart(x)[0], self.variables)
        if self.start.size != geometry.domain.dim:
            raise ValueError(
                f"the parameters hold {self.start.size} numbers, but x is a set of dimension "
                f"{geometry.domain.dim}; make them match"
            )
        require_fit(self.layout(), geometry.domain, None)
        for part in blocks(geometry.domain):
            if np.iscomplexobj(part.to_point(np.zeros(part.dim))):
                raise TypeError(
                    f"x holds {part!r}, whose points are complex, but params are real; leave out "
                    "params and make that set all of x, so that the function receives its points"
                )
        return geometry

    def layout(self) -> Layout:
        return [(f"the parameter {leaf.name}".strip(), leaf.shape) for leaf in self.variables]

    def for_run(self, domain: ConvexSet, x0: Any, name: str) -> tuple[Self, Form, Any]:
        model = copy.copy(self)
        if self.params is None:
            plain = isinstance(x0, list | tuple) and all(map(np.isscalar, x0))
            if x0 is None or plain or np.isscalar(x0) or domain.point_shape:
                start = self.as_numpy(x0)
                return model, Form.of_start(start, domain, name), start
            model._adopt(x0, name)
            model.geometry(domain)
        elif isinstance(x0, np.ndarray) and x0.shape == (domain.dim,):
            model.start = as_vector(x0, domain.dim, name)
        elif x0 is not None:
            model._start_from(x0, name)
        return model, ModelForm((domain.dim,), model), model.start

    def _pass(self, z: Any, y: Any) -> Pass:
        last = self._last
        if last is None or not (
            np.array_equal(z, last[0]) and (y is None or np.array_equal(y, last[1]))
        ):
            self._last = last = z, y, self.forward(z, y)
        return last[2]

    def value(self, z: Any, y: Any = None) -> Any:
        output = self._pass(z, y)[0]
        if not np.iscomplexobj(output):
            return output
        # A product of Hermitian matrices has a real trace, but for its rounding.
        rounding = max(_AGREEMENT, _ROUNDING_ERRORS * self.precision)
        if not np.abs(output.imag).max() > rounding * max(np.abs(output).max(), np.abs(z).max()):
            return output.real
        if self.role == "losses" and output.ndim > 1:
            return output
        raise TypeError(
            f"{self.role} returned a complex number; return its real part, or the real and "
            "imaginary parts as separate entries"
        )

    def losses(self, z: Any) -> Any:
        return self.value(z)

    def pullback(self, z: Any, y: Any) -> Any:
        output, backward = self._pass(z, None)
        weights = y if np.iscomplexobj(output) else y.real
        return backward(weights.reshape(output.shape).astype(output.dtype))[0]

    def jacobian(self, z: Any) -> Any:
        """By a pass for each output, or for each variable if those are far fewer."""
        output = self._pass(z, None)[0]
        if output.size > 4 * z.size and not (np.iscomplexobj(z) or np.iscomplexobj(output)):
            # Some operations can be differentiated only once.
            with suppress(RuntimeError, ValueError, TypeError):
                columns = self.columns(z).reshape(z.size, -1)
                if self._agrees_with_pullback(columns, z, output.shape):
                    return columns.T.reshape(-1, *z.shape)
        return np.array([self.pullback(z, axis(output.size, k, 1.0)) for k in range(output.size)])

    def _agrees_with_pullback(self, columns: Any, z: Any, shape: tuple[int, ...]) -> bool:
        """A second differentiation may cut the graph without a word, or make a NaN of a zero."""
        weights = np.random.default_rng(0).standard_normal(shape)
        terms = columns * weights.ravel()
        miss = terms.sum(axis=1) - self.pullback(z, weights).ravel()
        rounding = max(_AGREEMENT, _ROUNDING_ERRORS * self.precision)
        return bool((np.abs(miss) <= rounding * np.abs(terms).sum(axis=1)).all())

    def sibling(self, function: Function) -> Self:
        """The model of another function of the same parameters, whose output is a vector."""
        return type(self)(function, "constraints", self.params)

    def grad_x(self, z: Any, y: Any = None) -> Any:
        return self._pass(z, y)[1](None)[0]

    def grad_y(self, z: Any, y: Any) -> Any:
        return self._pass(z, y)[1](None)[1]

    def value_and_grad(self, z: Any) -> tuple[Any, Any]:
        return self.value(z), self.grad_x(z)


class Holder(Protocol):
    """What knows the form of the parameters."""

    def restore(self, z: Vector) -> Any: ...

    def layout(self) -> Layout: ...


@dataclass(frozen=True)
class ModelForm(Form):
    """The form of a model's parameters. Its functions take and return flat vectors."""

    model: Holder

    def restore(self, z: Vector) -> Any:
        return self.model.restore(z.copy())

    def layout(self, name: str) -> Layout:
        return self.model.layout()

"""The JAX front end."""

import copy
import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import Vector

from . import jax_trees
from .jax_modes import Precision
from .leaves import Leaf
from .model import IN_TRAINING, INDEPENDENT, AutodiffModel, Pass
from .torch import seeded

# A zero gradient is tried again at random points of these sizes.
_SIZES = (1e-6, 1e-3, 1.0, 1.0, 1.0, 1e3, 1e6)


def _jax() -> Any:
    return require("jax", "jax")


def _as_input(leaf: Any) -> Any:
    """A batch's leaf as an array that JAX takes. Text, which only `groups` can use, is left out."""
    array = leaf if isinstance(leaf, _jax().Array) else np.asarray(leaf)
    return None if isinstance(array, np.ndarray) and array.dtype.kind in "OSU" else array


@dataclass
class _Prepared:
    """What one run keeps between its passes.

    Attributes
    ----------
    dtype, device
        Those in which the flat variables are handed over.
    carried
        The fixed leaves of a model in training, which each pass renews; else None.
    by_shape
        What evaluates the function, for each shape of batch.
    """

    precision: Precision
    dtype: Any
    device: Any
    carried: list[Any] | None
    by_shape: dict[Any, Callable[..., Any]] = field(default_factory=dict)
    is_eager: bool = False

    def handed_over(self, z: Any) -> Any:
        if z is None:
            return None
        z = z if np.iscomplexobj(z) else z.astype(self.dtype, copy=False)
        return z if self.device is None else _jax().device_put(z, self.device)


class JaxModel(AutodiffModel):
    """Results come back as pytrees of NumPy arrays, which keep their precision in any setting."""

    def _reset(self) -> None:
        _jax()
        super()._reset()

    def take_apart(self, tree: Any) -> tuple[list[Leaf], Any]:
        return jax_trees.take_apart(tree)

    @property
    def _dtypes(self) -> list[Any]:
        return jax_trees.dtypes_of([leaf.value for leaf in self.variables] or [0.0])

    @property
    def precision(self) -> float:
        return max(float(_jax().numpy.finfo(dtype).eps) for dtype in self._dtypes)

    def seeded(self, seed: int) -> AbstractContextManager[None]:
        """JAX draws from keys, but its users often load their data with PyTorch."""
        return seeded(seed) if "torch" in sys.modules else nullcontext()

    def frozen(self) -> Self:
        if not jax_trees.is_in_training(self.params):
            return self
        fixed = [leaf.value for leaf in self.leaves if not leaf.trains]
        found = iter(self._prepared.carried if self._prepared else fixed)
        values = [leaf.value if leaf.trains else next(found) for leaf in self.leaves]
        module = jax_trees.put_together(self.structure, values)
        module.eval()
        return self._holding(module)

    def in_mode_of(self, other: Self) -> Self:
        if not jax_trees.is_in_training(other.params):
            return self
        values = [leaf.value for leaf in self.leaves]
        return self._holding(jax_trees.put_together(other.structure, values))

    def _holding(self, module: Any) -> Self:
        twin = copy.copy(self)
        leaves, twin.structure = self.take_apart(module)
        pairs = zip(leaves, self.leaves, strict=True)
        twin.params, twin.leaves = module, [replace(new, trains=old.trains) for new, old in pairs]
        return twin

    def restore(self, z: Vector) -> Any:
        return self._tree(z, [leaf.value for leaf in self.leaves if not leaf.trains])

    def _tree(self, z: Any, fixed: list[Any]) -> Any:
        if self.params is None:
            return z
        pairs = zip(self.split(z), self._dtypes, strict=True)
        variables, others = iter([part.astype(dtype) for part, dtype in pairs]), iter(fixed)
        values = [next(variables if leaf.trains else others) for leaf in self.leaves]
        return jax_trees.put_together(self.structure, values)

    def close(self) -> None:
        if self._prepared and self._prepared.is_eager:
            self._prepared.precision.part_from_users()
        super().close()

    def _output(self, batch: Any, carried: Any, z: Any, *y: Any) -> tuple[Any, Any]:
        """The function's output, and what has become of the `carried` leaves."""
        jnp = _jax().numpy
        fixed = [jax_trees.on_device(leaf.value) for leaf in self.leaves if not leaf.trains]
        params = self._tree(z, carried or fixed)
        found = jnp.asarray(self.function(params, *y, *batch))
        if self.is_scalar and found.size != 1:
            raise ValueError(f"{self.role} returned shape {found.shape}; it must be one number")
        if not jnp.iscomplexobj(found):
            found = found.astype(jnp.promote_types(found.dtype, np.float32))
        if carried is not None:
            carried = [leaf.value for leaf in self.take_apart(params)[0] if not leaf.trains]
        return found.reshape(()) if self.is_scalar else found, carried

    def _evaluate(self, z: Any, y: Any, batch: Any, carried: Any) -> tuple[Any, Any, Any]:
        """The output; a scalar's gradients, or else what pulls back; and the carried leaves."""
        function, point = partial(self._output, batch, carried), (z,) if y is None else (z, y)
        output, pull, carried = _jax().vjp(function, *point, has_aux=True)
        return output, pull(_jax().numpy.ones_like(output)) if self.is_scalar else pull, carried

    def columns(self, z: Any) -> Any:
        jax, prepared = _jax(), self._prepared

        def transposed(z: Any) -> Any:
            # The pullback is linear, and its own pullback needs no rule for the forward mode.
            output, pull, _ = self._evaluate(z, None, (), None)
            return jax.jacrev(lambda weights: pull(weights)[0].ravel())(output)

        if self._columns is None and not prepared.is_eager:
            with prepared.precision.tracing():
                self._columns = jax.jit(transposed).lower(prepared.handed_over(z)).compile()
        with prepared.precision.running():
            return np.asarray((self._columns or transposed)(prepared.handed_over(z)))

    def _compile(self, *arguments: Any) -> Callable[..., Any]:
        """`_evaluate` as executables, which hold on to no trace."""
        jax, found = _jax(), {}

        def ahead(*arguments: Any) -> tuple[Any, list[Any], Any]:
            output, rest, carried = self._evaluate(*arguments)
            leaves, found["structure"] = jax.tree_util.tree_flatten(rest)
            return output, leaves, carried

        traced = jax.jit(ahead).trace(*arguments)
        self._prepared.precision.refuse_draws_in(traced.jaxpr, self.role)
        forward = traced.lower().compile()
        if self.is_scalar:
            return forward  # type: ignore[no-any-return]
        output, leaves, _ = forward(*arguments)
        back = jax.jit(lambda leaves, weights: found["structure"].unflatten(leaves)(weights))
        backward = back.lower(leaves, np.asarray(output)).compile()
        found.clear()

        def evaluate(*arguments: Any) -> tuple[Any, Any, Any]:
            output, leaves, carried = forward(*arguments)
            return output, partial(backward, leaves), carried

        return evaluate

    def _prepare(self) -> _Prepared:
        carried = None
        if jax_trees.is_in_training(self.params):
            if self.takes_batches:
                carried = [leaf.value for leaf in self.leaves if not leaf.trains]
            else:
                warnings.warn(IN_TRAINING, stacklevel=2)
        dtype = np.dtype(float if np.float64 in self._dtypes else np.float32)
        arrays = (leaf.value for leaf in self.variables if isinstance(leaf.value, _jax().Array))
        device = next((array.device for array in arrays if array.committed), None)
        return _Prepared(Precision(dtype == np.float64), dtype, device, carried)

    def _evaluator(self, z: Any, y: Any, batch: Any) -> Callable[..., Any]:
        """A compiled `_evaluate`, if the function can be compiled."""
        prepared, errors = self._prepared, _jax().errors
        with prepared.precision.running():
            point = prepared.handed_over(z), prepared.handed_over(y)
        if not (prepared.is_eager or _jax().config.jax_disable_jit):
            # Control flow and indexing by values cannot be compiled, but can be differentiated.
            with suppress(errors.JAXTypeError, errors.JAXIndexError), prepared.precision.tracing():
                return self._compile(*point, batch, prepared.carried)
        prepared.is_eager = True
        output = partial(self._evaluate, *point, batch, prepared.carried)
        prepared.precision.refuse_draws_by(lambda: output()[0], self.role)
        return self._evaluate

    def _run(self, z: Any, y: Any, batch: Any) -> Pass:
        prepared = self._prepared
        batch = _jax().tree.map(_as_input, batch)
        leaves, structure = _jax().tree.flatten(batch)
        shape = structure, *((leaf.shape, leaf.dtype) for leaf in leaves)
        if shape not in prepared.by_shape:
            prepared.by_shape[shape] = self._evaluator(z, y, batch)
        with prepared.precision.running():
            point = prepared.handed_over(z), prepared.handed_over(y)
            output, rest, prepared.carried = prepared.by_shape[shape](
                *point, batch, prepared.carried
            )

        def backward(weights: Any) -> list[Any]:
            with prepared.precision.running():
                parts = rest if weights is None else rest(np.conj(weights).astype(output.dtype))
            # JAX's gradient in a complex variable is the conjugate of the direction of ascent.
            return [np.conj(np.asarray(part)) for part in parts]

        return np.asarray(output), backward

    def _responds(self, z: Any, y: Any, batch: Any, rng: np.random.Generator) -> bool:
        carried = self._prepared.carried
        output, backward = self._run(z, y, batch)
        self._prepared.carried = carried
        return bool(backward(rng.random(output.shape) if not self.is_scalar else None)[0].any())

    def forward(self, z: Any, y: Any, *batch: Any) -> Pass:
        if self._prepared is None:
            self._prepared, rng = self._prepare(), np.random.default_rng(0)
            others = (
                (
                    z + size * rng.standard_normal(z.shape),
                    y if y is None else y + rng.random(y.shape),
                )
                for size in _SIZES
            )
            if not any(self._responds(*point, batch, rng) for point in chain([(z, y)], others)):
                raise ValueError(INDEPENDENT.format(self.role))
        return self._run(z, y, batch)

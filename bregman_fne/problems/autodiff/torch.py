"""The PyTorch front end."""

import copy
import functools
from typing import Any, Self

import numpy as np

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import Vector

from .model import AutodiffModel, Pass


def _torch() -> Any:
    return require("torch", "torch")


def _trees() -> Any:
    return require("torch.utils._pytree", "torch")


def _trainable(module: Any) -> dict[str, Any]:
    return {name: p for name, p in module.named_parameters() if p.requires_grad}


def _widen(_mode: Any, function: Any, _types: Any, args: Any = (), kwargs: Any = None) -> Any:
    """Call `function`, casting float32 tensors to float64 where the two meet."""
    torch, name, kwargs = _torch(), getattr(function, "__name__", ""), kwargs or {}
    kinds = {getattr(a, "dtype", None) for a in (*args, *kwargs.values()) if torch.is_tensor(a)}
    if {torch.float32, torch.float64} <= kinds and "out" not in kwargs:

        def cast(a: Any) -> Any:
            return a.double() if torch.is_tensor(a) and a.dtype == torch.float32 else a

        in_place = name.startswith(("__i", "__set")) or (name[-1:] == "_" and name[-2:] != "__")
        if not in_place:
            args, kwargs = map(cast, args), {key: cast(a) for key, a in kwargs.items()}
    return function(*args, **kwargs)


@functools.cache
def _widening() -> Any:
    """A mode under which the user's float32 data works with our float64 parameters."""
    return type("Widening", (_torch().overrides.TorchFunctionMode,), {"__torch_function__": _widen})


class TorchModel(AutodiffModel):
    """Parameters are a tensor, a pytree of tensors, or a module, which is never changed."""

    def _reset(self) -> None:
        self._is_module = isinstance(self.params, _torch().nn.Module)
        super()._reset()

    def for_one_run(self) -> Self:
        return copy.copy(self)

    def leaves(self, params: Any) -> tuple[list[Any], Any]:
        torch = _torch()
        tree = _trainable(params) if isinstance(params, torch.nn.Module) else params
        leaves, structure = _trees().tree_flatten(tree)
        arrays = [t.detach().cpu().double().numpy() if torch.is_tensor(t) else t for t in leaves]
        return arrays, structure

    def restore(self, z: Vector) -> Any:
        if self._is_module:
            return self._load(copy.deepcopy(self.params).cpu().double(), z)
        tensors = any(map(_torch().is_tensor, _trees().tree_leaves(self.params)))
        return self._tree(_torch().from_numpy(z) if tensors else z)

    def _tree(self, flat: Any) -> Any:
        return (
            flat
            if self.structure is None
            else _trees().tree_unflatten(self.split(flat), self.structure)
        )

    def _load(self, module: Any, z: Vector) -> Any:
        torch = _torch()
        with torch.no_grad():
            for p, part in zip(
                _trainable(module).values(), self.split(torch.tensor(z)), strict=True
            ):
                p.copy_(part)
        return module

    def forward(self, z: Vector, y: Vector | None) -> Pass:
        torch = _torch()
        with torch.enable_grad():
            if self._is_module:
                self._compiled = self.restore(z) if self._compiled is None else self._compiled
                params = self._load(self._compiled, z)
                inputs = list(_trainable(params).values())
            else:
                inputs = [torch.tensor(z, requires_grad=True)]
                params = self._tree(inputs[0])
            others = [] if y is None else [torch.tensor(y, requires_grad=True)]
            function = self.losses or self.F
            assert function is not None
            with _widening()():
                output = function(params, *others)
        if not torch.is_tensor(output) or not output.requires_grad:
            raise TypeError("the function must return a tensor computed from its arguments")

        def backward(weights: Vector | None) -> list[Vector]:
            seed = torch.ones_like(output) if weights is None else torch.tensor(weights)
            parts = torch.autograd.grad(
                output, inputs + others, seed, retain_graph=True, materialize_grads=True
            )
            arrays = [part.numpy() for part in parts]
            return [
                np.concatenate([a.ravel() for a in arrays[: len(inputs)]]),
                *arrays[len(inputs) :],
            ]

        return output.detach().numpy(), backward if y is None else functools.cache(backward)

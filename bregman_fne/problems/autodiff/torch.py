"""The PyTorch front end."""

import copy
import functools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import Vector

from .leaves import Leaf, path_of
from .model import IN_TRAINING, INDEPENDENT, AutodiffModel, Pass
from .torch_mode import Interceptor


def _torch() -> Any:
    return require("torch", "torch")


def _trees() -> Any:
    return require("torch.utils._pytree", "torch")


def _trains(leaf: Any) -> bool:
    """Any number does, unless it is a frozen parameter or a truth value."""
    torch = _torch()
    if isinstance(leaf, torch.nn.Parameter):
        return bool(leaf.requires_grad)
    if torch.is_tensor(leaf):
        return bool(leaf.dtype != torch.bool)
    return isinstance(leaf, int | float | complex | np.number | np.ndarray) and (
        np.asarray(leaf).dtype != bool
    )


def _copy_of(module: Any) -> Any:
    """A float64 copy on the CPU. Pruning leaves tensors that `deepcopy` would refuse."""
    torch, held = _torch(), (t for part in module.modules() for t in vars(part).values())
    derived = {id(t): t.detach().double() for t in held if torch.is_tensor(t) and not t.is_leaf}
    return copy.deepcopy(module, derived).cpu().double()


def _refresh(module: Any) -> None:
    """Recompute the weights that pruning and weight normalisation derive from parameters."""
    kinds = require("torch.nn.utils.prune", "torch").BasePruningMethod
    kinds |= require("torch.nn.utils.weight_norm", "torch").WeightNorm
    for part in module.modules():
        for hook in part._forward_pre_hooks.values():
            if isinstance(hook, kinds):
                hook(part, None)


def _gradients(output: Any, inputs: list[Any], seed: Any, interceptor: Interceptor) -> Any:
    """The gradient for each of `inputs`; None for one that `output` does not depend on."""
    autograd = _torch().autograd
    try:
        return autograd.grad(output, inputs, seed, retain_graph=True, allow_unused=True)
    except RuntimeError:
        # A checkpoint runs the forward pass again, and `grad` would leave the mode while it does.
        with interceptor.mode():
            engine = autograd.Variable._execution_engine
            return engine.run_backward((output,), (seed,), True, False, tuple(inputs), True, False)


@dataclass
class _Prepared:
    """One run's working copy of a module, and whether its first pass has been examined."""

    module: Any
    examined: bool = False
    # The last output, and the tensors to differentiate it by.
    graph: Any = None


class TorchModel(AutodiffModel):
    """Parameters are a tensor, a pytree of tensors, or a module, which is never changed."""

    def _reset(self) -> None:
        _torch()
        super()._reset()

    def take_apart(self, tree: Any) -> tuple[list[Leaf], Any]:
        if isinstance(tree, _torch().nn.Module):
            return [
                Leaf(path_of([n]), p, p.requires_grad) for n, p in tree.named_parameters()
            ], None
        pairs, structure = _trees().tree_flatten_with_path(tree)
        return [Leaf(path_of(keys), leaf, _trains(leaf)) for keys, leaf in pairs], structure

    def as_numpy(self, value: Any) -> Any:
        if not _torch().is_tensor(value):
            return value
        value = value.detach().cpu().resolve_conj()
        return (value if value.is_complex() else value.double()).numpy()

    @property
    def _is_module(self) -> bool:
        return self.params is not None and self.structure is None

    def restore(self, z: Vector) -> Any:
        torch = _torch()
        if self._is_module:
            with torch.inference_mode(False), torch.no_grad():
                return self._load(_copy_of(self.params), z)[0]
        tensors = any(torch.is_tensor(leaf.value) for leaf in self.leaves)
        return self._tree(self.split(torch.from_numpy(z) if tensors else z))

    def _tree(self, variables: list[Any]) -> Any:
        def fixed(value: Any) -> Any:
            if isinstance(value, _torch().nn.Parameter) and value.is_floating_point():
                return copy.deepcopy(value).cpu().double().requires_grad_(False)
            return value

        parts = iter(variables)
        values = [next(parts) if leaf.trains else fixed(leaf.value) for leaf in self.leaves]
        return _trees().tree_unflatten(values, self.structure)

    def _load(self, module: Any, z: Vector) -> tuple[Any, list[Any]]:
        """`module` holding `z`, and its variables."""
        torch, pairs = _torch(), zip(module.parameters(), self.leaves, strict=True)
        variables = [p for p, leaf in pairs if p.requires_grad_(leaf.trains).requires_grad]
        with torch.no_grad():
            for p, part in zip(variables, self.split(torch.tensor(z)), strict=True):
                p.copy_(part)
        _refresh(module)
        return module, variables

    def _arguments(self, z: Any) -> tuple[Any, list[Any], list[Any]]:
        """The function's first argument, its variables, and the tensors to differentiate by."""
        if self._is_module:
            module, variables = self._load(self._prepared.module, z)
            return module, variables, variables
        flat = _torch().tensor(z, requires_grad=True)
        if self.params is None:
            return flat, [], [flat]
        return self._tree(variables := self.split(flat)), variables, [flat]

    def forward(self, z: Any, y: Any) -> Pass:
        torch = _torch()
        with torch.inference_mode(False), torch.enable_grad():
            self._prepared = self._prepared or _Prepared(self._is_module and _copy_of(self.params))
            params, variables, inputs = self._arguments(z)
            others = [] if y is None else [torch.tensor(y, requires_grad=True)]
            pairs = zip(self.originals, variables, strict=True)
            interceptor = Interceptor({id(old.value): new for old, new in pairs})
            with interceptor.mode():
                output = self.function(params, *others)
                if isinstance(output, list | tuple) and any(map(torch.is_tensor, output)):
                    output = torch.stack([torch.as_tensor(part).squeeze() for part in output])
            if not torch.is_tensor(output):
                raise TypeError(f"{self.role} must return a tensor computed from its arguments")
            output = interceptor.current(output)
            if self.is_scalar and output.numel() != 1:
                raise ValueError(
                    f"{self.role} returned shape {tuple(output.shape)}; it must be one number"
                )
            self._prepared.graph = output, inputs
            if not self._prepared.examined:
                self._examine(output, inputs, interceptor)
                if interceptor.in_training:
                    warnings.warn(IN_TRAINING, stacklevel=2)

        def backward(weights: Vector | None) -> list[Any]:
            with torch.inference_mode(False):
                seed = torch.ones_like(output) if weights is None else torch.tensor(weights)
                wanted = inputs + others
                found = [None] * len(wanted)
                if output.requires_grad:
                    found = _gradients(output, wanted, seed, interceptor)
            arrays = [
                np.zeros(tensor.shape) if part is None else part.to_dense().resolve_conj().numpy()
                for tensor, part in zip(wanted, found, strict=True)
            ]
            if self._is_module:
                arrays[: len(inputs)] = [np.concatenate([a.ravel() for a in arrays[: len(inputs)]])]
            return arrays

        return output.detach().resolve_conj().numpy(), backward if y is None else functools.cache(
            backward
        )

    def columns(self, z: Any) -> Any:
        torch, (output, inputs) = _torch(), self._prepared.graph
        with torch.inference_mode(False), torch.enable_grad():
            # The pullback is linear in its weights, so its own pullback is the forward mode.
            seed = torch.zeros_like(output, requires_grad=True)
            parts = torch.autograd.grad(
                output, inputs, seed, create_graph=True, materialize_grads=True
            )
            entries = torch.cat([part.to_dense().ravel() for part in parts])
            found = [torch.autograd.grad(e, seed, retain_graph=True)[0].numpy() for e in entries]
        return np.array(found)

    def _examine(self, output: Any, inputs: list[Any], interceptor: Interceptor) -> None:
        """Refuse a function that is differentiable through the originals, or not through ours."""
        if not output.requires_grad:
            raise TypeError(INDEPENDENT.format(self.role))
        own = [v for v in self.originals if getattr(v.value, "requires_grad", False)]
        tensors, seed = [v.value for v in own], _torch().ones_like(output)
        parts = _gradients(output, tensors + inputs, seed, interceptor)
        for leaf, part in zip(own, parts, strict=False):
            if part is not None:
                raise ValueError(
                    f"{self.role} uses the original parameter {leaf.name!r}, not the copy that it "
                    "receives, so that part could not be trained; compute everything from its "
                    "first argument, and detach() what is meant to be a constant"
                )
        if all(part is None for part in parts):
            raise ValueError(INDEPENDENT.format(self.role))
        self._prepared.examined = True

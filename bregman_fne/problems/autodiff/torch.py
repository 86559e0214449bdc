"""The PyTorch front end."""

import copy
import functools
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import Vector

from .leaves import Leaf, path_of
from .model import IN_TRAINING, INDEPENDENT, AutodiffModel, Pass
from .torch_trees import leaves_by_path, rebuilt

# PyTorch has no class of error for a mix of precisions, and words it in several ways.
_MIXED = re.compile(r"(?=.*(double|float64))(?=.*(float(?!64)|half))", re.IGNORECASE | re.DOTALL)
# The process that imported this module. Any other is a fork of it.
_IMPORTED_BY = os.getpid()


def _torch() -> Any:
    return require("torch", "torch")


class Kind(NamedTuple):
    """Where a tensor is, and in what precision."""

    dtype: Any
    device: Any

    def tensor(self, data: Any) -> Any:
        """A new tensor of this kind."""
        dtype = self.dtype.to_complex() if np.iscomplexobj(data) else self.dtype
        return _torch().tensor(data, dtype=dtype, device=self.device)


def kinds_of(values: list[Any]) -> list[Kind]:
    """That of each array of floats. Other numbers follow the first such, or else are float64."""
    torch = _torch()

    def own(value: Any) -> Kind | None:
        if isinstance(value, np.ndarray | np.floating):
            value = torch.from_numpy(np.zeros(0, value.dtype))
        is_float = torch.is_tensor(value) and value.is_floating_point()
        return Kind(value.dtype, value.device) if is_float else None

    kinds = list(map(own, values))
    first = next(filter(None, kinds), Kind(torch.float64, torch.device("cpu")))
    return [kind or first for kind in kinds]


def to_numpy(tensor: Any) -> Any:
    """On the CPU, in its own precision, or in float32 if that is finer."""
    tensor = tensor.detach().to_dense().cpu().resolve_conj()
    return (
        tensor.float() if tensor.is_floating_point() and tensor.itemsize < 4 else tensor
    ).numpy()


@contextmanager
def explaining_mixed_precisions(role: str, kind: Kind) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if not _MIXED.match(str(error)):
            raise
        raise TypeError(
            f"{role} mixes two precisions where PyTorch does not allow it. It runs in that of its "
            f"parameters, {kind.dtype}: cast the data with .to({kind.dtype}), or call .double() on "
            f"both the parameters and the data. PyTorch said: {error}"
        ) from error


@contextmanager
def seeded(seed: int, device: Any = None) -> Iterator[None]:
    """Seed the generators of the CPU and of `device` within the block, and then restore them."""
    torch = _torch()
    is_accelerator = device is not None and device.type != "cpu"
    devices, device_type = ([device], device.type) if is_accelerator else ([], "cpu")
    # A batch that was loaded in inference mode could not be differentiated through.
    with torch.random.fork_rng(devices, device_type=device_type), torch.inference_mode(False):
        (torch if is_accelerator else torch.default_generator).manual_seed(seed)
        yield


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
    """A copy that shares the tensors derived from parameters, which `deepcopy` would refuse.

    A function that uses one before the module has renewed it depends on the original, and is
    refused for that.
    """
    torch, held = _torch(), (t for part in module.modules() for t in vars(part).values())
    derived = {id(t): t for t in held if torch.is_tensor(t) and not t.is_leaf}
    # TorchScript copies its parameters by differentiable operations.
    with torch.inference_mode(False), torch.no_grad():
        return copy.deepcopy(module, derived)


def _pruned(module: Any) -> list[tuple[Any, str]]:
    """The parts of `module` that `torch.nn.utils.prune` has masked, with the masked names."""
    return [
        (part, name.removesuffix("_orig"))
        for part in module.modules()
        for name, _ in part.named_parameters(recurse=False)
        if name.endswith("_orig") and hasattr(part, name.removesuffix("orig") + "mask")
    ]


class _WorkingCopy:
    """A copy of a module, whose trainable parameters are overwritten for each point."""

    def __init__(self, module: Any, leaves: list[Leaf]) -> None:
        self.module = _copy_of(module)
        pairs = zip(self.module.parameters(), leaves, strict=True)
        self.variables = [p for p, leaf in pairs if p.requires_grad_(leaf.trains).requires_grad]
        self._pruned = _pruned(self.module)

    def load(self, parts: list[Any]) -> None:
        with _torch().no_grad():
            for variable, part in zip(self.variables, parts, strict=True):
                variable.copy_(part)

    def renew_masks(self) -> None:
        for part, name in self._pruned:
            setattr(part, name, getattr(part, f"{name}_orig") * getattr(part, f"{name}_mask"))


@dataclass
class _Prepared:
    """What one run keeps between its passes."""

    kinds: list[Kind]
    working: _WorkingCopy | None
    is_examined: bool = False
    # The array that was last loaded, the function's first argument for it, and its variables.
    loaded: tuple[Any, Any, list[Any]] | None = None
    # The last output, and the tensors to differentiate it by.
    graph: Any = None


class TorchModel(AutodiffModel):
    """Parameters are a tensor, a tree of tensors, or a module, which is never changed."""

    def _reset(self) -> None:
        _torch()
        super()._reset()

    def take_apart(self, tree: Any) -> tuple[list[Leaf], Any]:
        if isinstance(tree, _torch().nn.Module):
            named = tree.named_parameters()
            return [Leaf(path_of([name]), p, p.requires_grad) for name, p in named], None
        return [Leaf(path_of(keys), v, _trains(v)) for keys, v in leaves_by_path(tree)], tree

    def _adopt(self, params: Any, name: str) -> None:
        if isinstance(params, Iterator):
            raise TypeError(f"{name} is an iterator; pass the module itself, not its parameters()")
        super()._adopt(params, name)
        names: dict[int, str] = {}
        for leaf in self.variables:
            first = names.setdefault(id(leaf.value), leaf.name)
            if first != leaf.name and _torch().is_tensor(leaf.value):
                raise ValueError(
                    f"{name} holds one tensor as both {first!r} and {leaf.name!r}; give it once "
                    "to keep the two tied, or clone() it to train them apart"
                )

    def as_numpy(self, value: Any) -> Any:
        if _torch().is_tensor(value) and value.is_meta:
            raise ValueError("a tensor on the meta device has no values; move it to a real device")
        return to_numpy(value) if _torch().is_tensor(value) else value

    @property
    def _is_module(self) -> bool:
        return self.params is not None and self.structure is None

    @property
    def _kinds(self) -> list[Kind]:
        return kinds_of([leaf.value for leaf in self.variables] or [0.0])

    @property
    def precision(self) -> float:
        return max(float(_torch().finfo(kind.dtype).eps) for kind in self._kinds)

    def seeded(self, seed: int) -> AbstractContextManager[None]:
        return seeded(seed, self._kinds[0].device)

    def frozen(self) -> Self:
        if not self._is_module:
            return self
        module = self._prepared.working.module if self._prepared else self.params
        return self._with_module(_copy_of(module).eval())

    def in_mode_of(self, other: Self) -> Self:
        if not self._is_module:
            return self
        module = _copy_of(self.params)
        for part, model in zip(module.modules(), other.params.modules(), strict=True):
            part.training = model.training
        return self._with_module(module)

    def _with_module(self, module: Any) -> Self:
        twin = copy.copy(self)
        twin.params = module
        return twin

    def restore(self, z: Vector) -> Any:
        torch = _torch()
        with torch.inference_mode(False), torch.no_grad():
            if self._is_module:
                working = _WorkingCopy(self.params, self.leaves)
                working.load(self.split(torch.from_numpy(z)))
                working.renew_masks()
                return working.module
            pairs = zip(self._kinds, self.split(z), strict=True)
            parts = [kind.tensor(part) for kind, part in pairs]
        has_tensors = any(torch.is_tensor(leaf.value) for leaf in self.leaves)
        return self._tree(parts if has_tensors else list(map(to_numpy, parts)))

    def _tree(self, variables: list[Any]) -> Any:
        def fixed(value: Any) -> Any:
            is_parameter = isinstance(value, _torch().nn.Parameter)
            return copy.deepcopy(value).requires_grad_(False) if is_parameter else value

        parts = iter(variables)
        values = (next(parts) if leaf.trains else fixed(leaf.value) for leaf in self.leaves)
        return rebuilt(self.structure, values)

    def _prepare(self) -> _Prepared:
        if os.getpid() != _IMPORTED_BY:
            # OpenMP's threads do not survive a fork, and a parallel loop would wait for them.
            _torch().set_num_threads(1)
        working = _WorkingCopy(self.params, self.leaves) if self._is_module else None
        return _Prepared(self._kinds, working)

    def _arguments(self, z: Any) -> tuple[Any, list[Any]]:
        """The function's first argument, and the tensors to differentiate by."""
        prepared, kinds = self._prepared, self._prepared.kinds
        if prepared.loaded is None or prepared.loaded[0] is not z:
            if prepared.working:
                prepared.working.load(self.split(_torch().from_numpy(z)))
                prepared.loaded = z, prepared.working.module, prepared.working.variables
            else:
                pairs = zip(kinds, [z] if self.params is None else self.split(z), strict=True)
                variables = [kind.tensor(part).requires_grad_() for kind, part in pairs]
                first = variables[0] if self.params is None else self._tree(variables)
                prepared.loaded = z, first, variables
        if prepared.working:
            prepared.working.renew_masks()
        return prepared.loaded[1], prepared.loaded[2]

    def _output(self, *arguments: Any) -> Any:
        torch = _torch()
        with explaining_mixed_precisions(self.role, self._prepared.kinds[0]):
            output = self.function(*arguments)
        if isinstance(output, list | tuple) and any(map(torch.is_tensor, output)):
            output = torch.stack([torch.as_tensor(part).squeeze() for part in output])
        if not torch.is_tensor(output):
            raise TypeError(f"{self.role} must return a tensor computed from its arguments")
        if self.is_scalar and output.numel() != 1:
            raise ValueError(
                f"{self.role} returned shape {tuple(output.shape)}; it must be one number"
            )
        return output

    def forward(self, z: Any, y: Any, *batch: Any) -> Pass:
        torch = _torch()
        with torch.inference_mode(False), torch.enable_grad():
            prepared = self._prepared = self._prepared or self._prepare()
            params, inputs = self._arguments(z)
            others = [] if y is None else [prepared.kinds[0].tensor(y).requires_grad_()]
            if not (prepared.is_examined or batch):
                self._warn_of_training(params, others)
            output = self._output(params, *others, *batch)
            if not prepared.is_examined:
                self._examine(output, inputs)
                prepared.is_examined = True
            prepared.graph = None if batch else (output, inputs)

        def backward(weights: Vector | None) -> list[Any]:
            wanted = inputs + others
            with torch.inference_mode(False):
                found = _gradients(output, wanted, weights, retain_graph=not batch)
                parts = [
                    torch.zeros_like(tensor) if part is None else part.to_dense()
                    for tensor, part in zip(wanted, found, strict=True)
                ]
            of_z = np.concatenate([to_numpy(part).ravel() for part in parts[: len(inputs)]])
            return [of_z.reshape(z.shape), *map(to_numpy, parts[len(inputs) :])]

        is_asked_twice = y is not None and not batch
        return to_numpy(output), functools.cache(backward) if is_asked_twice else backward

    def columns(self, z: Any) -> Any:
        torch, (output, inputs) = _torch(), self._prepared.graph
        with torch.inference_mode(False), torch.enable_grad():
            # The pullback is linear in its weights, so its own pullback is the forward mode.
            seed = torch.zeros_like(output, requires_grad=True)
            parts = torch.autograd.grad(
                output, inputs, seed, create_graph=True, materialize_grads=True
            )
            entries = torch.cat([part.to_dense().ravel() for part in parts])
            found = [torch.autograd.grad(e, seed, retain_graph=True)[0] for e in entries]
        return to_numpy(torch.stack(found))

    def _warn_of_training(self, module: Any, others: list[Any]) -> None:
        """Warn if `eval()` would change the output, from the same random numbers."""
        if not (self._is_module and any(part.training for part in module.modules())):
            return
        outputs = []
        for twin in (_copy_of(module), _copy_of(module).eval()):
            with self.seeded(0):
                outputs.append(to_numpy(self._output(twin, *others)))
        if not np.allclose(
            outputs[0], outputs[1], rtol=self.precision**0.5, atol=0.0, equal_nan=True
        ):
            warnings.warn(IN_TRAINING, stacklevel=2)

    def _examine(self, output: Any, inputs: list[Any]) -> None:
        """Refuse a function that is differentiable through the originals, or not through ours."""
        if not output.requires_grad:
            raise TypeError(INDEPENDENT.format(self.role))
        own = [v for v in self.originals if getattr(v.value, "requires_grad", False)]
        parts = _gradients(output, [v.value for v in own] + inputs, None, retain_graph=True)
        for leaf, part in zip(own, parts, strict=False):
            if part is not None:
                raise ValueError(
                    f"{self.role} uses the original parameter {leaf.name!r}, not the copy that it "
                    "receives, so that part could not be trained. Compute everything from its "
                    "first argument, derive tied weights inside forward(), and detach() what is "
                    "meant to be a constant"
                )
        if all(part is None for part in parts):
            raise ValueError(INDEPENDENT.format(self.role))


def _gradients(output: Any, inputs: list[Any], weights: Any, retain_graph: bool) -> Any:
    """That of <weights, output> in each of `inputs`; None where it does not depend on one."""
    torch = _torch()
    if not output.requires_grad:
        return [None] * len(inputs)
    seed = torch.ones_like(output) if weights is None else output.new_tensor(weights)
    return torch.autograd.grad(output, inputs, seed, retain_graph=retain_graph, allow_unused=True)

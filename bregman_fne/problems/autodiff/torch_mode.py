"""Run a user's PyTorch function in float64, and notice what would make its result misleading."""

import functools
import re
from collections.abc import Callable
from typing import Any

from geometries.toolkit.extras import require

_MAY_DROP = re.compile("dropout|rrelu|attention|lstm|gru|rnn")
_IN_PLACE = {"__setitem__", *(f"__i{name}__" for name in ("add", "sub", "mul", "truediv", "pow"))}


def _torch() -> Any:
    return require("torch", "torch")


def _mapped(change: Callable[[Any], Any], thing: Any) -> Any:
    """`thing` with `change` applied to each tensor in it, through lists, tuples and dicts."""
    if type(thing) in (list, tuple):
        return type(thing)(_mapped(change, part) for part in thing)
    if type(thing) is dict:
        return {key: _mapped(change, part) for key, part in thing.items()}
    return change(thing) if isinstance(thing, _tensor()) else thing


@functools.cache
def _tensor() -> Any:
    return _torch().Tensor


class Interceptor:
    """Sees every torch function of one forward pass.

    Attributes
    ----------
    originals
        The solver's copy of each of the user's own trainable tensors, by that tensor's id.
    in_training
        Whether a dropout or a batch normalisation ran in training mode.
    """

    def __init__(self, originals: dict[int, Any]) -> None:
        self.torch, self.originals, self.in_training = _torch(), originals, False
        self._narrow = self.torch.float32, self.torch.float16, self.torch.bfloat16
        # Narrow tensors that were written to, by id: each, and the float64 one that took the write.
        self._stand_ins: dict[int, tuple[Any, Any]] = {}

    def mode(self) -> Any:
        """A context in which torch functions come here."""
        mode = _mode_class()()
        mode.interceptor = self
        return mode

    def current(self, tensor: Any) -> Any:
        """The tensor that stands for `tensor`."""
        whole = tensor if tensor._base is None else tensor._base
        if id(whole) not in self._stand_ins:
            return tensor.clone() if tensor.is_inference() else tensor
        wide = self._stand_ins[id(whole)][1]
        if whole is tensor:
            return wide
        offset = tensor.storage_offset() - whole.storage_offset()
        return wide.as_strided(tensor.shape, tensor.stride(), offset)

    def _widened(self, tensor: Any) -> Any:
        return tensor.double() if tensor.dtype in self._narrow else tensor

    def call(self, function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        name, float64 = getattr(function, "__name__", ""), self.torch.float64
        args, kwargs = _mapped(self.current, (tuple(args), kwargs))
        tensors: list[Any] = []
        _mapped(tensors.append, (args, kwargs))
        if name == "batch_norm" and kwargs.get("training") and args[1] is not None:
            self.in_training = True
        # An original beside its own copy, as in copy - original, can only be meant as an anchor.
        present = set(map(id, tensors))
        anchors = {i for i in present & self.originals.keys() if id(self.originals[i]) in present}
        if anchors:
            args, kwargs = _mapped(lambda t: t.detach() if id(t) in anchors else t, (args, kwargs))
        if any(t.dtype == float64 for t in tensors) and "out" not in kwargs:
            if name == "float":
                return args[0]
            in_place = name in _IN_PLACE or (name.endswith("_") and not name.endswith("__"))
            if in_place and args and getattr(args[0], "dtype", None) in self._narrow:
                whole = args[0] if args[0]._base is None else args[0]._base
                self._stand_ins[id(whole)] = whole, whole.double()
            args, kwargs = _mapped(lambda t: self._widened(self.current(t)), (args, kwargs))
        chance = self.torch.get_rng_state() if _MAY_DROP.search(name) else None
        result = function(*args, **kwargs)
        if chance is not None and not self.torch.equal(chance, self.torch.get_rng_state()):
            self.in_training = True
        # Layers compare the dtype of their input with that of their weights.
        return float64 if name == "__get__" and result is self.torch.float32 else result


@functools.cache
def _mode_class() -> Any:
    def handle(mode: Any, function: Any, _types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return mode.interceptor.call(function, args, kwargs or {})

    return type("Float64", (_torch().overrides.TorchFunctionMode,), {"__torch_function__": handle})

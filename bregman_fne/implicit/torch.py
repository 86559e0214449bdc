"""The solution as a PyTorch autograd function."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import Vector

from ..engines.arguments import require_callable
from ..problems.autodiff.torch import Kind, explaining_mixed_precisions, kinds_of, to_numpy
from ..problems.autodiff.torch_trees import leaves_by_path, rebuilt
from ..result import Result
from .layer import Layer, Theta, is_float
from .system import Product


def _torch() -> Any:
    return require("torch", "torch")


class _At:
    """F's derivatives at one θ, in the precision and on the device of its first floats."""

    def __init__(self, F: Callable[..., Any], layer: Layer, tree: Any, tensors: list[Any]) -> None:
        self._F, self._layer, self._tree = F, layer, tree
        self._tensors = [tensor.detach().clone() for tensor in tensors]
        self.kind: Kind = kinds_of(tensors or [0.0])[0]
        self.precision = float(_torch().finfo(self.kind.dtype).eps)
        self._is_examined = False

    def _value(self, z: Any, leaves: list[Any]) -> Any:
        with explaining_mixed_precisions("F", self.kind):
            found = self._F(*self._layer.points(z), rebuilt(self._tree, iter(leaves)))
        if not _torch().is_tensor(found) or found.numel() != 1:
            raise TypeError(f"F must return a tensor of one number, got {found!r:.60}")
        return found.reshape(())

    def _graph(self, z: Vector, order: int, with_theta: bool = False) -> tuple[Any, Any, Any, Any]:
        """The point, the leaves, the value and its gradient, as tensors."""
        point, leaves = self.kind.tensor(z), [tensor.detach() for tensor in self._tensors]
        if not self._is_examined and self._value(point, leaves).requires_grad:
            raise ValueError(
                "F uses a tensor that requires a gradient, and would get none; pass it in theta, "
                "or detach() it"
            )
        self._is_examined = True
        for leaf in leaves:
            leaf.requires_grad_(with_theta and leaf.is_floating_point())
        value = self._value(point.requires_grad_(), leaves)
        return point, leaves, value, _gradients(value, [point], create_graph=order > 1)[0]

    def value_and_gradient(self, z: Vector) -> tuple[float, Vector]:
        with _torch().enable_grad():
            _, _, value, gradient = self._graph(z, 1)
        return float(value.detach()), to_numpy(gradient)

    def hessian_at(self, z: Vector) -> Product:
        with _torch().enable_grad():
            point, _, _, gradient = self._graph(z, 2)

        def times(v: Vector) -> Vector:
            (product,) = _gradients(gradient, [point], self.kind.tensor(v), retain_graph=True)
            return np.asarray(to_numpy(product), float)

        return times

    def mixed(self, z: Vector, a: Vector) -> list[Any]:
        with _torch().enable_grad():
            _, leaves, _, gradient = self._graph(z, 2, with_theta=True)
        floats = [leaf for leaf in leaves if leaf.is_floating_point()]
        return list(map(to_numpy, _gradients(gradient, floats, self.kind.tensor(a))))


def _gradients(output: Any, inputs: list[Any], *weights: Any, **options: bool) -> Any:
    """Zero for an input on which `output` does not depend."""
    torch = _torch()
    if not output.requires_grad:
        return list(map(torch.zeros_like, inputs))
    return torch.autograd.grad(output, inputs, *weights, materialize_grads=True, **options)


@cache
def _autograd_function() -> Any:
    torch = _torch()

    class Solved(torch.autograd.Function):  # type: ignore[misc, name-defined]
        @staticmethod
        def forward(context: Any, layer: Layer, theta: Theta, *leaves: Any) -> Any:
            z = layer.forward(theta)
            context.saved = (
                layer,
                theta,
                z,
                [(t.is_floating_point(), t.dtype, t.device) for t in leaves],
            )
            return torch.from_numpy(z.copy())

        @staticmethod
        @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
        def backward(context: Any, weights: Any) -> Any:
            layer, theta, z, kinds = context.saved
            found = iter(layer.backward(theta, z, weights.numpy()))
            parts = (
                torch.tensor(next(found), dtype=dtype, device=device) if is_float else None
                for is_float, dtype, device in kinds
            )
            return None, None, *parts

    return Solved


class TorchSolution:
    """What `implicit_torch` returns. Its `result` is that of the last solve."""

    def __init__(self, F: Callable[..., Any], layer: Layer) -> None:
        self._F, self._layer = F, layer

    @property
    def result(self) -> Result | None:
        return self._layer.result

    def __call__(self, theta: Any) -> Any:
        given = [leaf for _, leaf in leaves_by_path(theta)]
        kinds = kinds_of(given)
        tensors = list(map(_as_tensor, given, kinds))
        arrays = map(to_numpy, tensors)
        leaves = [array.astype(float if is_float(array) else array.dtype) for array in arrays]
        derivatives = _At(self._F, self._layer, theta, tensors)
        at = Theta(leaves, lambda leaves: rebuilt(theta, iter(leaves)), derivatives)
        z = _autograd_function().apply(self._layer, at, *tensors)
        points = self._layer.points(z.to(**derivatives.kind._asdict()))
        return tuple(points) if len(points) == 2 else points[0]


def _as_tensor(leaf: Any, kind: Kind) -> Any:
    if _torch().is_tensor(leaf) and not leaf.is_complex():
        return leaf
    if _torch().is_tensor(leaf) or np.asarray(leaf).dtype.kind not in "fiub":
        raise TypeError(
            f"theta must hold real numbers only, got {leaf!r:.60}; for a module, pass "
            "dict(module.named_parameters())"
        )
    array = np.asarray(leaf)
    return kind.tensor(array) if is_float(array) else _torch().tensor(array, device=kind.device)


def implicit_torch(
    F: Callable[..., Any],
    *,
    x: Any,
    y: Any = None,
    penalty: Any = None,
    penalty_x: Any = None,
    penalty_y: Any = None,
    warm_start: bool = True,
    **options: Any,
) -> TorchSolution:
    """The solution as a function of θ, which autograd can differentiate once.

    Parameters
    ----------
    F, x, y, penalty, penalty_x, penalty_y, warm_start, **options
        As in `implicit_jax`. θ is a tensor or a tree of them, and F runs in the precision and on
        the device of the first that holds floats.

    Returns
    -------
    callable
        `solution(theta)` is the pair (x, y), or x alone, in θ's own type. `solution.result` is the
        last `Result`.

    Examples
    --------
    >>> import torch
    >>> from geometries import Simplex
    >>> theta = torch.tensor([0.7, 0.5, -1.0], requires_grad=True)
    >>> implicit_torch(lambda x, t: ((x - t) ** 2).sum(), x=Simplex(3))(theta)[0].backward()
    >>> theta.grad[:2]
    tensor([ 0.5000, -0.5000])
    """
    _torch()
    require_callable(F, "F")
    penalties = {"penalty": penalty, "penalty_x": penalty_x, "penalty_y": penalty_y}
    return TorchSolution(F, Layer(x, y, penalties, warm_start, options))

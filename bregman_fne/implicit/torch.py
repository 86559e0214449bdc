"""The solution as a PyTorch autograd function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.krylov import LinearMap

from ..engines.arguments import require_callable
from ..problems.autodiff.torch import Kind, explaining_mixed_precisions, kinds_of, to_numpy
from ..problems.autodiff.torch_trees import leaves_by_path, rebuilt
from ..result import Result
from .layer import IGNORES_X, NO_SECOND_DERIVATIVE, NOT_REAL, Layer, Shapes
from .stacked import Leaves
from .theta import Theta, parts_of, sample_of


def _torch() -> Any:
    return require("torch", "torch")


@contextmanager
def _differentiating() -> Iterator[None]:
    """The solver needs F's gradient, whatever the caller has switched off."""
    with _torch().inference_mode(False), _torch().enable_grad():
        yield


@contextmanager
def _undefined_if_singular() -> Iterator[None]:
    """PyTorch raises where JAX returns NaN, as for a determinant on the boundary of a cone."""
    try:
        yield
    except _torch().linalg.LinAlgError as error:
        raise NonFiniteError(f"F raised {error!r}") from error


class _Lagrangian:
    """F plus the constraints' terms, summed over the samples, for a θ shaped like `tree`."""

    def __init__(self, F: Callable[..., Any], layer: Layer, tree: Any, shapes: Shapes) -> None:
        self._F, self._layer, self._tree, self._shapes = F, layer, tree, shapes
        self.constraint_shapes: Shapes = []

    def _of_sample(self, row: Any, *leaves: Any) -> Any:
        theta = rebuilt(self._tree, iter(leaves))
        parts = parts_of(row, [*self._shapes, *self.constraint_shapes])
        found = self._F(*parts[: len(self._shapes)], theta)
        if not _torch().is_tensor(found) or found.numel() != 1:
            raise TypeError(f"F must return a tensor of one number, got {found!r:.60}")
        for c, multipliers in zip(self._layer.functions, parts[len(self._shapes) :], strict=False):
            found = found + (multipliers * c(parts[0], theta)).sum()
        return found

    def __call__(self, z: Any, leaves: list[Any]) -> Any:
        if self._layer.is_batched:
            return _torch().vmap(self._of_sample)(z, *leaves).sum()
        return self._of_sample(z, *leaves).sum()

    def examine(self, leaves: list[Any], kind: Kind) -> None:
        """Learn the constraints' shapes, and refuse an F whose derivatives would be lost."""
        torch = _torch()
        sample = [leaf[0] for leaf in leaves] if self._layer.is_batched else leaves
        theta = rebuilt(self._tree, iter(sample))
        points = [kind.tensor(_plain_point(shape)) for shape in self._shapes]
        functions = [partial(c, points[0]) for c in self._layer.functions]
        with explaining_mixed_precisions("F", kind):
            values = [f(theta) for f in (partial(self._F, *points), *functions)]
            if not all(map(torch.is_tensor, values)) or values[0].numel() != 1:
                raise TypeError(
                    "F must return a tensor of one number, and each constraint a tensor, got "
                    f"{values!r:.80}"
                )
            if any(value.requires_grad for value in values):
                raise ValueError(
                    "F uses a tensor that requires a gradient, and would get none; pass it in "
                    "theta, or detach() it"
                )
            points[0].requires_grad_()
            if not self._F(*points, theta).requires_grad:
                raise ValueError(IGNORES_X)
        self.constraint_shapes = [tuple(value.shape) for value in values[1:]]


def _plain_point(shape: tuple[int, ...]) -> Vector:
    """Positive entries, which as a square matrix are positive definite."""
    return np.ones(shape) + (np.eye(shape[-2], shape[-1]) if len(shape) > 1 else 0.0)


class _At:
    """The derivatives at one θ, in the precision and on the device of the `kind`."""

    def __init__(
        self, function: _Lagrangian, tensors: list[Any], kind: Kind, is_batched: bool
    ) -> None:
        self._function, self._tensors, self._kind = function, tensors, kind
        self._is_batched = is_batched
        self.precision = float(_torch().finfo(kind.dtype).eps)
        self._last: tuple[Vector, Any, Any, Any] | None = None

    def with_leaves(self, leaves: Leaves) -> "_At":
        pairs = zip(self._tensors, leaves, strict=True)
        return _At(
            self._function, [t.new_tensor(leaf) for t, leaf in pairs], self._kind, self._is_batched
        )

    def _tensor(self, rows: Vector) -> Any:
        return self._kind.tensor(rows if self._is_batched else rows[0])

    def _rows(self, tensor: Any) -> Vector:
        return np.atleast_2d(to_numpy(tensor))

    def _graph(self, z: Vector) -> tuple[Any, Any, Any]:
        """The point, the value and its gradient. One graph serves every derivative at a point."""
        if self._last is None or not np.array_equal(self._last[0], z):
            point = self._tensor(z).requires_grad_()
            leaves = [t.requires_grad_(t.is_floating_point()) for t in self._tensors]
            with _undefined_if_singular():
                value = self._function(point, leaves)
            self._last = z.copy(), point, value, _gradients(value, [point], create_graph=True)[0]
        return self._last[1:]

    def value_and_gradient(self, z: Vector) -> tuple[float, Vector]:
        _, value, gradient = self._graph(z)
        return float(value.detach()), self._rows(gradient)

    def hessian_at(self, z: Vector) -> LinearMap:
        point, _, gradient = self._graph(z)
        return lambda v: self._rows(_gradients(gradient, [point], self._tensor(v))[0])

    def mixed(self, z: Vector, a: Vector) -> list[Any]:
        gradient, floats = self._graph(z)[2], [t for t in self._tensors if t.is_floating_point()]
        return list(map(to_numpy, _gradients(gradient, floats, self._tensor(a))))


def _gradients(output: Any, inputs: list[Any], *weights: Any, **options: bool) -> Any:
    """Zero for an input on which `output` does not depend."""
    torch = _torch()
    if not (output.requires_grad and inputs):
        return list(map(torch.zeros_like, inputs))
    with _undefined_if_singular():
        return torch.autograd.grad(
            output, inputs, *weights, retain_graph=True, materialize_grads=True, **options
        )


def _in_a_loop(function: Any, info: Any, axes: Any, host: Any, *tensors: Any) -> Any:
    """The rule for `torch.vmap`."""
    pairs = list(zip(tensors, axes[1:], strict=True))
    results = [
        function.apply(host, *(t if axis is None else t.select(axis, k) for t, axis in pairs))
        for k in range(info.batch_size)
    ]
    stacks = tuple(map(_torch().stack, zip(*results, strict=True)))
    return stacks, (0,) * len(stacks)


@cache
def _autograd_function() -> Any:
    torch = _torch()

    class PulledBack(torch.autograd.Function):  # type: ignore[misc, name-defined]
        """The backward pass is a function of its own, so that to differentiate it is an error."""

        @staticmethod
        def forward(host: "_Host", z: Any, weights: Any, *leaves: Any) -> Any:
            return host.backward(z, weights, leaves)

        @staticmethod
        def setup_context(context: Any, inputs: Any, output: Any) -> None:
            pass

        @staticmethod
        def backward(context: Any, *weights: Any) -> Any:
            raise NotImplementedError(NO_SECOND_DERIVATIVE)

        jvp = backward

        @staticmethod
        def vmap(*arguments: Any) -> Any:
            return _in_a_loop(PulledBack, *arguments)

    class Solved(torch.autograd.Function):  # type: ignore[misc, name-defined]
        @staticmethod
        def forward(host: "_Host", *leaves: Any) -> Any:
            return (host.forward(leaves),)

        @staticmethod
        def setup_context(context: Any, inputs: Any, output: Any) -> None:
            context.host = inputs[0]
            context.save_for_backward(output[0], *inputs[1:])

        @staticmethod
        def backward(context: Any, weights: Any) -> Any:
            z, *leaves = context.saved_tensors
            found = iter(PulledBack.apply(context.host, z, weights, *leaves))
            return None, *(next(found) if leaf.is_floating_point() else None for leaf in leaves)

        @staticmethod
        def jvp(context: Any, *tangents: Any) -> Any:
            raise NotImplementedError(NO_SECOND_DERIVATIVE)

        @staticmethod
        def vmap(*arguments: Any) -> Any:
            return _in_a_loop(Solved, *arguments)

    return Solved


class _Host:
    """The two passes of one call, on plain tensors."""

    def __init__(self, F: Callable[..., Any], layer: Layer, tree: Any, kind: Kind) -> None:
        self._F, self._layer, self._tree, self._kind = F, layer, tree, kind
        self.shapes: Shapes = []
        self._last: Theta | None = None

    def _theta(self, leaves: Any) -> Theta:
        layer, tensors = self._layer, [leaf.detach().clone() for leaf in leaves]
        arrays = list(map(to_numpy, tensors))

        def tree(leaves: Leaves) -> Any:
            return rebuilt(self._tree, iter(leaves))

        self.shapes = layer.shapes_for(
            lambda _: tree(sample_of(arrays, 0 if layer.is_batched else None))
        )
        function = _Lagrangian(self._F, layer, self._tree, self.shapes)
        function.examine(tensors, self._kind)
        derivatives = _At(function, tensors, self._kind, layer.is_batched)
        return Theta(
            arrays, tree, derivatives, self.shapes, function.constraint_shapes, layer.is_batched
        )

    def forward(self, leaves: Any) -> Any:
        with _differentiating():
            self._last = self._theta(leaves)
            z = self._layer.forward(self._last)
        return self._kind.tensor(z)

    def backward(self, z: Any, weights: Any, leaves: Any) -> tuple[Any, ...]:
        with _differentiating():
            theta = self._last
            # Under `torch.vmap` one call has many values of θ.
            if theta is None or not all(map(np.array_equal, theta.leaves, map(to_numpy, leaves))):
                theta = self._theta(leaves)
            found = self._layer.backward(theta, to_numpy(z), to_numpy(weights))
        floats = (leaf for leaf in leaves if leaf.is_floating_point())
        return tuple(leaf.new_tensor(part) for leaf, part in zip(floats, found, strict=True))


class TorchSolution:
    """What `implicit_torch` returns. Its `result` is that of the last solve."""

    def __init__(self, F: Callable[..., Any], layer: Layer) -> None:
        self._F, self._layer = F, layer

    @property
    def result(self) -> Result | None:
        return self._layer.result

    def __call__(self, theta: Any) -> Any:
        layer, given = self._layer, [leaf for _, leaf in leaves_by_path(theta)]
        tensors = list(map(_as_tensor, given, kinds_of(given)))
        kind = kinds_of([tensor for tensor in tensors if tensor.is_floating_point()] or [0.0])[0]
        if layer.count_of([tensor.shape for tensor in tensors]):
            host = _Host(self._F, layer, theta, kind)
            (z,) = _autograd_function().apply(host, *tensors)
            points = parts_of(z if layer.is_batched else z[0], host.shapes)
        else:
            shapes = layer.shapes_for(partial(_full, theta, tensors))
            nothing = _torch().stack([t.sum().to(**kind._asdict()) for t in tensors]).sum()
            points = [nothing.expand(0, *shape) for shape in shapes]
        return tuple(points) if len(points) == 2 else points[0]


def _full(tree: Any, tensors: list[Any], number: float | None) -> Any:
    """One sample's θ, full of the `number`, for a batch that has none."""
    return (
        None if number is None else rebuilt(tree, (np.full(t.shape[1:], number) for t in tensors))
    )


def _as_tensor(leaf: Any, kind: Kind) -> Any:
    if _torch().is_tensor(leaf) and not leaf.is_complex():
        return leaf
    if _torch().is_tensor(leaf) or np.asarray(leaf).dtype.kind not in "fiub":
        raise TypeError(
            NOT_REAL.format(f"{leaf!r:.60}")
            + ". For a module, pass dict(module.named_parameters())"
        )
    array = np.asarray(leaf)
    is_float = array.dtype.kind == "f"
    return kind.tensor(array) if is_float else _torch().tensor(array, device=kind.device)


def implicit_torch(
    F: Callable[..., Any],
    *,
    x: Any,
    y: Any = None,
    penalty: Any = None,
    penalty_x: Any = None,
    penalty_y: Any = None,
    constraints: Any = None,
    batched: bool = False,
    warm_start: bool = True,
    **options: Any,
) -> TorchSolution:
    """The solution as a function of θ, which autograd can differentiate once.

    Parameters
    ----------
    F, x, y, penalty, penalty_x, penalty_y, constraints, batched, warm_start, **options
        As in `implicit_jax`. θ is a tensor or a tree of them, and F runs in the precision and on
        the device of the first that holds floats. In a batch, F is mapped by `torch.vmap`.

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
    return TorchSolution(
        F, Layer({"x": x, "y": y}, penalties, constraints, batched, warm_start, options)
    )

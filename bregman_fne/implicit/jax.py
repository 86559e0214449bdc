"""The solution as a JAX function."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS

from ..engines.arguments import require_callable
from ..problems.autodiff.jax_modes import Precision
from ..result import Result
from .layer import Layer, Leaves, Theta, is_float
from .system import Product


def _jax() -> Any:
    return require("jax", "jax")


class _Compiled:
    """F's derivatives as executables in float64, for every θ of one structure."""

    def __init__(
        self, F: Callable[..., Any], layer: Layer, structure: Any, kinds: list[Any]
    ) -> None:
        jax, floats = _jax(), [k for k, kind in enumerate(kinds) if is_float(kind)]

        def value(z: Any, leaves: Any) -> Any:
            found = jax.numpy.asarray(F(*layer.points(z), structure.unflatten(leaves)))
            if found.size != 1:
                raise ValueError(f"F returned shape {found.shape}; it must be one number")
            return found.reshape(()).astype(float)

        def both(z: Any, leaves: Any) -> Any:
            # One array comes back sooner than two.
            return jax.numpy.append(*jax.value_and_grad(value)(z, leaves))

        def hessian(z: Any, v: Any, leaves: Any) -> Any:
            return jax.grad(lambda z: v @ jax.grad(value)(z, leaves))(z)

        def mixed(z: Any, a: Any, leaves: Any) -> Any:
            found = jax.grad(lambda t: a @ jax.grad(value)(z, t), allow_int=True)(leaves)
            return [found[k] for k in floats]

        def compiled(function: Callable[..., Any], *arguments: Any) -> Any:
            traced = jax.jit(function).trace(*arguments, kinds)
            # JAX turns such a value into one more input.
            if len(traced.jaxpr.in_avals) > len(arguments) + len(kinds):
                raise TypeError("F closes over a value that JAX is tracing; pass it in theta")
            precision.refuse_draws_in(traced.jaxpr, "F")
            return traced.lower().compile()

        precision = Precision(is_needed=True)
        with precision.tracing():
            z = jax.ShapeDtypeStruct((sum(int(np.prod(s)) for s in layer.shapes),), np.float64)
            self.both = compiled(both, z)
            self.hessian, self.mixed = compiled(hessian, z, z), compiled(mixed, z, z)


class _At:
    """The executables at one θ."""

    precision = EPS

    def __init__(self, compiled: _Compiled, leaves: Leaves) -> None:
        self._compiled, self._leaves = compiled, list(map(_jax().device_put, leaves))

    def value_and_gradient(self, z: Vector) -> tuple[float, Vector]:
        both = np.asarray(self._compiled.both(z, self._leaves))
        return float(both[0]), both[1:]

    def hessian_at(self, z: Vector) -> Product:
        return lambda v: np.asarray(self._compiled.hessian(z, v, self._leaves))

    def mixed(self, z: Vector, a: Vector) -> list[Any]:
        return list(self._compiled.mixed(z, a, self._leaves))


class JaxSolution:
    """What `implicit_jax` returns. Its `result` is that of the last solve."""

    def __init__(self, F: Callable[..., Any], layer: Layer) -> None:
        self._F, self._layer = F, layer
        self._by_structure: dict[Any, Callable[[Any], Any]] = {}

    @property
    def result(self) -> Result | None:
        return self._layer.result

    def __call__(self, theta: Any) -> Any:
        jax = _jax()
        leaves, structure = jax.tree_util.tree_flatten(theta)
        leaves = [leaf if isinstance(leaf, jax.Array) else _as_leaf(leaf) for leaf in leaves]
        kinds = [jax.ShapeDtypeStruct(leaf.shape, _widened(leaf.dtype)) for leaf in leaves]
        key = structure, *kinds
        if key not in self._by_structure:
            self._by_structure[key] = self._differentiable(structure, kinds)
        points = self._layer.points(self._by_structure[key](leaves))
        return tuple(points) if len(points) == 2 else points[0]

    def _differentiable(self, structure: Any, kinds: list[Any]) -> Callable[[Any], Any]:
        jax, layer = _jax(), self._layer
        compiled, size = (
            _Compiled(self._F, layer, structure, kinds),
            sum(map(np.prod, layer.shapes)),
        )

        def at(leaves: Any) -> Theta:
            wide = [np.asarray(leaf, kind.dtype) for leaf, kind in zip(leaves, kinds, strict=True)]
            return Theta(wide, structure.unflatten, _At(compiled, wide))

        def forward(dtype: Any, leaves: Any) -> Any:
            with Precision(is_needed=True).running():
                return layer.forward(at(leaves)).astype(dtype)

        def backward(leaves: Any, z: Any, weights: Any) -> Any:
            with Precision(is_needed=True).running():
                found = layer.backward(at(leaves), np.asarray(z), np.asarray(weights, float))
            return [
                np.asarray(g, leaf.dtype) for g, leaf in zip(found, _floats(leaves), strict=True)
            ]

        def solution(leaves: Any) -> Any:
            dtype = jax.dtypes.canonicalize_dtype(float)
            return _on_host(partial(forward, dtype), jax.ShapeDtypeStruct((size,), dtype), leaves)

        def pulled_back(saved: Any, weights: Any) -> Any:
            leaves, z = saved
            leaves = list(map(jax.numpy.asarray, leaves))
            shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in _floats(leaves)]
            found = iter(_on_host(backward, shapes, leaves, z, weights))
            return ([next(found) if is_float(kind) else None for kind in kinds],)

        def _floats(leaves: Any) -> list[Any]:
            return [leaf for leaf, kind in zip(leaves, kinds, strict=True) if is_float(kind)]

        function = jax.custom_vjp(solution)
        function.defvjp(lambda leaves: (z := solution(leaves), (leaves, z)), pulled_back)
        return function  # type: ignore[no-any-return]


def _as_leaf(leaf: Any) -> Any:
    array = np.asarray(leaf)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"theta must hold real numbers only, got {leaf!r:.60}; close over the rest")
    return array


def _widened(dtype: Any) -> Any:
    return np.dtype(float) if _jax().numpy.issubdtype(dtype, _jax().numpy.floating) else dtype


def _on_host(function: Callable[..., Any], shapes: Any, *arguments: Any) -> Any:
    """Call it at once if no argument is traced, so that its errors arrive as they are."""
    jax = _jax()
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree_util.tree_leaves(arguments)):
        return _called_back(function, shapes, arguments)
    with jax.ensure_compile_time_eval():
        return jax.tree_util.tree_map(jax.numpy.asarray, function(*arguments))


def _called_back(function: Callable[..., Any], shapes: Any, arguments: Any) -> Any:
    """JAX may call back on another thread, which would round 64-bit arrays. So they go as bytes."""
    jax = _jax()
    each, cast = jax.tree_util.tree_map, jax.lax.bitcast_convert_type
    arguments = each(
        lambda a: jax.numpy.asarray(a, np.uint8 if a.dtype == bool else None), arguments
    )
    kinds = each(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), arguments)

    def on_bytes(*given: Any) -> Any:
        arrays = each(
            lambda a, k: np.ravel(np.asarray(a)).view(k.dtype).reshape(k.shape), given, kinds
        )
        return each(lambda a: np.ravel(a).view(np.uint8).reshape(*a.shape, -1), function(*arrays))

    sizes = each(lambda k: jax.ShapeDtypeStruct((*k.shape, k.dtype.itemsize), np.uint8), shapes)
    given = each(lambda a: cast(a, np.uint8), arguments)
    found = jax.pure_callback(on_bytes, sizes, *given, vmap_method="sequential")
    return each(lambda a, k: cast(a, k.dtype), found, shapes)


def implicit_jax(
    F: Callable[..., Any],
    *,
    x: Any,
    y: Any = None,
    penalty: Any = None,
    penalty_x: Any = None,
    penalty_y: Any = None,
    warm_start: bool = True,
    **options: Any,
) -> JaxSolution:
    """The solution as a function of θ, which `jax.grad`, `jacrev`, `jit` and `vmap` pass through.

    F is compiled once for each structure of θ. The solve itself runs on the host, in float64, and
    under `vmap` in a loop. A backward pass differentiates the optimality conditions, as
    `sensitivity` does, and has the same errors and warnings. Forward mode is not offered.

    Parameters
    ----------
    F
        `F(x, y, theta)`; or `F(x, theta)`, to be minimised, if there is no y. θ is any pytree.
    x, y
        Each player's set or geometry. Its points are arrays of the set's shape, or of `x0`'s.
    penalty, penalty_x, penalty_y
        As in `Minimization` and `MinMax`. Each may also be a function from θ, in NumPy, to a
        penalty. That takes two proxes for each entry of the leaves that it reads.
    warm_start
        Start each solve from the last solution. On a nonconvex problem that follows one branch.
    **options
        `linear_in_y`, and those of `solve`, such as `x0` and `tol`.

    Returns
    -------
    callable
        `solution(theta)` is the pair (x, y), or x alone. `solution.result` is the last `Result`.

    Examples
    --------
    >>> import jax
    >>> from geometries import Simplex
    >>> solution = implicit_jax(lambda x, t: ((x - t) ** 2).sum(), x=Simplex(3))
    >>> jax.jacrev(solution)(np.array([0.7, 0.5, -1.0]))[0, :2].round(4).tolist()
    [0.5, -0.5]
    """
    _jax()
    require_callable(F, "F")
    penalties = {"penalty": penalty, "penalty_x": penalty_x, "penalty_y": penalty_y}
    return JaxSolution(F, Layer(x, y, penalties, warm_start, options))

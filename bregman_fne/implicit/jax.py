"""The solution as a JAX function.

The solver runs on the host, and under a transformation in a callback. There it calls F's compiled
derivatives, on a CPU client of its own. The user's client admits only so many computations at once,
and a loop that has queued that many behind the callback would leave no room for the callback's.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from geometries.toolkit.extras import require
from geometries.toolkit.inputs import Vector
from geometries.toolkit.krylov import LinearMap

from ..engines.arguments import require_callable
from ..problems.autodiff.jax_modes import Precision
from ..result import Result
from .jax_host import on_host, own_cpu
from .layer import IGNORES_X, NOT_REAL, Layer
from .stacked import Leaves
from .theta import Theta, is_float, parts_of, sample_of


def _jax() -> Any:
    return require("jax", "jax")


class _Compiled:
    """F's derivatives as executables, for every θ whose leaves are of these `kinds`.

    A random key travels as its data, and `keys` has the generator of each leaf that is one.
    """

    def __init__(
        self,
        F: Callable[..., Any],
        layer: Layer,
        structure: Any,
        kinds: list[Any],
        keys: list[Any],
        sample: Callable[[float | None], Any],
    ) -> None:
        jax = _jax()
        self._F, self._layer, self._structure, self._keys = F, layer, structure, keys
        self._kinds, self.shapes = kinds, layer.shapes_for(sample)
        self.dtype = next(
            (kind.dtype for kind in kinds if is_float(kind)), jax.dtypes.canonicalize_dtype(float)
        )
        self._precision = Precision(is_needed=any(kind.dtype.itemsize > 4 for kind in kinds))
        self.count = layer.count_of([kind.shape for kind in kinds])
        with self._precision.tracing(), jax.disable_jit(False):
            self._constraint_shapes = self._examined()
        self._on_device: dict[Any, list[Any]] = {}

    def _theta(self, leaves: Any) -> Any:
        wrap, pairs = _jax().random.wrap_key_data, zip(leaves, self._keys, strict=True)
        return self._structure.unflatten(
            [t if key is None else wrap(t, impl=key) for t, key in pairs]
        )

    def _examined(self) -> list[tuple[int, ...]]:
        """The shapes of the constraints. It refuses an F whose derivatives would be lost."""
        jax, first = _jax(), int(self._layer.is_batched)

        def values(points: Any, leaves: Any) -> Any:
            theta = self._theta(leaves)
            found = [self._F(*points, theta), *(c(points[0], theta) for c in self._layer.functions)]
            return list(map(jax.numpy.asarray, found))

        points = [jax.ShapeDtypeStruct(shape, self.dtype) for shape in self.shapes]
        leaves = [jax.ShapeDtypeStruct(kind.shape[first:], kind.dtype) for kind in self._kinds]
        traced = jax.make_jaxpr(values)(points, leaves)
        if any(isinstance(constant, jax.core.Tracer) for constant in traced.consts):
            raise TypeError("F closes over a value that JAX is tracing; pass it in theta")
        self._precision.refuse_draws_in(traced, "F")
        if traced.out_avals[0].size != 1:
            raise ValueError(f"F returned shape {traced.out_avals[0].shape}; it must be one number")
        reached = {id(traced.jaxpr.invars[0])}
        for equation in traced.eqns:
            if reached.intersection(map(id, equation.invars)):
                reached.update(map(id, equation.outvars))
        if id(traced.jaxpr.outvars[0]) not in reached:
            raise ValueError(IGNORES_X)
        return [value.shape for value in traced.out_avals[1:]]

    def _of_sample(self, row: Any, leaves: Any) -> Any:
        theta, count = self._theta(leaves), len(self.shapes)
        parts = parts_of(row, [*self.shapes, *self._constraint_shapes])
        found = _jax().numpy.sum(self._F(*parts[:count], theta))
        for c, multipliers in zip(self._layer.functions, parts[count:], strict=True):
            found += (multipliers * c(parts[0], theta)).sum()
        return found.astype(self.dtype)

    def _value(self, z: Any, leaves: Any) -> Any:
        if self._layer.is_batched:
            return _jax().vmap(self._of_sample)(z, leaves).sum()
        return self._of_sample(z[0], leaves)

    def on(self, device: Any) -> list[Any]:
        """The value with the gradient, the Hessian's product, and the mixed derivative."""
        if device in self._on_device:
            return self._on_device[device]
        jax, gradient = _jax(), _jax().grad(self._value)

        def both(z: Any, leaves: Any) -> Any:
            # One array comes back sooner than two.
            return jax.numpy.append(*jax.value_and_grad(self._value)(z, leaves))

        def hessian(z: Any, v: Any, leaves: Any) -> Any:
            return jax.vjp(lambda z: gradient(z, leaves), z)[1](v)[0]

        def mixed(z: Any, a: Any, leaves: Any) -> Any:
            found = jax.vjp(partial(gradient, z), leaves)[1](a)[0]
            return [part for part, kind in zip(found, self._kinds, strict=True) if is_float(kind)]

        placed = partial(jax.ShapeDtypeStruct, sharding=jax.sharding.SingleDeviceSharding(device))
        width = sum(int(np.prod(shape)) for shape in (*self.shapes, *self._constraint_shapes))
        with self._precision.tracing(), jax.disable_jit(False):
            z, leaves = (
                placed((self.count, width), self.dtype),
                [placed(k.shape, k.dtype) for k in self._kinds],
            )
            calls = (both, z), (hessian, z, z), (mixed, z, z)
            found = [
                jax.jit(f, keep_unused=True).trace(*points, leaves).lower().compile()
                for f, *points in calls
            ]
        return self._on_device.setdefault(device, found)

    @contextmanager
    def running(self) -> Iterator[None]:
        with self._precision.running(), _jax().disable_jit(False):
            yield

    def at(self, leaves: Leaves, device: Any) -> Theta:
        arrays = [
            np.array(leaf, kind.dtype) for leaf, kind in zip(leaves, self._kinds, strict=True)
        ]
        derivatives = _At(self.on(device), arrays, device, self.dtype)
        shapes = self.shapes, self._constraint_shapes
        return Theta(
            arrays, self._structure.unflatten, derivatives, *shapes, self._layer.is_batched
        )


class _At:
    """The executables at one θ."""

    def __init__(self, executables: list[Any], leaves: Leaves, device: Any, dtype: Any) -> None:
        self._executables, self._device, self._dtype = executables, device, dtype
        self._leaves, self.precision = _jax().device_put(leaves, device), float(np.finfo(dtype).eps)

    def with_leaves(self, leaves: Leaves) -> "_At":
        return _At(self._executables, leaves, self._device, self._dtype)

    def _call(self, which: int, *points: Vector) -> Any:
        return self._executables[which](*(np.asarray(z, self._dtype) for z in points), self._leaves)

    def value_and_gradient(self, z: Vector) -> tuple[float, Vector]:
        both = np.asarray(self._call(0, z))
        return float(both[0]), both[1:].reshape(z.shape)

    def hessian_at(self, z: Vector) -> LinearMap:
        return lambda v: np.asarray(self._call(1, z, v))

    def mixed(self, z: Vector, a: Vector) -> list[Any]:
        return list(self._call(2, z, a))


class JaxSolution:
    """What `implicit_jax` returns. Its `result` is that of the last solve."""

    def __init__(self, F: Callable[..., Any], layer: Layer) -> None:
        self._F, self._layer = F, layer
        self._by_structure: dict[Any, _Compiled] = {}

    @property
    def result(self) -> Result | None:
        return self._layer.result

    def __call__(self, theta: Any) -> Any:
        jax, layer = _jax(), self._layer
        given, structure = jax.tree_util.tree_flatten(theta)
        keys = [jax.random.key_impl(leaf) if _is_key(leaf) else None for leaf in given]
        leaves = list(map(_as_leaf, given))
        kinds = _kinds_of(given, leaves)
        key = structure, *kinds, *keys
        if key not in self._by_structure:
            sample = partial(_sample, structure, leaves, layer.is_batched)
            self._by_structure[key] = _Compiled(self._F, layer, structure, kinds, keys, sample)
        compiled = self._by_structure[key]
        z = self._solved(compiled, leaves)
        points = parts_of(z if layer.is_batched else z[0], compiled.shapes)
        return tuple(points) if len(points) == 2 else points[0]

    def _solved(self, compiled: _Compiled, leaves: list[Any]) -> Any:
        """NumPy's arrays stay on the host, where JAX cannot round them to its own precision."""
        jax, layer = _jax(), self._layer
        width = sum(int(np.prod(shape)) for shape in compiled.shapes)
        kind = jax.ShapeDtypeStruct(
            (compiled.count, width), jax.dtypes.canonicalize_dtype(compiled.dtype)
        )
        if not compiled.count:
            return jax.numpy.zeros(kind.shape, kind.dtype)
        kept = [np.array(leaf) if isinstance(leaf, np.ndarray) else None for leaf in leaves]
        passed = [leaf if own is None else None for leaf, own in zip(leaves, kept, strict=True)]
        # A callback has no time to compile, and could not show why that fails.
        if any(isinstance(leaf, jax.core.Tracer) for leaf in passed):
            compiled.on(own_cpu())

        def at(device: Any, arrays: Any) -> Theta:
            return compiled.at(
                [own if a is None else a for a, own in zip(arrays, kept, strict=True)], device
            )

        def forward(device: Any, arrays: Any) -> Any:
            with compiled.running():
                return layer.forward(at(device, arrays)).astype(kind.dtype)

        def backward(device: Any, arrays: Any, z: Any, weights: Any) -> Any:
            with compiled.running():
                theta = at(device, arrays)
                found = iter(layer.backward(theta, np.asarray(z), np.asarray(weights)))
            parts = (next(found) if is_float(leaf) else None for leaf in theta.leaves)
            pairs = zip(parts, arrays, strict=True)
            return [None if g is None or a is None else np.asarray(g, a.dtype) for g, a in pairs]

        def solution(arrays: Any) -> Any:
            return on_host(forward, kind, arrays)

        def pulled_back(saved: Any, weights: Any) -> Any:
            arrays, z = jax.tree_util.tree_map(jax.numpy.asarray, saved)
            kinds = [
                jax.ShapeDtypeStruct(a.shape, a.dtype) if a is not None and _is_inexact(a) else None
                for a in arrays
            ]
            return (on_host(backward, kinds, arrays, z, weights),)

        function = jax.custom_vjp(solution)
        function.defvjp(lambda arrays: (z := solution(arrays), (arrays, z)), pulled_back)
        return function(passed)


def _is_key(leaf: Any) -> bool:
    dtypes = _jax().dtypes
    return isinstance(leaf, _jax().Array) and bool(dtypes.issubdtype(leaf.dtype, dtypes.prng_key))


def _is_inexact(leaf: Any) -> bool:
    return bool(_jax().dtypes.issubdtype(leaf.dtype, np.floating))


def _as_leaf(leaf: Any) -> Any:
    if _is_key(leaf):
        return _jax().random.key_data(leaf)
    array = leaf if isinstance(leaf, _jax().Array) else np.asarray(leaf)
    if not (_is_inexact(array) or array.dtype.kind in "iub"):
        raise TypeError(NOT_REAL.format(f"{leaf!r:.60}"))
    return array


def _kinds_of(given: list[Any], leaves: list[Any]) -> list[Any]:
    """All floats take the finest precision of the arrays, and at least float32's.

    Python's floats follow the arrays, or else are float64. Integers are as wide as they need.
    """
    arrays = (leaf for old, leaf in zip(given, leaves, strict=True) if hasattr(old, "dtype"))
    widths = [leaf.dtype.itemsize for leaf in arrays if _is_inexact(leaf)]
    floats = np.dtype(np.float32 if max(widths, default=8) < 8 else np.float64)

    def dtype_of(leaf: Any) -> Any:
        if _is_inexact(leaf):
            return floats
        usual = _jax().dtypes.canonicalize_dtype(leaf.dtype)
        fits = not isinstance(leaf, np.ndarray) or np.array_equal(leaf.astype(usual), leaf)
        return usual if fits else leaf.dtype

    return [_jax().ShapeDtypeStruct(leaf.shape, dtype_of(leaf)) for leaf in leaves]


def _sample(structure: Any, leaves: list[Any], is_batched: bool, number: float | None) -> Any:
    """One sample's θ in NumPy, or None if it is traced; or one that is full of the `number`."""
    if number is not None:
        kinds = (float if _is_inexact(leaf) else leaf.dtype for leaf in leaves)
        return structure.unflatten(
            [np.full(t.shape[is_batched:], number, k) for t, k in zip(leaves, kinds, strict=True)]
        )
    if any(isinstance(t, _jax().core.Tracer) or (is_batched and not len(t)) for t in leaves):
        return None
    return structure.unflatten(sample_of(list(map(np.asarray, leaves)), 0 if is_batched else None))


def implicit_jax(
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
) -> JaxSolution:
    """The solution as a function of θ, which `jax.grad`, `jacrev`, `jit` and `vmap` pass through.

    F is compiled once for each structure and shape of θ, and runs in θ's precision. A backward pass
    differentiates the optimality conditions, as `sensitivity` does, and has the same errors and
    warnings. Forward mode and second derivatives are refused.

    Parameters
    ----------
    F
        `F(x, y, theta)`; or `F(x, theta)`, to be minimised, if there is no y. θ is any pytree.
    x, y
        Each player's set or geometry, or a function that makes it from θ in NumPy. Its points are
        arrays of the set's shape, or of `x0`'s.
    penalty, penalty_x, penalty_y
        As in `Minimization` and `MinMax`. Each may also be a function of θ in NumPy.
    constraints
        Without y, one or a list of: a function `c(x, theta)` that must be at most zero; a
        `NonlinearConstraint` of such a function; a `LinearConstraint`; or a function that makes one
        from θ in NumPy.
    batched
        Whether each leaf of θ has a leading axis of samples, of any length. Every function above is
        still written for one sample, and the solutions get that axis.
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
    return JaxSolution(
        F, Layer({"x": x, "y": y}, penalties, constraints, batched, warm_start, options)
    )

"""Call NumPy code from JAX, with every bit of its arguments, and with no derivative of its own."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from geometries.toolkit.extras import require

from .layer import NO_SECOND_DERIVATIVE


@cache
def own_cpu() -> Any:
    """A device whose computations wait for none of the user's."""
    return require("jaxlib.xla_client", "jax").make_cpu_client(asynchronous=False).devices()[0]


def on_host(function: Callable[..., Any], kinds: Any, *arguments: Any) -> Any:
    """`function(device, *arguments)`, whose results are arrays of these `kinds`.

    If no argument is traced it is called at once, so that its errors arrive as they are. The
    device is then the arguments' own accelerator, if they have one.
    """
    jax = require("jax", "jax")
    leaves = jax.tree_util.tree_leaves(arguments)
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        devices = [d for leaf in leaves if isinstance(leaf, jax.Array) for d in leaf.devices()]
        place = devices[0] if len(set(devices)) == 1 else None
        with jax.ensure_compile_time_eval():
            device = own_cpu() if place is None or place.platform == "cpu" else place
            return jax.device_put(function(device, *arguments), place)

    @jax.custom_jvp  # type: ignore[untyped-decorator]
    def opaque(arguments: Any) -> Any:
        return _called_back(function, kinds, arguments)

    @opaque.defjvp  # type: ignore[untyped-decorator]
    def refuse(*_: Any) -> Any:
        raise NotImplementedError(NO_SECOND_DERIVATIVE)

    return opaque(arguments)


def _called_back(function: Callable[..., Any], kinds: Any, arguments: Any) -> Any:
    """JAX may call back on another thread, which would round 64-bit arrays. They go as halves."""
    jax = require("jax", "jax")
    each, cast, half = jax.tree_util.tree_map, jax.lax.bitcast_convert_type, np.dtype(np.uint32)
    arguments = each(jax.numpy.asarray, arguments)
    originals = each(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), arguments)

    def is_wide(array: Any) -> bool:
        return bool(array.dtype.itemsize > half.itemsize)

    def joined(array: Any, kind: Any) -> Any:
        return np.ravel(np.asarray(array)).view(kind.dtype).reshape(kind.shape)

    def halved(array: Any) -> Any:
        return np.ravel(array).view(half).reshape(*array.shape, 2) if is_wide(array) else array

    def on_halves(*given: Any) -> Any:
        # The user's functions of θ may call JAX too.
        with jax.default_device(own_cpu()):
            return each(halved, function(own_cpu(), *each(joined, given, originals)))

    halves = each(lambda k: jax.ShapeDtypeStruct((*k.shape, 2), half) if is_wide(k) else k, kinds)
    given = each(lambda a: cast(a, half) if is_wide(a) else a, arguments)
    found = jax.pure_callback(on_halves, halves, *given, vmap_method="sequential")
    return each(lambda a, k: cast(a, k.dtype) if is_wide(k) else a, found, kinds)

"""Which leaves of a JAX pytree are variables: those that its framework would train."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from geometries.toolkit.extras import require

from .leaves import Leaf, path_of


def _jax() -> Any:
    return require("jax", "jax")


def _kind(module: str, *names: str) -> Any:
    """A framework's class. One that is not imported has no instances."""
    found: Any = sys.modules.get(module)
    for name in names:
        found = getattr(found, name, None)
    return found or ()


def _is_number(leaf: Any) -> bool:
    if hasattr(leaf, "dtype"):
        return bool(_jax().dtypes.issubdtype(leaf.dtype, np.number))
    return isinstance(leaf, int | float | complex) and not isinstance(leaf, bool)


def _is_float_array(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and bool(_jax().dtypes.issubdtype(leaf.dtype, np.inexact))


def dtypes_of(values: list[Any]) -> list[Any]:
    """That of each array of floats. Other numbers follow the first such, or else are float64."""
    dtypes = [np.dtype(value.dtype) if _is_float_array(value) else None for value in values]
    first = next((dtype for dtype in dtypes if dtype is not None), np.dtype(float))
    return [first if dtype is None else dtype for dtype in dtypes]


def on_device(leaf: Any) -> Any:
    """An array of floats as JAX's own, which a traced index can pick from; any other as it is."""
    return _jax().numpy.asarray(leaf) if _is_float_array(leaf) else leaf


def _trains(tree: Any) -> list[bool]:
    """For each leaf of `tree`, whether it is a variable."""
    leaves_of, module = _jax().tree_util.tree_leaves, _kind("equinox", "Module")
    state = _kind("equinox", "nn", "State"), _kind("equinox", "nn", "StateIndex")
    variable = _kind("flax.nnx", "Variable")
    flags: list[bool] = []
    for node in leaves_of(tree, lambda node: isinstance(node, (module, state, variable))):
        if isinstance(node, module) and not isinstance(node, state):
            for part in leaves_of(node, lambda part: isinstance(part, state)):
                flags += [_is_float_array(part)] * len(leaves_of(part))
        elif isinstance(node, (state, variable)) and not isinstance(
            node, _kind("flax.nnx", "Param")
        ):
            flags += [False] * len(leaves_of(node))
        else:
            flags += map(_is_number, leaves_of(node))
    # A module of Python numbers alone has nothing else that could be meant.
    if isinstance(tree, module) and not any(flags):
        return list(map(_is_number, leaves_of(tree)))
    return flags


def take_apart(tree: Any) -> tuple[list[Leaf], Any]:
    """The leaves of `tree`, and its structure."""
    graph = None
    if isinstance(tree, _kind("flax.nnx", "Module")):
        # As a graph, a module keeps the variables that it shares.
        graph, tree = sys.modules["flax.nnx"].split(tree)
    pairs, structure = _jax().tree_util.tree_flatten_with_path(tree)
    leaves = []
    for (keys, value), trains in zip(pairs, _trains(tree), strict=True):
        path = path_of(keys)
        statistics = isinstance(tree, Mapping) and "params" in tree and path[0] == "batch_stats"
        leaves.append(Leaf(path, value, trains and not statistics))
    return leaves, (graph, structure)


def put_together(structure: Any, values: list[Any]) -> Any:
    graph, tree = structure[0], structure[1].unflatten(values)
    return tree if graph is None else sys.modules["flax.nnx"].merge(graph, tree)


def is_in_training(tree: Any) -> bool:
    """Whether `tree` is a module whose dropout or batch normalisation is in training mode."""
    if not isinstance(tree, _kind("flax.nnx", "Module")):
        return False
    return any(
        (getattr(part, "deterministic", None) is False and getattr(part, "rate", None) != 0)
        or getattr(part, "use_running_average", None) is False
        for _, part in sys.modules["flax.nnx"].iter_graph(tree)
    )

"""Trees of tensors: nests of dicts, lists and tuples, whose other members are their leaves."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any


def leaves_by_path(tree: Any, path: tuple[Any, ...] = ()) -> list[tuple[tuple[Any, ...], Any]]:
    """Each leaf with the keys that lead to it, in the order of insertion."""
    if isinstance(tree, Mapping):
        keys, parts = list(tree), list(tree.values())
    elif isinstance(tree, list | tuple):
        keys, parts = list(getattr(tree, "_fields", range(len(tree)))), list(tree)
    else:
        return [(path, tree)]
    pairs = zip(keys, parts, strict=True)
    return [found for key, part in pairs for found in leaves_by_path(part, (*path, key))]


def rebuilt(tree: Any, leaves: Iterator[Any]) -> Any:
    """A tree like `tree` that holds the next of `leaves`."""
    if isinstance(tree, Mapping):
        twin = copy.copy(tree) if isinstance(tree, dict) else {}
        twin.update({key: rebuilt(part, leaves) for key, part in tree.items()})
        return twin
    if isinstance(tree, list | tuple):
        parts = [rebuilt(part, leaves) for part in tree]
        return type(tree)(*parts) if hasattr(tree, "_fields") else type(tree)(parts)
    return next(leaves)

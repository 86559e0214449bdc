"""Points as short text, and tables for notebooks."""

import html
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

# A tree with more leaves than this is cut short.
_MOST_LEAVES = 8


def _leaves(tree: Any, path: str) -> Iterator[str]:
    if hasattr(tree, "named_parameters"):
        tree = dict(tree.named_parameters())
    elif names := getattr(tree, "__match_args__", None):
        tree = {name: getattr(tree, name) for name in names}
    if isinstance(tree, Mapping | list | tuple):
        for key, branch in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
            yield from _leaves(branch, f"{path}.{key}" if path else str(key))
    elif hasattr(tree, "shape"):
        yield f"{path or type(tree).__name__} {tuple(tree.shape)}"
    else:
        yield f"{path} <{type(tree).__name__}>".strip()


def brief(z: Any) -> str:
    """An array's first and last entries, or the names and shapes of a tree's leaves."""
    if isinstance(z, np.ndarray):
        return np.array2string(z, precision=6, threshold=8, suppress_small=True, prefix=" " * 12)
    leaves = list(_leaves(z, ""))
    more = len(leaves) - _MOST_LEAVES
    return ", ".join(leaves[:_MOST_LEAVES]) + (f", and {more} more" if more > 0 else "")


def html_table(heading: Sequence[str], *rows: Sequence[str]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{row('th', heading)}{''.join(row('td', cells) for cells in rows)}</table>"

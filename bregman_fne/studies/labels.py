"""Group labels, as people hold them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas' NA is neither equal nor unequal to itself
        return True


def group_index(groups: Any, rows: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each sample's place among the sorted labels, and each label's count."""
    labels = np.asarray(groups)
    if labels.shape not in ((rows,), (rows, 1)):
        raise ValueError(f"groups has shape {labels.shape}; it must have {rows} labels")
    if labels.dtype.kind in "OTUS":
        # Beside strings, NumPy would have turned a NaN into the string "nan".
        missing = any(map(_is_missing, np.asarray(groups, dtype=object).flat))
    else:
        missing = bool((labels != labels).any())
    if missing or np.ma.is_masked(groups):
        raise ValueError("groups has missing labels; give every sample a group")
    try:
        _, index, counts = np.unique(labels.ravel(), return_inverse=True, return_counts=True)
    except TypeError:
        raise TypeError(
            "groups mixes labels that cannot be sorted; make them all strings"
        ) from None
    return index, counts

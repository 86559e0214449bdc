"""Group labels, as people hold them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .inputs import is_masked


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas' NA is neither equal nor unequal to itself
        return True


def label_index(groups: Any, name: str) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each entry's place among the sorted labels, and each label's count."""
    labels = np.asarray(groups)
    if not labels.size:
        raise ValueError(f"{name} is empty; give a label for each entry")
    if labels.dtype.kind in "OTUS":
        # Beside strings, NumPy would have turned a NaN into the string "nan".
        missing = any(map(_is_missing, np.asarray(groups, dtype=object).flat))
    else:
        missing = bool((labels != labels).any())
    if missing or is_masked(groups):
        raise ValueError(f"{name} has missing labels; give every entry a group")
    try:
        _, index, counts = np.unique(labels.ravel(), return_inverse=True, return_counts=True)
    except TypeError:
        raise TypeError(
            f"{name} mixes labels that cannot be sorted; make them all strings"
        ) from None
    return index, counts

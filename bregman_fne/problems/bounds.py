"""SciPy's `bounds=`: part of the set if that is a box, and else constraints."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from geometries import Box, Entropy, Euclidean
from geometries.sets.box import as_bounds
from geometries.structures import Bounds

from ..engines.arguments import is_bounds
from .constraints import Constraint, as_constraints
from .deferred import changed
from .min_max import MinMax
from .minimization import Minimization
from .shapes import require_same_order


def as_box(bounds: Any, dim: int | None) -> Box:
    """`Bounds`, or a pair for each entry, as a box. A single pair serves all `dim` entries."""
    if isinstance(bounds, Iterator):
        bounds = list(bounds)
    if is_bounds(bounds):
        lower, upper = as_bounds(bounds.lb, bounds.ub)
    elif (pairs := np.array(bounds, dtype=object)).ndim == 2 and pairs.shape[1] == 2:
        lower, upper = as_bounds(pairs[:, 0], pairs[:, 1])
    else:
        raise TypeError(
            "bounds must be scipy.optimize.Bounds, or a pair (lower, upper) for each entry, got "
            f"{bounds!r:.60}"
        )
    if lower.size == 1:
        return Box(np.resize(lower, dim or 1), np.resize(upper, dim or 1))
    if dim not in (None, lower.size):
        raise ValueError(f"bounds has {lower.size} entries; it must have {dim}, as x has")
    return Box(lower, upper)


def within(problem: MinMax | Minimization, bounds: Any) -> MinMax | Minimization:
    """`problem` with x held to `bounds` too."""
    old, domain = problem.x, problem.x.domain
    box = as_box(bounds, domain.dim)
    require_same_order("bounds", box.point_shape or (), "x's set", domain.point_shape or ())
    if isinstance(own := domain.structure(), Bounds) and (
        old.is_euclidean or isinstance(old, Entropy)
    ):
        shape = domain.point_shape or box.point_shape or (domain.dim,)
        lower, upper = np.maximum(own.low, box.lower), np.minimum(own.high, box.upper)
        kind = Euclidean if old.is_euclidean else Entropy
        smaller = kind(Box(lower.reshape(shape), upper.reshape(shape)))
        return changed(problem, x=smaller.named(old.label))
    if np.any(getattr(bounds, "keep_feasible", False)):
        raise ValueError(
            f"bounds has keep_feasible, but beside {domain!r} they are constraints, which only the "
            "result meets; leave it out, or use a set that holds them, such as BoundedSimplex"
        )
    rows = Constraint(box.lower, box.upper, sparse.eye_array(domain.dim, format="csr"))
    return changed(problem, constraints=(*problem.constraints, *as_constraints(rows, domain)))

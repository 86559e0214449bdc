"""Refuse a set, a penalty or a bound that would read a matrix's entries in another order."""

import itertools
import math
from collections.abc import Iterator, Sequence

from geometries import ConvexSet, Product

Shape = tuple[int, ...]
# Arrays that lie end to end, each with its name.
Layout = Sequence[tuple[str, Shape]]


def _strides(shape: Shape) -> set[int]:
    return {math.prod(shape[k:]) for k in range(1, len(shape))} - {1, math.prod(shape)}


def require_same_order(name: str, shape: Shape, other_name: str, other: Shape) -> None:
    """The two shapes may differ only by merging axes, which keeps each entry in its row."""
    if not (_strides(shape) <= _strides(other) or _strides(other) <= _strides(shape)):
        raise ValueError(
            f"{name} has shape {shape}, but {other_name} has shape {other}, so their entries "
            "would be paired wrongly; transpose or reshape one of them"
        )


def blocks(domain: ConvexSet) -> Iterator[ConvexSet]:
    """The sets whose points lie end to end in those of `domain`."""
    if isinstance(domain, Product) and domain.point_shape is None:
        for factor in domain.factors:
            yield from blocks(factor)
    else:
        yield domain


def _spans(layout: Layout) -> list[tuple[int, int, str, Shape]]:
    ends = itertools.accumulate(math.prod(shape) for _, shape in layout)
    found = ((end - math.prod(a[1]), end, *a) for end, a in zip(ends, layout, strict=True))
    return [span for span in found if _strides(span[3])]


def require_fit(variables: Layout, domain: ConvexSet, penalty: object) -> None:
    """Hold each of a player's arrays against the set and the penalty that cover it."""
    if not (matrices := _spans(variables)):
        return
    covers = _spans([(f"its set, {s!r:.60},", s.point_shape or (s.dim,)) for s in blocks(domain)])
    covers += _spans([(f"the penalty {penalty!r:.60}", getattr(penalty, "point_shape", ()))])
    for own, other in itertools.product(matrices, covers):
        if own[0] < other[1] and other[0] < own[1]:
            require_same_order(*own[2:], *other[2:])

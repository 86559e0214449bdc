"""When finitely many answers can come from one function, set or field of a class.

Points x[i], with values f[i] and gradients g[i], belong to a function whose curvature lies between
m and M if and only if, for every pair,

    f[i] - f[j] - <g[j], x[i] - x[j]> >= m |x[i] - x[j]|² / 2
                                         + |g[i] - g[j] - m (x[i] - x[j])|² / 2 (M - m).

A convex set has the outward normals n[j] at its points x[j] if and only if <n[j], x[i] - x[j]> is
never positive. A function is smooth relative to ω if it and ω - f are both convex. For a monotone
field with a Lipschitz constant, the two conditions on pairs are necessary, but not sufficient.

References
----------
A. B. Taylor, J. M. Hendrickx and F. Glineur, "Exact Worst-case Performance of First-order Methods
for Composite Convex Optimization", arXiv:1512.07516, for functions and sets.

R.-A. Dragomir, A. B. Taylor, A. d'Aspremont and J. Bolte, "Optimal Complexity and Certification of
Bregman First-Order Methods", arXiv:1911.08510.

E. K. Ryu, A. B. Taylor, C. Bergeling and P. Giselsson, "Operator Splitting Performance Estimation:
Tight contraction factors and optimal parameter selection", arXiv:1812.00146.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations, permutations
from typing import NamedTuple

from geometries.toolkit.inputs import Vector

from .program import Form, inner, square


class Sample(NamedTuple):
    """A point, with the gradient and the value there."""

    x: Vector
    g: Vector
    f: Form


def above_tangent(at: Sample, of: Sample) -> Form:
    return at.f - of.f - inner(of.g, at.x - of.x)


def of_function(samples: Iterable[Sample], least: float, most: float = math.inf) -> Iterator[Form]:
    for a, b in permutations(samples, 2):
        move = a.x - b.x
        bend = least / 2 * square(move) + 0.5 / (most - least) * square(a.g - b.g - least * move)
        yield above_tangent(a, b) - bend


def of_set(normals: Iterable[tuple[Vector, Vector]]) -> Iterator[Form]:
    for (x, normal), (other, _) in permutations(normals, 2):
        if normal.any():
            yield inner(normal, x - other)


def of_field(samples: Iterable[Sample]) -> Iterator[Form]:
    for a, b in combinations(samples, 2):
        yield inner(a.g - b.g, a.x - b.x)
        yield square(a.x - b.x) - square(a.g - b.g)

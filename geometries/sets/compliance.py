"""How far a point on a face moves under a force: the inverse of a curvature, along that face.

The derivative of a projection, of a mirror map and of a prox are each such an inverse. For the
curvature K and the projector D on the face's directions, it maps v to the d = D d with

    D (K d - v) = 0.
"""

import numpy as np

from ..toolkit.inputs import Vector
from ..toolkit.krylov import Krylov, LinearMap
from ..toolkit.numerics import FEW_ULPS
from .face import CurvedFace, Face

# An inner solve aims at this relative residual.
_ACCURACY = 1e-14


def along_face(face: Face, dim: int, mobility: Vector | None = None) -> LinearMap:
    """For K = diag(1 / `mobility`), or the identity, plus the face's own bend."""
    if isinstance(face, CurvedFace):
        return in_metric(face.along, np.ones(dim) if mobility is None else mobility, face.curve)
    if face.bend is not None:
        unbent = np.ones(dim) if mobility is None else mobility
        mobility = unbent / (1 + unbent * face.bend)
    if mobility is None:
        return lambda v: face.extend(face.restrict(v), dim)
    free = slice(None) if face.free is None else face.free
    metric = mobility[free]
    # The second pass gives its own digits to the move of an entry that holds nearly all the weight.
    return lambda v: face.extend(face.flatten(face.flatten(metric * v[free], metric), metric), dim)


def in_metric(plain: LinearMap, mobility: Vector, curve: LinearMap) -> LinearMap:
    """For K = diag(1 / `mobility`) + `curve`, given the `plain` inverse for a unit mobility."""
    mean = float(mobility.mean())
    return stiffened(
        lambda v: mean * plain(v), lambda d: d / mobility - d / mean + curve(d), mobility.size
    )


def stiffened(inverse: LinearMap, curvature: LinearMap, dim: int) -> LinearMap:
    """For K plus a further `curvature` C, given the `inverse` J for K. It is (I + J C)⁻¹ J."""
    krylov = Krylov(lambda rows: rows + inverse(curvature(rows[0])), (1, dim), FEW_ULPS)
    return lambda v: krylov.solve(inverse(v)[None], _ACCURACY)[0][0]


def stiffened_along(inverse: LinearMap, direction: Vector, weight: float) -> LinearMap:
    """For K + `weight` · a aᵀ, with a the `direction`, by Sherman and Morrison's formula.

    With an infinite weight, no move has a part along a.
    """
    moved = inverse(direction)
    give = (1 / weight if weight else np.inf) + float(direction @ moved)
    return (lambda v: inverse(v - direction * (moved @ v / give))) if give else inverse

"""The linear systems of Newton's steps, restricted to the faces that the players are on."""

from typing import Any

import numpy as np
from scipy import sparse

from geometries import Face
from geometries.sets.face import CurvedFace
from geometries.toolkit.inputs import Vector

from ...numerics.algebra import can_factorise, solved
from ...numerics.damped_hessian import DampedHessian
from ...problems.jacobian import Jacobian

# Up to this order, a system is formed whole, however few its stiff rows.
_SMALL_SYSTEM = 100
# The square root of a rate is taken to be at least this, so that it can be divided by.
_LEAST_ROOT = 1e-150


def on_faces(matrix: Any, rows: Face, columns: Face) -> Vector:
    """The free rows and columns of `matrix`, as a new array, less the columns' normal parts."""
    part = matrix if rows.free is None else matrix[rows.free]
    if sparse.issparse(part):
        return columns.flatten((part if columns.free is None else part[:, columns.free]).toarray())
    return columns.restrict(part.copy() if columns.free is None else part)


def solve_on(H: Vector, face: Face, force: Vector, tau: float) -> Vector | None:
    """The solution on a flat `face` of (H + I / `tau`) d = `force`."""
    if not (right := face.restrict(force)).size:
        return np.zeros(force.size)
    system = face.flatten(on_faces(H, face, face).T)
    system.flat[:: right.size + 1] += 1 / tau
    along = solved(system, right)
    return None if along is None else face.extend(face.flatten(along), force.size)


def can_solve(jacobian: Jacobian, rows: Face, columns: Face) -> bool:
    """Whether Newton's equations on these faces have a matrix that is worth factorising."""
    if jacobian.is_operator or isinstance(rows, CurvedFace) or isinstance(columns, CurvedFace):
        return False
    m, n = jacobian.matrix.shape
    return can_factorise(rows.width(m), columns.width(n), jacobian.entries)


def newton_direction(
    jacobian: Jacobian, hessian: DampedHessian, weights: Vector, y_face: Face, g: Vector, face: Face
) -> Vector | None:
    """The solution along `face` of (B + Jᵀ P J) d = -g, where P is the slope of y's response.

    J is `jacobian` and B is `hessian`. P is the diagonal of `weights`, kept to `y_face`. None
    if the system is singular.
    """
    right = -face.restrict(g)
    weights = weights if y_face.free is None else weights[y_face.free]
    if not right.size:
        return None
    # The rows of `stiff` square to Jᵀ P J.
    part, roots = on_faces(jacobian.matrix, y_face, face), np.sqrt(weights)
    stiff = (y_face.flatten(part.T * weights, weights) / np.maximum(roots, _LEAST_ROOT)).T
    diagonal = np.full(g.size, hessian.scale + (0.0 if face.bend is None else face.bend))
    diagonal = diagonal if face.free is None else diagonal[face.free]
    factors, signs = face.restrict(hessian.factors), hessian.signs
    if right.size <= max(2 * (len(stiff) + len(factors)), _SMALL_SYSTEM):
        system = stiff.T @ stiff + (factors.T * signs) @ factors
        system.flat[:: right.size + 1] += diagonal
        step = solved(system, right)
    else:
        # With few stiff rows, Woodbury's identity trades the variables' count for theirs.
        rows = np.vstack([stiff, factors])
        small = (rows / diagonal) @ rows.T + np.diag(np.append(np.ones(len(stiff)), signs))
        try:
            step = (right - np.linalg.solve(small, rows @ (right / diagonal)) @ rows) / diagonal
        except np.linalg.LinAlgError:
            return None
    if step is None or not step @ right > 0:
        return None
    return face.extend(face.flatten(step), g.size)

"""A polyhedron in the variables in which its columns are alike.

Where entries differ in their units by many decades, a point can miss a row by a trifle of its
length, and yet by much of what that row allows. Only in even units does that show.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..programs.scaling import equilibrated, with_orthogonal_free_columns
from ..toolkit.inputs import Vector
from ..toolkit.linear import LinearForm

# The units are uneven if the largest entries of two columns differ by this factor.
_SPREAD = 1e4


@dataclass(frozen=True, eq=False)
class EvenUnits:
    """The `form` of u, where z = `basis` @ u."""

    form: LinearForm
    basis: sparse.csc_array

    @classmethod
    def of(cls, form: LinearForm) -> "EvenUnits | None":
        """None if the units of `form` are even already."""
        if not form.lower.size:
            return None
        tops = abs(form.matrix).max(axis=0)
        tops = tops.toarray() if sparse.issparse(tops) else tops
        if tops.max() < _SPREAD * tops.min(where=tops > 0, initial=np.inf):
            return None
        scaled, _, columns = equilibrated(form)
        even, basis = with_orthogonal_free_columns(scaled)
        return cls(even, sparse.csc_array(sparse.diags_array(columns) @ basis))

    def coordinates(self, z: Vector) -> Vector:
        return np.asarray(spsolve(self.basis, z), float).reshape(-1)

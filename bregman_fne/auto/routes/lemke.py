"""A small bilinear game between polyhedra, by Lemke's complementary pivoting.

With z = (x, y), an equilibrium solves the variational inequality

    <M z + q, z' - z> >= 0  for every feasible z',      M = [[0, Kᵀ], [-K, 0]].

M is monotone, so the pivots end at a solution. `numerics.pivoting` has them.

References
----------
C. E. Lemke, "Bimatrix Equilibrium Points and Mathematical Programming", Management Science 11,
1965.
"""

from collections.abc import Iterator

import numpy as np

from geometries.toolkit.inputs import as_array

from ...engines.arguments import feasible
from ...oracle.state import State
from ..knowledge.bilinear import Bilinearity
from ..knowledge.geometries import Geometries
from ..knowledge.small_polyhedra import SmallPolyhedra
from ..situation import Situation


def applies(situation: Situation) -> bool:
    return (
        situation.oracle.has_jacobian
        and situation.about(Bilinearity).can_factorise()
        and situation.about(SmallPolyhedra).pivoting is not None
    )


def states(situation: Situation, start: State) -> Iterator[State]:
    """Yield the solution, or else the point at which rounding has ended the pivots."""
    geometries, bilinearity = situation.about(Geometries), situation.about(Bilinearity)
    X, Y = geometries.set_aside(0).domain, geometries.set_aside(1).domain
    K, pivoting, n = bilinearity.matrix(), situation.about(SmallPolyhedra).pivoting, X.dim
    assert K and pivoting
    dense = as_array(K.matrix, "the matrix")
    M = np.zeros((n + Y.dim, n + Y.dim))
    M[:n, n:], M[n:, :n] = dense.T, -dense
    q = np.concatenate([start.grad_x - K.pull(start.y), K.push(start.x) - start.grad_y])
    z = pivoting.solve(M, q)
    state = situation.oracle.state(feasible(X, z[:n]), feasible(Y, z[n:]))
    if bilinearity.is_borne_out(start, state):
        yield state

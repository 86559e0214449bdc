"""The exact prox of weighted l1 terms on a polyhedron, as one program of hinges."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..programs.hinges import Guess, HingeProgram, Hinges
from ..sets.base import ON_BOUNDARY
from ..toolkit.effort import factorisation_effort
from ..toolkit.inputs import Vector
from ..toolkit.linear import LinearForm
from ..toolkit.numerics import ROUNDED, largest
from ..toolkit.warm_starts import notes_of
from .primal_dual import Prox
from .terms import Term

# Beyond this many operations in a factorisation, primal-dual steps are quicker than a program.
_MOST_EFFORT = 3e8
# The run remembers so many answers, since steps and measures alternate.
_REMEMBERED = 3


def is_affordable(terms: Sequence[Term], form: LinearForm) -> bool:
    rows = sparse.vstack([*(term.matrix() for term in terms), sparse.csr_array(form.matrix)], "csr")
    return rows.nnz > 0 and factorisation_effort(rows) <= _MOST_EFFORT


class PolyhedralProx:
    """For `terms` with these l1 `weights`, on the set `form`."""

    def __init__(self, terms: Sequence[Term], weights: Vector, form: LinearForm) -> None:
        n = form.low.size
        rules = sparse.vstack([sparse.csr_array(form.matrix), sparse.eye_array(n)], format="csr")
        lower, upper = np.append(form.lower, form.low), np.append(form.upper, form.high)
        above = np.flatnonzero(upper < np.inf)
        below = np.flatnonzero((lower > -np.inf) & (lower < upper))
        M = sparse.vstack([*(term.matrix() for term in terms), rules[above], rules[below]], "csr")
        centers = [np.zeros(t.size) + (0.0 if t.center is None else t.center) for t in terms]
        targets = np.concatenate([*centers, upper[above], lower[below]])
        is_equality = lower[above] == upper[above]
        low = [-weights, np.where(is_equality, -np.inf, 0.0), np.full(below.size, -np.inf)]
        high = [weights, np.full(above.size, np.inf), np.zeros(below.size)]

        tops = abs(M).max(axis=1).toarray().ravel()
        self._used = used = np.flatnonzero(
            (tops > 0) & (np.concatenate(low) < np.concatenate(high))
        )
        M = sparse.diags_array(1 / tops[used]) @ M[used]
        lengths = np.sqrt((M * M).sum(axis=1))
        M = sparse.csr_array(sparse.diags_array(1 / lengths) @ M)
        M.eliminate_zeros()
        self._lengths = lengths * tops[used]
        self._targets = targets[used] / self._lengths
        self._low, self._high = (np.concatenate(side)[used] * self._lengths for side in (low, high))
        self._ends = np.cumsum([term.size for term in terms])
        self._count, self._sizes = targets.size, abs(M)
        self._program = HingeProgram(M)

    def solve(
        self, prox: Prox, near: list[Vector] | None
    ) -> tuple[list[Vector], Vector, Vector | None]:
        """The terms' slopes, the step, and the rows' sides if exact. `near` guesses the slopes."""
        z, t = prox.z, prox.t
        r = self._program.M @ z - self._targets
        r *= np.abs(r) > ON_BOUNDARY * (self._sizes @ np.abs(z) + np.abs(self._targets))
        # The start is in the set, whatever rounding says.
        r[np.isinf(np.where(r > 0, self._high, self._low))] = 0.0
        hinges = Hinges(prox.v, r, t * self._low, t * self._high)
        d, (u, sides), is_exact = self._program.solve(hinges, self._guesses(hinges, t, near))
        known = notes_of(self).setdefault("answers", [])
        known[:] = [(Guess(u / t, sides), t), *known][:_REMEMBERED]
        slopes = np.zeros(self._count)
        slopes[self._used] = u / t / self._lengths
        return np.split(slopes, self._ends)[:-1], d, sides if is_exact else None

    def _guesses(self, hinges: Hinges, t: float, near: list[Vector] | None) -> Iterator[Guess]:
        """`near`, the run's answer for the most similar step size, and the face of the start."""
        known = notes_of(self).get("answers", [])
        u, own = np.zeros(hinges.r.size), np.sign(hinges.r)
        if near:
            slopes = np.concatenate(near)
            u = np.append(slopes, np.zeros(self._count - slopes.size))[self._used] * self._lengths
            is_free = np.abs(u) < (1 - ROUNDED) * self._high
            yield Guess(t * u, np.where(is_free & (self._used < slopes.size), 0.0, own))
        if known:
            (u, sides), _ = min(known, key=lambda answer: abs(np.log(answer[1] / t)))
            yield Guess(t * u, sides)
            if np.array_equal(sides, own):
                return
        yield Guess(t * u, own)

    def on_kinks(self, z: Vector, sides: Vector) -> Vector:
        """`z`, less the rounding by which it misses the rows whose side is zero."""
        rows, M = np.flatnonzero(sides == 0), self._program.M
        if rows.size and largest(z):
            z = self._program.kinks(rows).met(z, -self._targets[rows], may_augment=False)[0].copy()
        # A row of one entry is met exactly.
        rows = rows[np.diff(M.indptr)[rows] == 1]
        first = M.indptr[rows]
        z[M.indices[first]] = self._targets[rows] / M.data[first]
        return z

"""The prox of a sum of hinges: a quadratic program whose dual has only bounds.

    minimise  |d - v|² / 2 + Σ max of u[i] (r + M d)[i] over low[i] <= u[i] <= high[i].

An absolute value is a hinge with opposite bounds, and a constraint is one with an infinite bound.
At the solution d = v - Mᵀ u, and each row is either on its kink, where r + M d = 0, or has u at the
bound on its own side. Given which, the answer takes one linear system. The primal-dual active-set
method guesses again from that answer. It is tried from the caller's guesses, and then from PIQP's
interior point. An answer is exact only if it meets those conditions to rounding.

References
----------
M. Hintermüller, K. Ito and K. Kunisch, "The Primal-Dual Active Set Strategy as a Semismooth Newton
Method", SIAM Journal on Optimization 13, 2002.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..toolkit.deadline import keep_deadline
from ..toolkit.inputs import Vector, quiet
from ..toolkit.linear import LinearForm
from ..toolkit.numerics import EPS, ROUNDED, largest, length, power_of_two
from ..toolkit.warm_starts import notes_of
from .kinks import Kinks, gram_matrix
from .quadratic import interior_estimate


@dataclass(frozen=True)
class _ActiveSetRule:
    # A caller's guess is corrected at most this many times, and the interior point's this many.
    corrections: int = 8
    final_corrections: int = 20
    # A guess is dropped once a correction changes more than this fraction of the rows of the last,
    contraction: float = 0.7
    # unless it changes at most this many.
    few_rows: int = 4
    # A difference has this many rounding errors of its terms.
    rounding_errors: float = 4.0
    # So many factorisations are kept for the rest of the run.
    remembered: int = 2


_RULE = _ActiveSetRule()


class Hinges(NamedTuple):
    """The data that change from one prox to the next. `d = 0` must meet the constraints."""

    v: Vector
    r: Vector
    low: Vector
    high: Vector


class Guess(NamedTuple):
    """Multipliers `u`, and each row's side: -1 or 1, or 0 on its kink."""

    u: Vector
    sides: Vector


class Answer(NamedTuple):
    d: Vector
    guess: Guess
    is_exact: bool


class HingeProgram:
    """The programs with the matrix `M`, whose rows have unit length."""

    def __init__(self, M: sparse.csr_array) -> None:
        self.M, self._transpose, self._sizes = M, sparse.csr_array(M.T), abs(M)
        self._column_sizes, self._gram = abs(self._transpose), gram_matrix(M)

    def kinks(self, rows: NDArray[np.intp]) -> Kinks:
        """The `rows`, whose factors a run keeps for a while."""
        known: dict[bytes, Kinks] = notes_of(self).setdefault("factors", {})
        key = rows.tobytes()
        known[key] = known.pop(key) if key in known else Kinks(self.M, self._gram, rows)
        if len(known) > _RULE.remembered:
            del known[next(iter(known))]
        return known[key]

    @quiet
    def solve(self, hinges: Hinges, guesses: Iterable[Guess]) -> Answer:
        for guess in guesses:
            if answer := self._corrected(hinges, guess, is_final=False):
                return answer
        guess = self._interior(hinges)
        rough = Answer(hinges.v - self._transpose @ guess.u, guess, is_exact=False)
        return self._corrected(hinges, guess, is_final=True) or rough

    def _corrected(self, hinges: Hinges, guess: Guess, is_final: bool) -> Answer | None:
        v, r, low, high = hinges
        (u, sides), last_count = guess, np.inf
        sides = np.where(np.isinf(np.where(sides > 0, high, low)), 0.0, sides)
        for _ in range(_RULE.final_corrections if is_final else _RULE.corrections):
            keep_deadline()
            rows = np.flatnonzero(sides == 0)
            u = np.where(sides > 0, high, np.where(sides < 0, low, u.clip(low, high)))
            d, is_met = v - self._transpose @ u, True
            # That difference has this error, beside which a smaller d is known no better.
            noise = _RULE.rounding_errors * EPS * (np.abs(v) + self._column_sizes @ np.abs(u))
            if rows.size:
                # A wrong guess can have no point on its kinks, which more digits would not mend.
                may_augment = is_final or "is_augmented" in notes_of(self)
                kinks = self.kinks(rows)
                d, change, is_met = kinks.met(d, r[rows], may_augment)
                if is_met and kinks.is_augmented:
                    notes_of(self)["is_augmented"] = True
                u[rows] += change
            residual = r + self.M @ d
            slack = ROUNDED * (np.abs(u) + largest(v))
            new = np.where(u > high + slack, 1.0, np.where(u < low - slack, -1.0, sides))
            new[sides * residual < -(self._sizes @ noise)] = 0.0
            count = int(np.count_nonzero(new != sides))
            if not count:
                # A row that rounding leaves on the wrong side is on its kink too.
                sides = np.where(sides * residual < 0, 0.0, sides)
                return Answer(d, Guess(u.clip(low, high), sides), True) if is_met else None
            if not is_final and count > max(_RULE.contraction * last_count, _RULE.few_rows):
                return None
            sides, last_count = new, count
        return None

    def _interior(self, hinges: Hinges) -> Guess:
        """By the dual program: the least |v - t|² / 2 - <r, u>, with t = Mᵀ u."""
        v, r, low, high = hinges
        m, n = self.M.shape
        at_zero = np.where(r > 0, high, np.where(r < 0, low, 0.0))
        at_zero[np.isinf(at_zero)] = 0.0
        # No row moves farther than this, so larger residuals all act alike.
        reach = length(v - self._transpose @ at_zero)
        r = r.clip(-2 * reach, 2 * reach)
        unit = power_of_two(min(reach, max(largest(v), largest(r))) or 1.0)
        free, zeros = np.full(n, np.inf), np.zeros(n)
        form = LinearForm(
            sparse.hstack([self._transpose, -sparse.eye_array(n)], format="csr"),
            zeros,
            zeros,
            np.append(low / unit, -free),
            np.append(high / unit, free),
        )
        H = sparse.csr_array(sparse.diags_array(np.append(np.zeros(m), np.ones(n))))
        point, _, of_bounds = interior_estimate(H, -np.append(r, v) / unit, form)
        u, residual = np.nan_to_num(unit * point[:m]).clip(low, high), unit * of_bounds[:m]
        return Guess(u, 1.0 * (u + residual > high) - (u + residual < low))

"""The prox of a sum of terms on any set, by relaxed primal-dual steps.

For the least |d - v|² / 2 + t Σ g[k](r[k] + K[k] d), with `move` the projection, a step is

    d+ = move((d + τ (v - t Σ K[k]ᵀ u[k])) / (1 + τ)),
    u+[k] = the prox of σ g[k]* at u[k] + σ (r[k] + K[k] (2 d+ - d)),      σ = 1 / (τ t |K|²),

and (d, u) then goes ρ times the way to (d+, u+). That converges for any fixed τ and ρ < 2. Here τ
falls like 1 / k, as it does in the accelerated method, and rests for a while on the way, which
makes the rate linear on polyhedra. That schedule is a heuristic. The duality gap says when to stop.

References
----------
A. Chambolle and T. Pock, "A First-Order Primal-Dual Algorithm for Convex Problems with Applications
to Imaging", Journal of Mathematical Imaging and Vision 40, 2011.
L. Condat, "A Primal-Dual Splitting Method for Convex Optimization Involving Lipschitzian,
Proximable and Linear Composite Terms", Journal of Optimization Theory and Applications 158, 2013.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from ..sets.base import ON_BOUNDARY
from ..toolkit.deadline import if_there_is_time, keep_deadline
from ..toolkit.inputs import Vector
from ..toolkit.numerics import length
from .terms import Term


@dataclass(frozen=True)
class _PrimalDualRule:
    # One call takes at most this many steps. In a run, the next goes on from there.
    most_steps: int = 20_000
    # The gap is taken every so many steps.
    interval: int = 16
    # ρ.
    relaxation: float = 1.9
    # At step k, τ is this,
    resting_tau: float = 0.02
    # but is kept between these two over k.
    least_tau: float = 6.0
    most_tau: float = 60.0
    # The steps end when so many of them, and this multiple of those before, have not halved it.
    patience: int = 300
    patience_per_step: float = 1.0


_RULE = _PrimalDualRule()
# The iterates hold this many times the rounding of one step.
_NOISE = 4.0


class Prox(NamedTuple):
    """The least |d - v|² / 2 + t Σ g[k](residuals[k] + K[k] d), over the moves within the set.

    `move` is the projection onto those, and `z` is the point from which they start.
    """

    terms: Sequence[Term]
    residuals: list[Vector]
    z: Vector
    v: Vector
    t: float
    move: Callable[[Vector], Vector]

    def target(self, slopes: Sequence[Vector]) -> Vector:
        """v - t Σ K[k]ᵀ u[k], as a new array."""
        force = self.v
        for term, u in zip(self.terms, slopes, strict=True):
            force = force - self.t * term.pull(u)
        return force

    def step(self, slopes: Sequence[Vector]) -> Vector:
        """The step that is best for these slopes."""
        return self.move(self.target(slopes))

    def sigma(self, term: Term) -> float:
        """σ at τ = 1."""
        return 1 / (self.t * len(self.terms) * term.norm) / term.norm

    def gap(self, slopes: Sequence[Vector], d: Vector) -> float:
        """An estimate of the objective's excess at `d`, beyond rounding. Zero proves it optimal."""
        target = self.target(slopes)
        sizes = _NOISE * (np.abs(self.z) + np.abs(self.v) + np.abs(target - self.v))
        miss = d - self.move(target)
        total = float(miss @ miss) / 2
        for term, r, u in zip(self.terms, self.residuals, slopes, strict=True):
            rounding, there = term.rounding(sizes), r + term.push(d)
            new, error = term.plane(u, there * (np.abs(there) > rounding), self.sigma(term))
            change = self.t * term.norm * length(new - u)
            total += self.t * error + change * change
        return max(total - (ON_BOUNDARY * length(sizes)) ** 2, 0.0)


class Iterate(NamedTuple):
    """The `slopes` u and the step `d`, with the count `k` that sets τ."""

    slopes: list[Vector]
    d: Vector
    k: int = 0


def swept(prox: Prox) -> list[Vector]:
    """The slopes of one prox after another, which is the answer for many sums of norms."""
    slopes, d = [], prox.v
    for term, r in zip(prox.terms, prox.residuals, strict=True):
        slopes.append(term.ascended(np.zeros(term.size), r + d, 1 / prox.t))
        d = d - prox.t * slopes[-1]
    return slopes


def improved(
    prox: Prox, starts: Sequence[Iterate], is_enough: Callable[[float, Vector], bool]
) -> Iterate:
    """A better iterate than the best of the `starts`, unless the steps or the time end first.

    `is_enough` is asked of the gap and the step.
    """
    gaps = [prox.gap(start.slopes, start.d) for start in starts]
    best, least_gap = starts[int(np.argmin(gaps))], min(gaps)
    iterates, gap_at_halving, at_halving = _iterates(prox, best), least_gap, 0
    with if_there_is_time():
        for steps in range(_RULE.interval, _RULE.most_steps, _RULE.interval):
            patience = _RULE.patience + _RULE.patience_per_step * at_halving
            if is_enough(least_gap, best.d) or steps - at_halving > patience:
                break
            keep_deadline()
            iterate = next(islice(iterates, _RULE.interval - 1, None))
            if (gap := prox.gap(iterate.slopes, iterate.d)) < least_gap:
                best, least_gap = iterate, gap
            if gap < gap_at_halving / 2:
                gap_at_halving, at_halving = gap, steps
    return best


def _iterates(prox: Prox, start: Iterate) -> Iterator[Iterate]:
    terms, rho = prox.terms, _RULE.relaxation
    # These are changed in place, since the passes over them are much of the work.
    slopes, d = [u.copy() for u in start.slopes], start.d.copy()
    for k in count(start.k + 1):
        tau = min(max(_RULE.resting_tau, _RULE.least_tau / k), _RULE.most_tau / k)
        target = prox.target(slopes)
        target *= tau / (1 + tau)
        target += d / (1 + tau)
        new_d, new_slopes = prox.move(target), []
        change = new_d - d
        ahead = new_d + change
        for term, r, u in zip(terms, prox.residuals, slopes, strict=True):
            new_slopes.append(term.ascended(u, r + term.push(ahead), prox.sigma(term) / tau))
            u += rho * (new_slopes[-1] - u)
        d += rho * change
        yield Iterate(new_slopes, new_d, k)

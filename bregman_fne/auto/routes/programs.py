"""Minimise f over a polyhedron, which is x's set or linear constraints, by a solver of programs.

If the gradient is constant, one linear program gives the answer. Otherwise each step is

    d = argmin of <∇f(x), d> + dᵀ (D + V Vᵀ) d / 2 + μ |d|² / 2,   with x + d feasible,

where D + V Vᵀ is a `LowRankHessian`. As in the method of Levenberg and Marquardt, μ rises after a
step that fails. Otherwise it follows the curvature that V did not foresee, and so vanishes once V
has learnt a quadratic. The entries that D serves have a smaller μ of their own. The program has the
variables x + d and t = Vᵀ d, so no n × n matrix is formed.

References
----------
J. D. Lee, Y. Sun and M. A. Saunders, "Proximal Newton-type methods for minimizing composite
functions", SIAM Journal on Optimization 24, 2014.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geometries.programs import UnsolvedError, least, least_quadratic
from geometries.programs.duality import infeasibility
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.linear import LinearForm
from geometries.toolkit.numerics import largest
from geometries.toolkit.sampling import size_of
from geometries.toolkit.work import spend

from ...engines.arguments import feasible
from ...numerics.line_search import ROUNDING_ERRORS
from ...numerics.low_rank_hessian import LowRankHessian
from ...oracle.base import Oracle
from ...oracle.state import NO_Y, State
from ..knowledge.geometries import Geometries
from ..knowledge.linear_rows import FeasibleRows
from ..situation import Knowledge, Situation


@dataclass(frozen=True)
class ProgramsRule:
    # A program counts as this many projections.
    work: float = 50.0
    # Up to this many variables and constraints in all, pivots take far less time than a program,
    small: int = 120
    # so the other routes first have this much work.
    head_start_if_small: float = 300.0
    # With this many variables a row, steps on multipliers do too, and go on until they fail.
    wide: int = 12
    # So do projections, with this many variables in all,
    long: int = 1500
    # and the other routes first have this much.
    head_start_if_wide: float = 3000.0
    # Beyond this many variables, only a linear objective is worth a program.
    most_variables: int = 20_000
    # V has at most as many columns as make this many operations in a factorisation, n k²,
    operations: float = 4e6
    # and may always have this many.
    least_rank: int = 10
    # The first curvature is measured over this fraction of the point's size.
    first_move: float = 1e-3
    # μ falls by at most this factor in a step,
    shrinking: float = 10.0
    # or by this one if the curvature that was missed is below this fraction of μ.
    fast_shrinking: float = 100.0
    # A step that fails multiplies it by at least this.
    growth: float = 4.0
    # A step that meets an undefined point is cut to these fractions, in turn.
    fractions: tuple[float, ...] = (1.0, 0.9, 0.5, 0.1)
    # μ is at least this multiple of the gradient over the point, so that the solver can feel it.
    least_damping: float = 1e-9
    # The turn ends after this many steps in a row that fail,
    most_failures: int = 8
    # or after one of less than this fraction of the point.
    least_move: float = 1e-13
    # A point is feasible if it misses no row by more than this fraction of the row's terms.
    feasible: float = 1e-9


_RULE = ProgramsRule()


class _Sample(NamedTuple):
    """f at a point. The `value` is None if it is unknown."""

    x: Vector
    gradient: Vector
    value: float | None


class _FirstMove(Knowledge):
    """f at the round's start, and a short step from there."""

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        f = situation.about(FeasibleRows).objective
        self.here = here = _sample(f, situation.start.x)
        step = _RULE.first_move * size_of(here.x) / (largest(here.gradient) or 1.0)
        self.beside = _defined_sample(f, here.x, here.x - step * here.gradient)
        self.may_be_linear = np.array_equal(self.beside.gradient, here.gradient)


def applies(situation: Situation) -> bool:
    form = situation.about(FeasibleRows).form
    if form is None or not situation.about(Geometries).X.is_euclidean:
        return False
    oracle = situation.oracle
    if situation.is_stuck or oracle.budget.work >= _head_start(form, oracle.has_constraints):
        return True
    return situation.about(_FirstMove).may_be_linear


def _head_start(form: LinearForm, has_constraints: bool) -> float:
    """The work that other routes have first, where their steps cost far less than a program."""
    count, n = form.matrix.shape
    if has_constraints and count + n <= _RULE.small:
        return _RULE.head_start_if_small
    if n <= _RULE.wide * count:
        return 0.0
    return math.inf if has_constraints else _RULE.head_start_if_wide * (n > _RULE.long)


def states(situation: Situation, start: State) -> Iterator[State]:
    """Yield a state for each step that lowers f, until the steps fail."""
    rows, first = situation.about(FeasibleRows), situation.about(_FirstMove)
    f, form, n = rows.objective, rows.form, start.x.size
    assert form is not None
    here = first.here if start.x is first.here.x else _sample(f, start.x)
    if first.may_be_linear:
        spend(_RULE.work)
        value, vertex, multipliers = least(here.gradient, form)
        if math.isfinite(value):
            there = _defined_sample(f, here.x, vertex)
            if np.array_equal(there.gradient, here.gradient):
                yield rows.state_at(there.x, multipliers)
                return
    if n <= _RULE.most_variables:
        B = LowRankHessian(n, min(n, max(math.isqrt(int(_RULE.operations / n)), _RULE.least_rank)))
        curvature = _learn(f, B, first.here, first.beside)
        mu = curvature if curvature > 0 else (largest(here.gradient) or 1.0) / size_of(here.x)
        yield from _model_steps(rows, form, here, B, mu)


def _model_steps(
    rows: FeasibleRows, form: LinearForm, here: _Sample, B: LowRankHessian, mu: float
) -> Iterator[State]:
    f, failures, mu_separable = rows.objective, 0, mu
    while failures < _RULE.most_failures:
        failures += 1
        floor = _RULE.least_damping * largest(here.gradient) / size_of(here.x)
        mu, mu_separable = max(mu, floor), max(mu_separable, floor)
        weights = B.diagonal + np.where(B.is_separable, mu_separable, mu)
        is_feasible = infeasibility(form, here.x) <= _RULE.feasible
        try:
            target, multipliers = _model_minimiser(form, here, B.factor, weights)
        except UnsolvedError:
            if not is_feasible:
                # The constraints may have no common point, which is for restoration to show.
                return
            mu, mu_separable = mu * _RULE.fast_shrinking, mu_separable * _RULE.fast_shrinking
            continue
        there = _defined_sample(f, here.x, target)
        missed = _learn(f, B, here, there)
        forces = np.abs(here.gradient) + np.abs(multipliers) @ abs(form.matrix)
        if is_feasible and _has_risen(f, here, there, float(forces @ np.abs(here.x))):
            mu, mu_separable = max(_RULE.growth * mu, missed), _RULE.fast_shrinking * mu_separable
            continue
        is_foreseen = missed * _RULE.fast_shrinking < mu
        mu = max(mu / (_RULE.fast_shrinking if is_foreseen else _RULE.shrinking), missed)
        mu_separable = min(mu_separable / _RULE.fast_shrinking, mu)
        has_moved = largest(there.x - here.x) > _RULE.least_move * largest(here.x)
        here, failures = there, 0
        yield rows.state_at(here.x, multipliers)
        if not has_moved:
            return


def _learn(f: Oracle, B: LowRankHessian, here: _Sample, there: _Sample) -> float:
    """Update `B` by the secant pair, and return the curvature that it had missed."""
    terms = np.abs(here.gradient) + np.abs(there.gradient) + B.diagonal * largest(here.x)
    noise = ROUNDING_ERRORS * f.precision * terms
    return B.update(there.x - here.x, there.gradient - here.gradient, noise)


def _model_minimiser(
    form: LinearForm, here: _Sample, V: Vector, weights: Vector
) -> tuple[Vector, Vector]:
    """x + d, and the multipliers of the rows."""
    spend(_RULE.work)
    # Each t is scaled to be as large as d.
    strengths = np.abs(V).max(axis=0)
    is_felt = strengths**2 > _RULE.least_damping * weights.min()
    V, strengths = V[:, is_felt] / strengths[is_felt], strengths[is_felt]
    x, k = here.x, strengths.size
    blocks = [[form.matrix, None], [sparse.csr_array(V.T), -sparse.eye_array(k)]]
    lifted = LinearForm(
        sparse.block_array(blocks, format="csr") if k else form.matrix,
        np.append(form.lower, x @ V),
        np.append(form.upper, x @ V),
        np.append(form.low, np.full(k, -np.inf)),
        np.append(form.high, np.full(k, np.inf)),
    )
    cost = np.append(here.gradient - weights * x, np.zeros(k))
    found = least_quadratic(np.append(weights, strengths**2), cost, lifted, size_of(x))
    return found.point[: x.size], found.multipliers[: form.lower.size]


def _sample(f: Oracle, x: Vector) -> _Sample:
    state = f.state(x, NO_Y)
    return _Sample(x, state.grad_x, f.value_at(state) if f.has_value else None)


def _defined_sample(f: Oracle, x: Vector, target: Vector) -> _Sample:
    """The sample at `target`, or short of it if f is undefined there."""
    for t in _RULE.fractions:
        with suppress(NonFiniteError), f.caller.tentatively():
            return _sample(f, feasible(f.X.domain, target if t == 1 else x + t * (target - x)))
    raise NonFiniteError("the functions are undefined along the step")


def _has_risen(f: Oracle, here: _Sample, there: _Sample, terms: float) -> bool:
    """By the values, or by the trapezoidal rule where they are unknown or lost in rounding."""
    rounding = ROUNDING_ERRORS * f.precision * terms
    if here.value is not None and there.value is not None:
        rise = there.value - here.value
        if abs(rise) > rounding + ROUNDING_ERRORS * f.precision * abs(here.value):
            return rise > 0
    return 0.5 * float((here.gradient + there.gradient) @ (there.x - here.x)) > rounding

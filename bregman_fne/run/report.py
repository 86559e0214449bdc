"""Turn the end of a run into its `Result`."""

import math
from collections.abc import Iterable
from dataclasses import replace

from geometries.toolkit.inputs import NonFiniteError

from ..certificate import certificate_of
from ..oracle.base import Oracle
from ..oracle.budget import Stop
from ..problems.lipschitz import Lipschitz
from ..result import ADVICE, Result
from ..trace import trace_of
from .history import History
from .incumbent import Incumbent
from .judge import Judge
from .loop import Ending


def closing_calls(oracle: Oracle) -> int:
    """The calls that `closed` may make, which the search must leave unspent."""
    if oracle.value_is_free and oracle.linear_in_y:
        return 0
    return int(oracle.has_value) + int(oracle.linear_in_y)


def closed(ending: Ending, judge: Judge, incumbent: Incumbent) -> Ending:
    """`ending` with the value at its point, and with a grad_y that was taken there.

    Only now may that value show that an earlier point is better.
    """
    oracle, verdict = judge.oracle, ending.verdict
    oracle.checks_value_with_gradient = False
    oracle.constant_check.is_relied_on = False
    try:
        if oracle.has_value and not (verdict.proven and verdict.value is not None):
            verdict = replace(verdict, value=oracle.value_at(verdict.state))
        if not verdict.proven:
            # A callback is promised the point that it saw.
            verdict = verdict if ending.status == "callback" else incumbent.better_of(verdict)
            verdict = replace(verdict, state=judge.with_true_grad_y(verdict.state))
    except (NonFiniteError, Stop):
        return Ending("non_finite", replace(verdict, value=math.nan, tol=None))
    return Ending("converged", verdict) if verdict.proven else replace(ending, verdict=verdict)


def result_of(
    ending: Ending,
    judge: Judge,
    history: History,
    judged_by: Lipschitz | None,
    method: str,
    routes: Iterable[str],
    notes: Iterable[str],
) -> Result:
    """The result, whose message ends with the `notes`. This makes no call."""
    oracle, verdict = judge.oracle, ending.verdict
    success = ending.status == "converged" and verdict.proven
    state = verdict.state if verdict.proven else oracle.as_called(verdict.state)
    # A proof stands as it was made, since an inexact prox need not give the same bound twice.
    known = list(zip(verdict.strong, verdict.weak, strict=True)) if verdict.proven else [None, None]
    certificate = certificate_of(oracle, state, judged_by, known)
    if tol := judge.criterion.recorded_tol(verdict.tol):
        certificate = replace(certificate, tol_x=tol[0], tol_y=tol[1])
    sentences = [
        judge.criterion.describe_success(certificate)
        if success
        else ending.advice or ADVICE[ending.status]
    ]
    if ending.detail:
        sentences.append(f"Evidence: {ending.detail}.")
    elif violation := oracle.constant_check.violation:
        sentences.append(f"A stated Lipschitz constant is too small: {violation}.")
    result = Result(
        *oracle.forms.restore(state.x, state.y),
        fun=oracle.objective(state, verdict.value),
        success=success,
        status=ending.status,
        message=" ".join([*sentences, *notes]),
        method=method,
        calls=oracle.budget.calls,
        time=history.seconds(),
        trace=trace_of(history.rows),
        certificate=certificate,
        judging_calls=oracle.budget.judging_calls,
        routes=tuple(routes),
        source=verdict.source,
        passes=oracle.source.passes,
    )
    if oracle.constraints:
        multipliers = oracle.multipliers_by_constraint(state.y)
        return replace(result, multipliers=multipliers, violation=oracle.violation(state))
    return result

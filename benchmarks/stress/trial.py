"""Solve one random problem, and have the result judged."""

import warnings
from dataclasses import dataclass

import numpy as np

from bregman_fne import solve

from .generator import instance
from .judge import squared_measure

BUDGET = 100_000


@dataclass(frozen=True)
class Outcome:
    seed: int
    group: str
    status: str
    calls: int
    description: str

    @property
    def is_fault(self):
        return self.status in ("FALSE SUCCESS", "CRASH", "OVER BUDGET")


def trial(seed):
    case = instance(seed)
    arguments = {"max_calls": BUDGET} | case.arguments
    group = case.fault or f"well-posed, {arguments['method']}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            # The generated functions may overflow at a trial point; the library may not warn.
            warnings.filterwarnings("ignore", module="benchmarks.stress.generator|numpy")
            r = solve(case.problem, **arguments)
    except Exception as error:
        return Outcome(seed, group, "CRASH", 0, f"{error!r:.200} {case.description}")
    status = "OVER BUDGET" if r.calls > arguments["max_calls"] else r.status
    if r.success:
        squares = [squared_measure(case.X.domain, r.x, case.grad_x(r.x, r.y), r.certificate.L_x)]
        if case.Y is not None:
            ascent = case.grad_y(r.x, r.y)
            squares.append(squared_measure(case.Y.domain, r.y, -ascent, r.certificate.L_y))
        if not np.sqrt(max(squares)) <= arguments["tol"]:
            status = "FALSE SUCCESS"
    return Outcome(seed, group, status, r.calls, case.description)

"""Solve one random problem, and have the result judged."""

import warnings

from bregman_fne import solve

from .composite import Composite
from .generator import instance
from .judge import has_the_right_value, meets
from .outcomes import BUDGET, Outcome


def trial(seed):
    case = instance(seed)
    arguments = {"max_calls": BUDGET} | case.arguments
    group = case.fault or f"well-posed, {arguments['method']}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            # The generated functions may overflow at a trial point; the library may not warn.
            warnings.filterwarnings("ignore", module="benchmarks.stress|numpy")
            if case.resumed:
                earlier = solve(case.problem, **arguments | {"max_calls": 5 + seed % 7**2})
                arguments |= {"x0": earlier.x, "y0": earlier.y}
            r = solve(case.problem, **arguments)
    except Exception as error:
        return Outcome(seed, group, "CRASH", 0, f"{error!r:.200} {case.description}")
    status = "OVER BUDGET" if r.calls > arguments["max_calls"] else r.status
    if r.success:
        c, X, Y = r.certificate, case.X.domain, case.Y and case.Y.domain
        tol_x, tol_y = (arguments["tol"],) * 2 if arguments["tol"] else (c.tol_x, c.tol_y)
        proven = meets(X, r.x, case.grad_x(r.x, r.y), c.L_x, tol_x)
        if not (proven and (Y is None or meets(Y, r.y, -case.grad_y(r.x, r.y), c.L_y, tol_y))):
            status = "FALSE SUCCESS"
        elif case.convex and not has_the_right_value(case.convex, X, Y, r.x, r.y):
            status = "WRONG VALUE"
    return Outcome(seed, group, status, r.calls, case.description)


def composite_trial(seed):
    case = Composite(seed)
    group = "penalties and constraints, " + ("feasible" if case.feasible else "infeasible")
    description = f"composite x={case.X!r:.30} y={case.Y!r} scale={case.scale:.1g}"
    try:
        with warnings.catch_warnings(action="error"):
            r = solve(case.problem, max_calls=BUDGET)
    except Exception as error:
        return Outcome(seed, group, "CRASH", 0, f"{error!r:.200} {description}")
    status = r.status
    if r.success and (not case.feasible or case.violation(r.x) > (r.certificate.tol_y or 0)):
        status = "FALSE SUCCESS"
    elif r.success and any(gain > 1e-4 for gain in case.gains(r)):
        status = "WRONG VALUE"
    return Outcome(seed, group, status, r.calls, description)

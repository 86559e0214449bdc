"""Hand a yardstick case to the library, counting its calls from outside."""

import math
import time
from collections import Counter

import numpy as np

from bregman_fne import MinMax
from geometries import Ball, Box, Euclidean, L1Ball, Reals, Simplex


def as_set(where):
    if where.kind == "reals":
        return Reals(where.dim)
    if where.kind == "box":
        return Box(np.full(where.dim, -where.size), where.size)
    return {"ball": Ball, "l1ball": L1Ball, "simplex": Simplex}[where.kind](where.dim, where.size)


def counted(counts, name, function):
    def call(*args):
        counts[name] += 1
        return function(*args)

    return call


def as_problem(case, x=Euclidean, y=Euclidean, form="natural"):
    """The case as a problem, and a Counter of its calls.

    `form` is "natural" (`worst_case` where F is linear in y), "jacobian", "values" (the general
    constructor) or "gradients" (the same without `value`).
    """
    counts, players = Counter(), {"x": x(as_set(case.X)), "y": y(as_set(case.Y))}
    losses = counted(counts, "losses", lambda point: case.grad_y(point, None))
    grad_x = counted(counts, "grad_x", case.grad_x)
    if form == "jacobian":
        jacobian = counted(counts, "jacobian", lambda point: jacobian_of(case, point))
        return MinMax.worst_case(losses, jacobian=jacobian, **players), counts
    if form == "natural" and case.linear:
        return MinMax.worst_case(losses, grad_x, **players), counts
    value = None if form == "gradients" else counted(counts, "value", case.value)
    grad_y = counted(counts, "grad_y", case.grad_y)
    return MinMax(grad_x, grad_y, value, linear_in_y=case.linear, **players), counts


def jacobian_of(case, x):
    return np.array([case.grad_x(x, row) for row in np.eye(case.Y.dim)])


def best_time(function, seconds=1.0, most=15):
    """The least time of up to `most` runs that fit in about `seconds`, and the last result."""
    times = []
    while not times or (sum(times) < seconds and len(times) < most):
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return min(times), result


def geometric_mean(numbers):
    return math.exp(np.mean(np.log(list(numbers))))


def print_table(title, header, rows):
    """Print a Markdown table."""
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def _cell(item):
    if isinstance(item, float):
        return f"{item:,.0f}" if item >= 100 else f"{item:.3g}"
    return f"{item:,}" if isinstance(item, int) else str(item)


class Delay:
    """Makes each call of a function last `seconds`, and adds up the time `inside` them."""

    def __init__(self, seconds):
        self.seconds, self.inside = seconds, 0.0

    def __call__(self, function):
        def call(*args):
            began, answer = time.perf_counter(), function(*args)
            while (spent := time.perf_counter() - began) < self.seconds:
                pass
            self.inside += spent
            return answer

        return call

"""How tight our own bounds are; and the time of `worst_case_rate`, beside PEPit's."""

import math

from bregman_fne.reference import worst_case_rate

from .harness import best_time, print_table


def proximal_point(oracle, x, inner=1):
    """Proximal steps with the weight 2 L, each found by so many gradient steps of 1 / 3L."""
    while True:
        centre = x
        for _ in range(inner):
            x = oracle.prox_x(x, oracle.grad(x) + 2 * (x - centre), 1 / 3)
        yield x


# Each bound after N iterations, with Ω = 1/2 or Δ = 1, and the arguments of its worst case.
BOUNDS = {
    "FGM's excess": (lambda N: 2 / (N * (N + 3)), "fgm", {"constrained": True}),
    "The proximal-point method's least strong measure, with one inner step": (
        lambda N: math.sqrt(6 / (N + 1)),
        proximal_point,
        {"over": "nonconvex"},
    ),
    "The same, with three": (
        lambda N: math.sqrt(6 / (N + 1)),
        proximal_point,
        {"over": "nonconvex", "inner": 3},
    ),
    "Mirror-prox's gap at its mean": (
        lambda N: 1 / (2 * N),
        "mirror-prox",
        {"over": "monotone", "constrained": True, "steps": 1, "mean": True},
    ),
}


def looseness(name, N):
    """The stated bound over the exact worst case."""
    bound, method, options = BOUNDS[name]
    return bound(N) / worst_case_rate(method, N, **options).value


def projected_gradient(oracle, x):
    while True:
        x = oracle.prox_x(x, oracle.grad(x), 1)
        yield x


def by_pepit(N):
    from PEPit import PEP
    from PEPit.functions import ConvexIndicatorFunction, SmoothConvexFunction
    from PEPit.primitive_steps import proximal_step

    program = PEP()
    f = program.declare_function(SmoothConvexFunction, L=1)
    indicator = program.declare_function(ConvexIndicatorFunction)
    solution, x = (f + indicator).stationary_point(), program.set_initial_point()
    program.set_initial_condition((x - solution) ** 2 <= 1)
    for _ in range(N):
        x = proximal_step(x - f.gradient(x), indicator, 1)[0]
    program.set_performance_metric(f(x) - f(solution))
    return program.solve(verbose=0, solver="CLARABEL")


def timed_row(N):
    own, found = best_time(lambda: worst_case_rate(projected_gradient, N, constrained=True))
    other, value = best_time(lambda: by_pepit(N))
    return [N, own, other, 4 * N * found.value - 1, 4 * N * value - 1]


def main():
    counts = (1, 3, 10)
    rows = [[name, *(looseness(name, N) for N in counts)] for name in BOUNDS]
    print_table("Our bound over the worst case", ["bound", *(f"N = {N}" for N in counts)], rows)
    header = ["N", "our seconds", "PEPit's", "our error", "PEPit's"]
    print_table("The projected gradient method", header, [timed_row(N) for N in (5, 10, 20)])

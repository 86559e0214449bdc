"""Two problems on density matrices, beside cvxpy with SCS."""

import multiprocessing
import time
import warnings

import cvxpy as cp
import numpy as np

from bregman_fne import MinMax, minimize, solve
from geometries import Entropy, Euclidean, Reals, Spectrahedron

from .harness import print_table
from .yardstick import field

# SCS is stopped after this long, or when it needs more than this much memory.
SECONDS, BYTES = 120, 16 * 2**30


def pencil(seed, d=100, m=30):
    """A matrix, and m more of trace zero, so that the largest eigenvalue is bounded below."""
    parts = np.random.default_rng(seed).standard_normal((m + 1, d, d)) / d**0.5
    parts += parts.swapaxes(1, 2)
    parts[1:] -= np.trace(parts[1:], axis1=1, axis2=2)[:, None, None] * np.eye(d) / d
    return parts[0], parts[1:]


def _timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


def _by_scs(problem, variable):
    with warnings.catch_warnings(action="ignore"):
        problem.solve(cp.SCS, eps_abs=1e-6, eps_rel=1e-6)
    return variable.value


def _pencil_row(seed):
    base, slopes = pencil(seed)
    flat, x = slopes.reshape(len(slopes), -1), cp.Variable(len(slopes))

    def matrix(x):
        return base + (x @ flat).reshape(base.shape, order="C")

    def ours(kind):
        y = kind(Spectrahedron(len(base)))
        return solve(
            MinMax.worst_case(matrix, lambda x, Y: flat @ Y.ravel(), x=Reals(x.size), y=y), tol=1e-6
        ).x

    runs = [_timed(lambda: _by_scs(cp.Problem(cp.Minimize(cp.lambda_max(matrix(x)))), x))]
    runs += [_timed(lambda kind=kind: ours(kind)) for kind in (Euclidean, Entropy)]
    values = [np.linalg.eigvalsh(matrix(point))[-1] for point, _ in runs]
    return [
        seed,
        runs[0][1],
        *(runs[0][1] / run[1] for run in runs[1:]),
        f"{values[0] - max(values[1:]):.0e}",
    ]


def _scs_tomography(p):
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    outcomes, seen = p
    state = cp.Variable((len(outcomes),) * 2, hermitian=True)
    chances = cp.real(cp.sum(cp.multiply(outcomes.conj(), state @ outcomes), axis=0))
    problem = cp.Problem(
        cp.Maximize(seen @ cp.log(chances)), [state >> 0, cp.real(cp.trace(state)) == 1]
    )
    return _timed(lambda: _by_scs(problem, state))


def _tomography_row(qubits, seed):
    p, domain = field.tomography(seed, qubits), Spectrahedron(2**qubits, complex=True)
    r, ours = _timed(lambda: minimize(p.value_and_grad, True, Entropy(domain), tol=1e-6))
    row = [qubits, seed, r.calls, ours, f"{p.gap(r.x, p.value_and_grad(r.x)[1]):.0e}"]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            state, theirs = pool.apply_async(_scs_tomography, [p.data]).get(SECONDS)
        except (multiprocessing.TimeoutError, MemoryError, RuntimeError) as error:
            ran_out = "time" if isinstance(error, multiprocessing.TimeoutError) else "memory"
            return [*row, f"out of {ran_out}", ""]
    state = domain.project(state)
    return [*row, theirs / ours, f"{p.gap(state, p.value_and_grad(state)[1]):.0e}"]


def main():
    header = [
        "seed",
        "SCS, seconds",
        "over ours, `Euclidean`",
        "over ours, `Entropy`",
        "its value less ours",
    ]
    print_table("The least largest eigenvalue, 100 × 100", header, list(map(_pencil_row, range(5))))
    header = [
        "qubits",
        "seed",
        "our calls",
        "our seconds",
        "our gap",
        "SCS's time over ours",
        "its gap",
    ]
    rows = [_tomography_row(*run) for run in ((4, 0), (6, 0))]
    print_table("State tomography", header, rows)

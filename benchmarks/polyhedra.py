"""Programs over polyhedra, beside Clarabel and HiGHS. A run's time includes making its set."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog

from bregman_fne import minimize
from geometries import Box, Polyhedron, TransportPolytope

from .harness import best_time, print_table


def sparse_rows(count, rng):
    """Inequalities on twice as many variables, each on five that lie near one another."""
    columns = (2 * np.arange(count)[:, None] + rng.integers(0, 40, (count, 5))) % (2 * count)
    places = np.repeat(np.arange(count), 5), columns.ravel()
    A = sparse.csr_array((rng.standard_normal(5 * count), places), (count, 2 * count))
    return A, A @ rng.random(2 * count) + 0.1 * rng.random(count)


def _clarabel(P, q, A, b):
    """The least z P z / 2 + q z with A z <= b and z >= 0."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    rows = sparse.csc_matrix(sparse.vstack([A, -sparse.eye_array(q.size)]))
    sides, cones = np.append(b, 0 * q), [clarabel.NonnegativeConeT(rows.shape[0])]
    P = sparse.csc_matrix(sparse.triu(P))
    return clarabel.DefaultSolver(P, q, rows, sides, cones, settings).solve()


def _projection(count):
    rng = np.random.default_rng(0)
    (A, b), v = sparse_rows(count, rng), 3 * rng.standard_normal(2 * count)
    theirs, found = best_time(lambda: _clarabel(sparse.eye_array(v.size), -v, A, b), 3)
    X = Polyhedron(A, None, b, Box(0, None))
    ours, z = best_time(lambda: X.project(v), 3)
    differ = abs((z @ z / 2 - v @ z) / found.obj_val - 1)
    return [f"one projection, {count:,} rows", "Clarabel", theirs, ours, theirs / ours, "", differ]


def quadratic_program(count, rank, seed=0):
    """A Hessian that is diagonal on a fifth of the variables, plus a term of this rank."""
    rng = np.random.default_rng(seed)
    (A, b), n = sparse_rows(count, rng), 2 * count
    root = sparse.random_array((n, rank), density=0.05, rng=rng)
    P = sparse.diags_array(10 ** rng.uniform(-2, 2, n) * (rng.random(n) < 0.2)) + root @ root.T
    A, b = sparse.vstack([A, np.ones((1, n))], format="csr"), np.append(b, n)
    return sparse.csr_array(P), rng.standard_normal(n), A, b


def _program(count, rank, as_set):
    P, q, A, b = quadratic_program(count, rank)
    box = Box(0 * q, None)

    def f(z):
        return z @ (g := P @ z) / 2 + q @ z, g + q

    def run():
        if as_set:
            return minimize(f, True, Polyhedron(A, None, b, box))
        return minimize(f, True, box, constraints=LinearConstraint(A, -np.inf, b))

    (theirs, found), (ours, r) = best_time(lambda: _clarabel(P, q, A, b)), best_time(run)
    assert r.success, r
    name = f"a quadratic, {count:,} rows as {'the set' if as_set else 'constraints'}"
    return [name, "Clarabel", theirs, ours, theirs / ours, r.calls, abs(r.fun / found.obj_val - 1)]


def _transport(name, rows, columns, cost):
    X = TransportPolytope(rows, columns)
    theirs, found = best_time(lambda: linprog(cost.ravel(), A_eq=X.A, b_eq=X.lower), 3)
    ours, r = best_time(
        lambda: minimize(
            lambda P: (np.vdot(cost, P), cost), True, TransportPolytope(rows, columns)
        ),
        3,
    )
    assert r.success, r
    differ = abs(r.fun / found.fun - 1) if found.success else "HiGHS failed"
    return [f"exact transport, {name}", "HiGHS", theirs, ours, theirs / ours, r.calls, differ]


def _transports(n=100):
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, n)
    a, b = rng.random((2, n, 2))
    yield _transport("points", *rng.dirichlet(np.ones(n), 2), ((a[:, None] - b) ** 2).sum(2))
    bells = [
        np.exp(-(((grid - mean) / width) ** 2) / 2) for mean, width in ((0.3, 0.1), (0.6, 0.15))
    ]
    yield _transport("histograms", *(p / p.sum() for p in bells), (grid[:, None] - grid) ** 2)


def main():
    rows = [_projection(count) for count in (1000, 10_000)]
    rows += [_program(count, 10, as_set) for count in (100, 1000) for as_set in (True, False)]
    header = ["problem", "peer", "its s", "ours", "its / ours", "calls", "values differ"]
    print_table("Polyhedra", header, [*rows, *_transports()])

"""The strong measure by sorting and bisection, in extended precision where NumPy has it.

It reads the sets' parameters and calls none of the library's methods. Values are judged by cvxpy.
"""

import warnings
from contextlib import suppress

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import lsq_linear, nnls

from bregman_fne.reference.expressions import constraints
from geometries import (
    Ball,
    BoundedSimplex,
    Box,
    CappedSimplex,
    Ellipsoid,
    Fantope,
    L1Ball,
    LpBall,
    NuclearBall,
    Permutahedron,
    Polyhedron,
    Product,
    PSDCone,
    Reals,
    SecondOrderCone,
    Simplex,
    Spectrahedron,
)

WIDE = np.longdouble
# A nonnegative fit is optimal if its conditions hold to this. Its data are of size 1.
FIT_TOLERANCE = 1e-9


def _level(v, total, cap=np.inf):
    """The t at which clip(v - t, 0, cap) sums to `total`."""
    # Where every entry is capped, any lower t would do too, and would magnify the rounding.
    low, high = v.min() - min(total, cap), v.max()
    for _ in range(130):
        middle = (low + high) / 2
        low, high = (middle, high) if np.clip(v - middle, 0, cap).sum() > total else (low, middle)
    return high


def _project(where, v):
    """The projection, and the multiplier of the sum if the set fixes one."""
    if isinstance(where, Box):
        return np.clip(v, where.lower, where.upper), 0
    if isinstance(where, Ball):
        return v * min(1, where.radius / max(np.sqrt(v @ v), 1e-300)), 0
    if isinstance(where, L1Ball):
        return np.sign(v) * np.maximum(abs(v) - max(_level(abs(v), where.radius), 0), 0), 0
    if isinstance(where, Simplex | CappedSimplex):
        cap = getattr(where, "cap", np.inf)
        level = _level(v, where.total, cap)
        return np.clip(v - level, 0, cap), level
    if isinstance(where, BoundedSimplex):
        level = _bounded_level(v, where)
        return np.clip(v - level, where.lower, where.upper), level
    if isinstance(where, Permutahedron):
        return _on_permutations(where.weights, v)
    curved = {LpBall: _on_lp_ball, Ellipsoid: _on_ellipsoid, SecondOrderCone: _on_cone}
    return (v if isinstance(where, Reals) else curved[type(where)](where, v)), 0


def _bisected(is_low, low, high, steps=90):
    for _ in range(steps):
        middle = (low + high) / 2
        below = is_low(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high


def _on_lp_ball(where, v):
    p, a = where.p, abs(v) / where.radius
    if p == np.inf:
        return np.clip(v, -where.radius, where.radius)
    if p == 1:
        return _project(L1Ball(v.size, where.radius), v)[0]

    def sizes(log_multiplier):
        weight, top = np.exp(log_multiplier), np.minimum(a, 2)
        return _bisected(lambda x: x + weight * x ** (p - 1) < a, 0 * a, top, 70)

    if (a**p).sum() <= 1:
        return v
    x = sizes(_bisected(lambda t: (sizes(t) ** p).sum() > 1, WIDE(-60), WIDE(200), 75))
    return np.sign(v) * where.radius * x / (x**p).sum() ** (1 / WIDE(p))


def _on_ellipsoid(where, v):
    """LAPACK has no extended precision, so its solutions are refined."""
    M, offset = sparse.csr_array(where.matrix).toarray(), v - where.center

    def point(log_multiplier):
        system, x = np.eye(v.size) + np.exp(log_multiplier) * WIDE(M), 0 * v
        for _ in range(3):
            x = x + np.linalg.solve(system.astype(float), (offset - system @ x).astype(float))
        return x

    if offset @ M @ offset <= 1:
        return v
    x = point(_bisected(lambda t: (x := point(t)) @ M @ x > 1, WIDE(-100), WIDE(200), 75))
    return where.center + x / np.sqrt(x @ M @ x)


def _on_cone(_, v):
    size = np.sqrt(v[:-1] @ v[:-1])
    if size <= abs(v[-1]):
        return v * (v[-1] > 0)
    return (size + v[-1]) / 2 * np.append(v[:-1] / size, 1)


def _on_permutations(weights, v):
    """By the min-max formula of isotonic regression."""
    order, n = np.argsort(-v), v.size
    sums = np.append(0, np.cumsum(v[order] - weights))
    means = [[(sums[j + 1] - sums[i]) / max(j + 1 - i, 1) for j in range(n)] for i in range(n)]
    levels = [min(max(means[i][k:]) for i in range(k + 1)) for k in range(n)]
    return v - np.array(levels)[np.argsort(order)], sums[-1] / n


def _on_its_face(weights, z):
    """`z` with the partial sums that are tight to rounding made exact, as no floats can be."""
    order, exact = np.argsort(-z), z.copy()
    slacks = np.cumsum(weights - z[order])
    is_tight = abs(slacks) <= 1e-15 * np.cumsum(abs(weights))
    exact[order] += np.diff(slacks * is_tight, prepend=0)
    return exact


def _bounded_level(v, where):
    reach = abs(v).sum() + abs(where.total) + abs(np.clip(0, where.lower, where.upper)).sum()
    low, high = max((v - where.upper).min(), -2 * reach), min((v - where.lower).max(), 2 * reach)
    for _ in range(130):
        middle = (low + high) / 2
        above = np.clip(v - middle, where.lower, where.upper).sum() > where.total
        low, high = (middle, high) if above else (low, middle)
    return high


def _of_matrices(where, z, zeta, L):
    """S² for a set of matrices. LAPACK has no extended precision, so rounding is allowed for."""
    Z, G = (where.to_point(np.asarray(v, float)) for v in (z, zeta))

    def project(M):
        if isinstance(where, Spectrahedron | Fantope | PSDCone):
            values, U = np.linalg.eigh(M)
            return U * _project(where.spectrum, values)[0].astype(float) @ U.conj().T
        U, values, V = np.linalg.svd(M, full_matrices=False)
        return U * _project(L1Ball(values.size, where.radius), values)[0].astype(float) @ V

    if not abs(project(Z) - Z).max() <= 1e-11 * abs(Z).max():
        return np.inf
    step, size, force = project(Z - G / L) - Z, np.linalg.norm(Z), np.linalg.norm(G)
    square = -2 * L * np.vdot(G, step).real - L * L * np.vdot(step, step).real
    return max(square - 1e-13 * force * max(L * size, force), 0.0)


def _nonnegative_fit(A, b):
    """SciPy 1.15's nnls can stop short on dependent columns, so its optimality is checked."""
    weights = nnls(A, b, maxiter=10**5)[0]
    slope = (A @ weights - b) @ A
    if slope.min() > -FIT_TOLERANCE and (np.abs(slope[weights > 0]) < FIT_TOLERANCE).all():
        return weights
    other = lsq_linear(A, b, (0, np.inf), "bvls", tol=1e-15).x
    return min(weights, other, key=lambda w: np.linalg.norm(A @ w - b))


def _of_rows(where, z, zeta, L):
    """S² on a polyhedron, by Lawson and Hanson's least-distance programming, less rounding."""
    rows = np.vstack([sparse.csr_array(where.A).toarray(), np.eye(z.size)])
    sides = np.concatenate([where.upper, where.box.upper, -where.lower, -where.box.lower])
    rows, force, size = (
        np.vstack([rows, -rows])[sides < np.inf],
        np.linalg.norm(zeta),
        np.linalg.norm(z),
    )
    lengths = np.linalg.norm(rows, axis=1)
    rows, room = rows / lengths[:, None], (sides[sides < np.inf] - rows @ z) / lengths
    if room.min() < -1e-11 * size:
        return np.inf
    # In units of the step, with a hair of room that keeps the equalities' two sides apart.
    v, room = -zeta / (force or 1), np.minimum(room.clip(0) * L / (force or 1), 2) + 1e-15
    weights = _nonnegative_fit(np.vstack([rows.T, rows @ v - room]), np.eye(z.size + 1)[-1])
    weights /= 1 - weights @ (rows @ v - room)
    square = np.sum((v - weights @ rows) ** 2) + 2 * weights @ (room - 1e-15)
    return max(force**2 * square - 1e-13 * force * max(L * size, force), 0.0)


def squared_measure(where, z, zeta, L=1.0):
    """S², or infinity at an infeasible point."""
    z, zeta = (v if np.ndim(v) == 1 else where.to_vector(v, "v") for v in (z, zeta))
    if isinstance(where, Polyhedron):
        return _of_rows(where, np.asarray(z, float), np.asarray(zeta, float), L)
    if isinstance(where, Spectrahedron | NuclearBall | Fantope | PSDCone):
        return _of_matrices(where, z, zeta, L)
    z, zeta = np.asarray(z, WIDE), np.asarray(zeta, WIDE)
    if isinstance(where, Product):
        cuts = np.cumsum([factor.dim for factor in where.factors])[:-1]
        parts = zip(where.factors, np.split(z, cuts), np.split(zeta, cuts), strict=True)
        return sum(squared_measure(*part, L) for part in parts)
    if not abs(_project(where, z)[0] - z).max() <= 1e-11 * abs(z).max():
        return np.inf
    if isinstance(where, Permutahedron):
        z = _on_its_face(where.weights, z)
    end, level = _project(where, z - zeta / L)
    # Adding a constant to zeta changes nothing where the sum is fixed, except the rounding.
    step, zeta = end - z, zeta + L * level
    return float(max(-2 * L * (zeta @ step) - L * L * (step @ step), L * L * (step @ step)))


def meets(where, z, zeta, L, tol):
    """Whether S <= tol, as far as extended precision can tell.

    Where a step of zeta / L would be lost in `z` it takes a smaller L, which cannot raise S.
    """
    size, force = np.linalg.norm(z), np.linalg.norm(zeta)
    L = min(L, 1e3 * force / size) if size and force else L
    rounding = 100 * float(np.finfo(WIDE).eps) * force * max(L * size, force)
    return squared_measure(where, z, zeta, L) <= tol * tol + rounding


def _gain(expression, where, z, size):
    """How far `expression` of z / size is above its least on `where`, and its own size."""
    unit = cp.Variable(z.size)
    rules = constraints(where, size * unit)
    # Each rule is divided by the size, since the solver's tolerances are absolute.
    rules = [type(rule)(*(side / size for side in rule.args)) for rule in rules]
    problem = cp.Problem(cp.Minimize(expression(unit)), rules)
    unit.value = z.ravel() / size
    here = problem.objective.value
    with warnings.catch_warnings(action="ignore"), suppress(cp.SolverError):
        problem.solve(cp.CLARABEL)
    return here - problem.value if problem.status == cp.OPTIMAL else 0.0, abs(here)


def has_the_right_value(F, X, Y, x, y):
    """Whether cvxpy finds that neither player can gain 1e-4 of F's unit, which is convex in x."""
    x, y = X.to_vector(x, "x"), Y and Y.to_vector(y, "y")
    gains = [_gain(lambda u: F.over_x(cp, u, F.fixed if Y is None else y), X, x, F.sizes[0])]
    if Y is not None:
        gains.append(_gain(lambda v: F.over_y(cp, x, v), Y, y, F.sizes[1]))
    return all(gain <= 1e-4 * (1 + size) for gain, size in gains)

"""Problems on which a small gradient is no sign of a solution, each with a known least value.

`python -m benchmarks.stress.deceptive [COUNT [FIRST_SEED]]` tallies them alone. A value's range is
from the least to that at a plain first guess, which each kind names.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import expit

from bregman_fne import Minimization, MinMax, solve
from bregman_fne.studies import least_squares, matrix_game
from geometries import L1, Ball, Box, Orthant, Reals, Simplex, TransportPolytope, Treeplex

from .function import pick
from .outcomes import BUDGET, Outcome, tally


@dataclass(frozen=True)
class Case:
    """`error(result)` is how far the value is above the least, as a fraction of its range."""

    group: str
    description: str
    problem: object
    error: Callable
    x0: object = None
    y0: object = None


def posed(rng, group, description, both, domain, least, plain, start=None, penalty=None):
    """The minimisation of `both`, for x or for y, at times scaled and with a constant added."""
    scale = pick(rng, 1.0, 10 ** rng.uniform(-6, 6))
    shift = pick(rng, 0.0, 0.0, 0.0, -least, 1e4 * (plain - least))
    player = pick(rng, "x", "x", "y")
    description += f" player={player} scale={scale:.1g} shift={shift:.1g}"
    scaled_penalty = penalty and L1(scale * penalty)

    def error(z):
        value = both(z)[0] + (penalty or 0) * np.abs(z).sum()
        return (value - least) / (plain - least)

    def value(z):
        return scale * (both(z)[0] + shift)

    def gradient(z):
        return scale * both(z)[1]

    if player == "x":
        problem = Minimization(
            lambda x: (value(x), gradient(x)), True, domain, penalty=scaled_penalty
        )
        return Case(group, description, problem, lambda r: error(r.x), x0=start)
    problem = MinMax(
        lambda x, y: scale * (plain - least) * (x - 1),
        lambda x, y: -gradient(y),
        lambda x, y: scale * (plain - least) * 0.5 * (x[0] - 1) ** 2 - value(y),
        x=Reals(1),
        y=domain,
        penalty_y=scaled_penalty,
    )
    return Case(group, description, problem, lambda r: error(r.y), y0=start)


def squares(A, b):
    return lambda z: (0.5 * (errors := A @ z - b) @ errors, errors @ A)


def orthonormal(rng, rows, columns):
    return np.linalg.qr(rng.standard_normal((rows, columns)))[0]


def fit(rng, group, description, A, b):
    """Least squares on all of space, a roomy set or an orthant."""
    n, where = A.shape[1], pick(rng, "reals", "reals", "reals", "ball", "box", "orthant", "ready")
    columns = np.linalg.norm(A, axis=0)
    if where == "orthant":
        best = optimize.nnls(A / columns, b, maxiter=100 * n)[0] / columns
    else:
        best = np.linalg.lstsq(A / columns, b, rcond=0)[0] / columns
    far = max(np.linalg.norm(best), 1.0) * 10 ** rng.uniform(0.5, 8)
    sets = {"ball": Ball(n, far), "box": Box(np.full(n, -far), far), "orthant": Orthant(n)}
    both, description = squares(A, b), f"{description} {where}"
    least, plain = both(best)[0], both(0 * best)[0]
    plain = max(plain, 1.01 * least)
    if where == "ready":
        problem = least_squares(A, b, far * n)
        return Case(group, description, problem, lambda r: (both(r.x)[0] - least) / (plain - least))
    return posed(rng, group, description, both, sets.get(where) or Reals(n), least, plain)


def rotated(rng):
    """Singular values that fall by up to 1e8, along no axis. The first guess is zero."""
    n, decades = pick(rng, 2, 3, 5, 10, 30, 60), int(rng.integers(1, 9))
    A = orthonormal(rng, 2 * n, n) * np.logspace(0, -decades, n) @ orthonormal(rng, n, n)
    b = pick(rng, 1.0, 1e-3) * rng.standard_normal(2 * n) + A @ rng.standard_normal(n)
    group = "rotated, condition " + ("1e8" if decades == 8 else "up to 1e7")
    return fit(rng, group, f"n={n} decades={decades}", A, b)


def rotated_maximum(rng):
    """The worst of some fits, posed in x = M⁻¹ u and judged against the same in u."""
    n, groups, decades = pick(rng, 2, 3, 5, 10), pick(rng, 2, 4), int(rng.integers(1, 9))
    A, b = rng.standard_normal((groups, 2 * n, n)), rng.standard_normal((groups, 2 * n))
    M = orthonormal(rng, n, n) * np.logspace(0, -decades, n) @ orthonormal(rng, n, n)
    derivative = pick(rng, "pullback", "jacobian")

    def pose(A):
        def jacobian(x):
            return ((A @ x - b)[..., None] * A).sum(1)

        given = {"jacobian": jacobian, "pullback": lambda x, y: y @ jacobian(x)}
        return MinMax.worst_case(
            lambda x: 0.5 * ((A @ x - b) ** 2).sum(1), **{derivative: given[derivative]}, x=Reals(n)
        )

    least, plain = solve(pose(A), tol=1e-9).fun, 0.5 * (b**2).sum(1).max()
    problem = pose(A @ M)
    return Case(
        "rotated maximum, condition " + ("1e8" if decades == 8 else "up to 1e7"),
        f"n={n} groups={groups} decades={decades} {derivative}",
        problem,
        lambda r: (problem.grad_y(r.x, r.y).max() - least) / (plain - least),
    )


def polynomial(rng):
    """A noisy sine in the powers of a raw variable. The first guess is zero."""
    (low, high), most = pick(rng, ((0, 1), 11), ((0, 100), 8), ((10, 20), 6), ((1990, 2020), 4))
    degree, t = int(rng.integers(2, most + 1)), np.linspace(low, high, 60)
    b = np.sin(rng.uniform(3, 12) * (t - low) / (high - low)) + 0.1 * rng.standard_normal(60)
    return fit(
        rng, "raw polynomial", f"[{low}, {high}] degree={degree}", np.vander(t, degree + 1), b
    )


def unused_costs(rng):
    """A linear cost with huge entries that the solution avoids. The range is that of the others."""
    n, huge = pick(rng, 3, 5, 8), 10 ** rng.uniform(6, 30)
    where = pick(rng, "simplex", "transport", "treeplex")
    domain = {
        "simplex": Simplex(n * n),
        "transport": TransportPolytope(np.ones(n), np.ones(n)),
        "treeplex": Treeplex([(0, n), (1, n), (2, n)]),
    }[where]
    cost = rng.uniform(1, 2, domain.dim)
    usable = domain.support_point(rng.standard_normal(domain.dim)) > 0
    cost[~usable & (rng.random(cost.size) < pick(rng, 0.1, 0.5))] = huge
    form = domain.linear_form()
    bounds = [(0, 0 if entry == huge else None) for entry in cost]
    least = optimize.linprog(cost * (cost < huge), None, None, form.matrix, form.upper, bounds).fun

    def both(z):
        return cost @ z.ravel(), cost.reshape(z.shape)

    return posed(
        rng, "unused costs", f"{where} n={n} huge={huge:.0e}", both, domain, least, least + 1
    )


def tiny_penalty(rng):
    """Fewer equations than unknowns, so that only a faint l1 penalty chooses among the fits.

    The first guess is the shortest fit. With so small a weight, the least is that of basis pursuit.
    """
    m, weight = pick(rng, 1, 3, 10), 10 ** rng.uniform(-12, -7)
    A = rng.standard_normal((m, 2 * m + 1))
    b = A @ rng.standard_normal(2 * m + 1)
    least = weight * optimize.linprog(np.ones(4 * m + 2), None, None, np.hstack([A, -A]), b).fun
    plain = max(weight * np.abs(np.linalg.lstsq(A, b)[0]).sum(), 1.1 * least)
    description = f"m={m} weight={weight:.0e}"
    return posed(
        rng,
        "tiny penalty",
        description,
        squares(A, b),
        Reals(2 * m + 1),
        least,
        plain,
        None,
        weight,
    )


def saturating(rng):
    """A rise to a limit, or a sigmoid, whose only other stationary points lie on plateaus.

    The first guess is the plateau.
    """
    if rng.random() < 0.4:
        level, start = rng.uniform(0.1, 0.9), pick(rng, -1, 1) * rng.uniform(5, 60, 1)

        def sigmoid(z):
            return (expit(z[0]) - level) ** 2, 2 * (expit(z) - level) * expit(z) * expit(-z)

        problem, span = Minimization(sigmoid, True, Reals(1)), min(level, 1 - level) ** 2
        return Case("saturating", f"sigmoid from {start}", problem, lambda r: r.fun / span, start)
    t, truth = np.arange(1.0, 9), np.array([10 ** rng.uniform(0, 4), rng.uniform(0.2, 1)])
    data = truth[0] * (1 - np.exp(-truth[1] * t) + 0.02 * rng.standard_normal(8))

    def errors(z):
        return z[0] * (1 - np.exp(-z[1] * t)) - data

    def both(z):
        decay = np.exp(-z[1] * t)
        return errors(z) @ errors(z), 2 * np.array([1 - decay, z[0] * t * decay]) @ errors(z)

    least = 2 * optimize.least_squares(errors, truth, x_scale=truth, ftol=1e-14).cost
    span = 8 * data.var() - least
    start = truth * 10 ** np.array([rng.uniform(-1, 0.5), rng.uniform(-0.3, 1)])
    problem = Minimization(both, True, Reals(2))
    return Case(
        "saturating", f"rise from {start}", problem, lambda r: (r.fun - least) / span, start
    )


def zero_game(rng):
    """A game of value zero, or with rows of very different sizes. Its error is its duality gap."""
    n, kind = pick(rng, 4, 8, 20, 60), pick(rng, "skew", "sparse", "sparse skew", "scaled rows")
    A = rng.standard_normal((n, n))
    if "sparse" in kind:
        A *= rng.random((n, n)) < 2 / n
    if "skew" in kind:
        A = A - A.T
    if kind == "scaled rows":
        A = A[: n // 2] * np.logspace(-4, 4, n // 2)[:, None]
    span = 1e-4 if kind == "scaled rows" else 1.0
    scale, form = pick(rng, 1.0, 10 ** rng.uniform(-6, 6)), pick(rng, "matrix", "pullback")
    problem = matrix_game(scale * A)
    if form == "pullback":
        problem = MinMax.worst_case(
            lambda x: scale * A @ x, lambda x, y: scale * y @ A, x=Simplex(n), y=Simplex(len(A))
        )

    def error(r):
        return ((A @ r.x).max() - (r.y @ A).min()) / max(span, abs(r.y @ A @ r.x))

    return Case("games of value zero", f"{kind} n={n} {form} scale={scale:.1g}", problem, error)


KINDS = (
    rotated,
    rotated,
    rotated_maximum,
    polynomial,
    unused_costs,
    tiny_penalty,
    saturating,
    zero_game,
)


def case_of(seed):
    return KINDS[seed % len(KINDS)](np.random.default_rng([seed, 3]))


def deceptive_trial(seed):
    case = case_of(seed)
    group = f"{case.group}, auto"
    try:
        with warnings.catch_warnings(action="error"):
            warnings.filterwarnings("ignore", module="benchmarks.stress|numpy|__main__")
            r = solve(case.problem, case.x0, case.y0, max_calls=BUDGET // 5)
    except Exception as error:
        return Outcome(seed, group, "CRASH", 0, f"{error!r:.200} {case.description}")
    with np.errstate(all="ignore"):
        error, status = case.error(r), r.status
    if r.success and not error <= 1e-5:
        status = "WRONG VALUE"
    elif status in ("unbounded", "infeasible"):
        status = "FALSE ALARM"
    return Outcome(seed, group, status, r.calls, f"error={error:.1g} {case.description}")


if __name__ == "__main__":
    count, first = [*map(int, sys.argv[1:]), *[2000, 0][len(sys.argv) - 1 :]]
    sys.exit(tally({deceptive_trial: range(first, first + count)}))

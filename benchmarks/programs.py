"""Families of constrained problems of any size, each a `Program` from a size and a generator."""

from collections import namedtuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

Program = namedtuple(
    "Program", "value gradient start rules lower upper", defaults=[-np.inf, np.inf]
)


def ellipsoids(n, rng):
    """The point nearest to a target in an intersection of ellipsoids."""
    roots, target = rng.standard_normal((n // 2 + 1, n, n)) / n**0.5, 2 * rng.standard_normal(n)
    forms = roots @ roots.transpose(0, 2, 1)
    rule = NonlinearConstraint(lambda x: forms @ x @ x, -np.inf, 1, lambda x: 2 * forms @ x)
    return Program(
        lambda x: (x - target) @ (x - target), lambda x: 2 * (x - target), target, [rule]
    )


def moments(n, rng):
    """The weights of most entropy with three given moments."""
    powers = np.linspace(-1, 1, n) ** np.arange(3)[:, None]
    sides = powers @ rng.dirichlet(np.ones(n))
    rules = [LinearConstraint(powers, sides, sides)]
    return Program(lambda x: x @ np.log(x), lambda x: 1 + np.log(x), np.ones(n) / n, rules, 1e-9)


def portfolio(n, rng):
    """The best mean return within a limit on the variance."""
    factors, means = rng.standard_normal((n, 3)), rng.uniform(0, 1, n)
    C = factors @ factors.T + np.diag(rng.uniform(0.5, 2, n))
    risk = NonlinearConstraint(lambda x: x @ C @ x, -np.inf, C.mean(), lambda x: 2 * C @ x)
    rules = [LinearConstraint(np.ones(n), 1, 1), risk]
    return Program(lambda x: -means @ x, lambda x: -means, np.ones(n) / n, rules, 0.0)


def chain(n, rng):
    """Weights that hang on links of one length, by the links' angles."""
    loads, ends = np.cumsum(rng.uniform(1, 2, n))[::-1], [0.7 * n, 0]
    reach = NonlinearConstraint(
        lambda a: [np.cos(a).sum(), np.sin(a).sum()], ends, ends, lambda a: [-np.sin(a), np.cos(a)]
    )
    start = np.linspace(-1, 1, n)
    return Program(lambda a: loads @ np.sin(a), lambda a: loads * np.cos(a), start, [reach])


def posynomials(n, rng):
    """A geometric program in logarithms."""
    powers = rng.standard_normal((n // 2 + 1, 2 * n, n)) / n**0.5
    costs = rng.standard_normal(n)
    rule = NonlinearConstraint(
        lambda x: np.exp(powers @ x).mean(1),
        -np.inf,
        1.5,
        lambda x: (np.exp(powers @ x)[..., None] * powers).mean(1),
    )
    return Program(lambda x: costs @ x, lambda x: costs, np.zeros(n), [rule])


def steering(n, rng):
    """The least effort that takes a damped pendulum to a goal, with its angles as unknowns."""
    k, goal = n // 2, rng.uniform(1, 2)
    step, before = 2 / k, np.eye(k, k=-1)

    def slips(z):
        angles = before @ z[:k]
        return np.append(z[:k] - angles - step * (z[k:] - np.sin(angles)), z[k - 1] - goal)

    def slopes(z):
        own = np.eye(k) - (1 - step * np.cos(before @ z[:k]))[:, None] * before
        return np.vstack([np.hstack([own, -step * np.eye(k)]), np.eye(1, 2 * k, k - 1)])

    rule = NonlinearConstraint(slips, 0, 0, slopes)
    return Program(lambda z: step * z @ z, lambda z: 2 * step * z, np.zeros(2 * k), [rule])


def valley(n, rng):
    """A chain of curved valleys on a sphere."""
    square = rng.uniform(0.3, 0.8) * n

    def value(x):
        return (10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()

    def gradient(x):
        rise = 20 * (x[1:] - x[:-1] ** 2)
        return np.append(0, rise) - np.append(2 * x[:-1] * rise + 2 * (1 - x[:-1]), 0)

    rule = NonlinearConstraint(lambda x: x @ x, square, square, lambda x: 2 * x)
    return Program(value, gradient, np.full(n, 0.5), [rule])


def polytope(n, rng):
    """Least squares in a box, under linear inequalities."""
    A, b, rows = (rng.standard_normal(shape) for shape in ((2 * n, n), 2 * n, (n, n)))
    return Program(
        lambda x: 0.5 * ((A @ x - 3 * b) ** 2).mean(),
        lambda x: (A @ x - 3 * b) @ A / (2 * n),
        np.zeros(n),
        [LinearConstraint(rows, -np.inf, 0.5)],
        -0.5,
        0.5,
    )


FAMILIES = [ellipsoids, moments, portfolio, chain, posynomials, steering, valley, polytope]

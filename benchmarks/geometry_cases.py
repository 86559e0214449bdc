"""Min-max problems on which the geometry of x matters, as plain callables."""

import numpy as np
from scipy import linalg

from .yardstick.cases import linear_case
from .yardstick.sets import Set


def worst_group_mixture(seed=0, n=3000, m=300, groups=5):
    """Mixture weights on a fine grid of means, for the group whose likelihood is the worst."""
    rng, size = np.random.default_rng(seed), n // groups
    group = np.repeat(np.arange(groups), size)
    z = (
        rng.normal(0, 2, groups)[group]
        + rng.standard_t(4, group.size)
        + rng.standard_normal(group.size)
    )
    kernel = np.exp(-0.5 * (z[:, None] - np.linspace(z.min(), z.max(), m)) ** 2)
    return linear_case(
        "worst_group_mixture",
        lambda x: np.bincount(group, -np.log(kernel @ x)) / size,
        lambda x, y: -(y[group] / size / (kernel @ x)) @ kernel,
        Set("simplex", m), Set("simplex", groups), np.full(m, 1 / m),
    )  # fmt: skip


def maximin_design(seed=0, n=500, degrees=(2, 3, 4, 5, 6)):
    """The design whose least D-efficiency is greatest, over polynomials of several degrees."""
    t = np.sort(np.random.default_rng(seed).uniform(-1, 1, n))
    points = np.polynomial.legendre.legvander(t, max(degrees))
    # Each model's own optimal design is on the ends and the roots of a Legendre derivative.
    optima = [np.r_[-1, np.polynomial.Legendre.basis(d).deriv().roots(), 1] for d in degrees]
    bases = (np.polynomial.legendre.legvander(s, s.size - 1) for s in optima)
    best = np.array([np.linalg.slogdet(b.T @ b / len(b))[1] for b in bases])
    sizes = np.array(degrees) + 1

    def root(x):
        try:
            return np.linalg.cholesky((points.T * x) @ points)
        except np.linalg.LinAlgError:
            return np.full((sizes.max(),) * 2, np.nan)

    def losses(x):
        return (best - np.cumsum(2 * np.log(np.diag(root(x))))[sizes - 1]) / sizes

    def pullback(x, y):
        whitened = linalg.solve_triangular(root(x), points.T, lower=True, check_finite=False)
        return -(y / sizes) @ np.cumsum(whitened**2, axis=0)[sizes - 1]

    sets = Set("simplex", n), Set("simplex", sizes.size)
    return linear_case("maximin_design", losses, pullback, *sets, np.full(n, 1 / n))


CASES = [worst_group_mixture, maximin_design]

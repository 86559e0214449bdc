"""Problems for which people choose a Bregman geometry, with their classical methods and gaps."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg, ndimage, sparse


@dataclass
class Likelihood:
    """A convex function on a simplex, an orthant or the density matrices, as (value, gradient)."""

    name: str
    kind: str
    value_and_grad: Callable
    x0: np.ndarray
    # On the orthant every minimiser has <mass, x> = 1.
    mass: np.ndarray | None = None
    # For a tomography, the outcomes and their frequencies, which a modelling language needs.
    data: tuple | None = None

    def gap(self, x, g):
        """A bound on how far the value at x, where the gradient is g, is above the least."""
        if self.kind == "spectrahedron":
            return float(np.vdot(g, x).real - np.linalg.eigvalsh(g)[0])
        return float(g @ x - (g if self.kind == "simplex" else g / self.mass).min())

    def classical(self):
        """Yield the iterates and gradients of the multiplicative method: EM, MLEM or R-rho-R."""
        x = self.x0
        while True:
            g = self.value_and_grad(x)[1]
            yield x, g
            if self.kind == "orthant":
                x = x * (1 - g / self.mass)
            elif self.kind == "simplex":
                x = x * g / (x @ g)
            else:
                x = g @ x @ g
                x = x / np.trace(x).real


def uniform(n):
    return np.full(n, 1 / n)


def design(name, points):
    n, m = points.shape

    def value_and_grad(x):
        try:
            root = np.linalg.cholesky((points.T * x) @ points)
        except np.linalg.LinAlgError:
            return np.inf, np.full(n, np.nan)
        leverage = (linalg.solve_triangular(root, points.T, lower=True) ** 2).sum(0)
        return -2 * np.log(np.diag(root)).sum() / m, -leverage / m

    return Likelihood(name, "simplex", value_and_grad, uniform(n))


def counts(name, push, pull, seen, n):
    """The likelihood of the frequencies `seen` under the probabilities push(x)."""
    hit = seen > 0

    def value_and_grad(x):
        p = np.where(hit, push(x), 1.0)
        return -seen @ np.log(p), -pull(seen / p)

    return Likelihood(name, "simplex", value_and_grad, uniform(n))


def random_design(seed=0, n=2000, m=30):
    """D-optimal design on scattered points."""
    rng = np.random.default_rng(seed)
    return design(
        "random_design", rng.standard_normal((n, m)) * np.exp(0.3 * rng.standard_normal((n, 1)))
    )


def polynomial_design(seed=0, n=1000, degree=8):
    """D-optimal design for a polynomial: neighbouring points are all but the same."""
    t = np.sort(np.random.default_rng(seed).uniform(-1, 1, n))
    return design("polynomial_design", np.polynomial.legendre.legvander(t, degree))


def mixture(seed=0, n=3000, m=300):
    """The weights of a Gaussian mixture on a fine grid of means (Kiefer and Wolfowitz)."""
    rng = np.random.default_rng(seed)
    z = 2 * rng.standard_t(3, n) * (rng.random(n) < 0.5) + rng.standard_normal(n)
    kernel = np.exp(-0.5 * (z[:, None] - np.linspace(z.min(), z.max(), m)) ** 2)
    return counts("mixture", lambda x: kernel @ x, lambda v: v @ kernel, uniform(n), m)


def power_law(seed=0, n=2000):
    """Abundances over five orders of magnitude, from reads that are sometimes misassigned."""
    rng = np.random.default_rng(seed)
    source = np.repeat(np.arange(n), 4)
    target = np.minimum(source + rng.integers(1, 20, 4 * n), n - 1)
    mix = 0.7 * sparse.eye_array(n) + sparse.csr_array(
        (np.full(4 * n, 0.075), (target, source)), shape=(n, n)
    )
    p = mix @ np.arange(1.0, n + 1) ** -1.5
    return counts(
        "power_law",
        lambda x: mix @ x,
        lambda v: v @ mix,
        rng.multinomial(10**7, p / p.sum()) / 1e7,
        n,
    )


def star_field(seed=0, k=64):
    """Deblurring of faint and bright points under photon noise."""
    rng = np.random.default_rng(seed)
    image = np.full(k * k, 2.0)
    image[rng.choice(k * k, 60, replace=False)] = 10 ** rng.uniform(1, 5, 60)

    def blur(v):
        return ndimage.gaussian_filter(v.reshape(k, k), 1.2, mode="wrap").ravel()

    seen = rng.poisson(blur(image))
    return counts("star_field", blur, blur, seen / seen.sum(), k * k)


def emission(seed=0, n=2000, m=3000):
    """A Poisson inverse problem on the orthant, with sources of very unequal strength."""
    rng = np.random.default_rng(seed)
    rays = sparse.csr_array(
        (rng.random(8 * n), (rng.integers(0, m, 8 * n), np.repeat(np.arange(n), 8))), shape=(m, n)
    )
    seen = rng.poisson(rays @ np.exp(2.5 * rng.standard_normal(n) + 3))
    mass = rays.sum(0)
    fit = counts("", lambda x: rays @ x, lambda v: v @ rays, seen / seen.sum(), n).value_and_grad

    def value_and_grad(x):
        value, g = fit(x)
        return value + mass @ x, g + mass

    return Likelihood("emission", "orthant", value_and_grad, np.full(n, 1 / mass.sum()), mass)


def tomography(seed=0, qubits=4):
    """A nearly rank-two quantum state, from 1,000 shots in each Pauli basis: a complex matrix."""
    rng, d = np.random.default_rng(seed), 2**qubits
    pauli = np.eye(2), np.array([[1, 1], [1, -1]]) / 2**0.5, np.array([[1, 1], [1j, -1j]]) / 2**0.5
    outcomes = np.hstack(
        [reduce(np.kron, basis) for basis in itertools.product(pauli, repeat=qubits)]
    )
    factor = rng.standard_normal((d, 2)) + 1j * rng.standard_normal((d, 2))
    state = 0.98 * factor @ factor.conj().T / np.vdot(factor, factor).real + 0.02 * np.eye(d) / d

    def push(x):
        return np.einsum("ij,ij->j", outcomes.conj(), x @ outcomes).real

    seen = np.concatenate([rng.multinomial(1000, p / p.sum()) for p in push(state).reshape(-1, d)])
    fit = counts(
        "", push, lambda v: (outcomes * v) @ outcomes.conj().T, seen / seen.sum(), d
    ).value_and_grad
    start, data = np.eye(d, dtype=complex) / d, (outcomes, seen / seen.sum())
    return Likelihood("tomography", "spectrahedron", fit, start, data=data)


LIKELIHOODS = [
    random_design,
    polynomial_design,
    mixture,
    power_law,
    star_field,
    emission,
    tomography,
]


def sparse_recovery(columns, seed=0, m=400, d=6000):
    """Data and targets for least squares on the l1 ball of radius 0.95."""
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((m, d))
    if columns == "common_factor":
        data = 0.1**0.5 * data + 0.9**0.5 * rng.standard_normal((m, 1))
    elif columns == "neighbours":
        for j in range(1, d):
            data[:, j] = 0.99 * data[:, j - 1] + (1 - 0.99**2) ** 0.5 * data[:, j]
    truth = np.zeros(d)
    truth[rng.choice(d, 40, replace=False)] = rng.standard_normal(40)
    data = data / m**0.5
    return data, data @ truth / np.abs(truth).sum() + 0.01 * rng.standard_normal(m) / m**0.5


COLUMNS = ["independent", "common_factor", "neighbours"]

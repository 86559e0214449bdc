"""The default tolerance on functions that compute in float32."""

import numpy as np
import pytest

from bregman_fne import MinMax, minimize, solve
from geometries import Reals


def fit(seed, scales=1.0, offsets=0.0, level=0.0):
    """The result of a least-squares fit in float32, and its true value over the least."""
    rng = np.random.default_rng(seed)
    Z = rng.standard_normal((160, 3))
    A = np.float32(np.column_stack([Z * scales + offsets, np.ones(160)]))
    b = np.float32(Z @ [1, -2, 3] + 0.3 * rng.standard_normal(160) + level)

    def both(w):
        errors = A @ np.float32(w) - b
        return (errors * errors).mean(), errors @ A / np.float32(80)

    result = minimize(both, True, Reals(4), rng.uniform(-0.5, 0.5, 4), max_calls=1000)
    best = np.linalg.lstsq(A.astype(float), b.astype(float), rcond=1e-18)[0]
    found, least = (((A.astype(float) @ w - b) ** 2).mean() for w in (result.x, best))
    return result, found / least


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "data",
    [{}, {"offsets": 1e3}, {"scales": [1e-3, 1, 1e3]}, {"scales": [1e-3, 1, 1e3], "level": 1e4}],
)
def test_a_fit_that_float32_can_resolve_succeeds(seed, data):
    result, ratio = fit(seed, **data)
    assert result.success and ratio < 1.005


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("offset", [3e4, 1e5, 1e6])
def test_rounding_that_hides_the_fit_earns_no_success(seed, offset):
    result, ratio = fit(seed, offsets=offset)
    assert ratio < 1.01 or result.status in ("ill_conditioned", "low_precision", "max_calls")


@pytest.mark.parametrize("seed", range(10))
def test_a_worst_case_does_not_wander_in_its_rounding(seed):
    def solved(dtype):
        t = np.linspace(0, 1, 20, dtype=dtype)
        A = np.column_stack([t, np.ones_like(t)])

        def errors(w):
            return A @ w.astype(dtype) - np.exp(t)

        problem = MinMax.worst_case(
            lambda w: errors(w) ** 2, lambda w, y: 2 * y.astype(dtype) * errors(w) @ A, x=Reals(2)
        )
        return solve(problem, np.random.default_rng(seed).uniform(-1, 1, 2))

    single, double = solved(np.float32), solved(np.float64)
    assert single.success and single.fun == pytest.approx(double.fun, rel=1e-4)
    assert single.calls <= 3 * double.calls

"""Projections against POT, copt and jaxopt, and the lp² mirror map against a power and cvxpy."""

from functools import partial

import copt
import jax
import jaxopt.projection
import numpy as np
import ot

from bregman_fne import reference
from geometries import L1Ball, Lp2, Simplex

from .harness import best_time, print_table
from .yardstick.sets import Set

jax.config.update("jax_enable_x64", True)
_JAX = {
    "simplex": jax.jit(jaxopt.projection.projection_simplex),
    "l1ball": jax.jit(jaxopt.projection.projection_l1_ball),
}


def seconds(function, v):
    """The time of one call. Short calls are timed in batches."""
    batch = max(20_000 // v.size, 1)
    function(v)
    return best_time(lambda: [function(v) for _ in range(batch)], 0.5, 25)[0] / batch


def peers(kind):
    found = {"jaxopt": lambda v: _JAX[kind](v).block_until_ready()}
    if kind == "simplex":
        return found | {
            "POT": ot.utils.proj_simplex,
            "copt": copt.constraint.euclidean_proj_simplex,
        }
    return found | {"copt": copt.constraint.euclidean_proj_l1ball}


def own(kind, v):
    """Our projection, after a check of its answer."""
    project = {"simplex": Simplex, "l1ball": L1Ball}[kind](v.size).project
    np.testing.assert_allclose(project(v), Set(kind, v.size).project(v), atol=1e-12)
    return project


def hostile(d, rng):
    """Inputs on which filtering by a running threshold makes little progress."""
    misleading = rng.random(d) / d
    misleading[:: d // 8192 | 1] = -1
    return {
        "geometric": -(0.5 ** rng.uniform(0, 60, d)),
        "sorted ramp": np.linspace(0, 1e-3, d),
        "all tied": np.ones(d),
        "one spike over a plateau": np.append(0.5, rng.random(d - 1) * 1e-6),
        "periodic": misleading,
    }


def main():
    rng, rows = np.random.default_rng(0), []
    for kind in ("simplex", "l1ball"):
        for d, spread in ((10**6, 1.0), (10**6, 3e-6), (100, 1.0), (100, 0.03)):
            v = spread * rng.standard_normal(d)
            project = own(kind, v)
            times = {name: seconds(peer, v) for name, peer in peers(kind).items()}
            best, ours = min(times, key=times.get), seconds(project, v)
            nonzeros = int(np.count_nonzero(project(v)))
            rows.append(
                [kind, d, nonzeros, best, 1e6 * times[best], 1e6 * ours, times[best] / ours]
            )
    print_table(
        "Projections", ["set", "d", "nonzeros", "best peer", "its µs", "ours", "its / ours"], rows
    )

    rows, by_sort = [], Set("simplex", 10**6).project
    for name, v in hostile(10**6, rng).items():
        ours = seconds(own("simplex", v), v)
        rows.append([name, 1e3 * ours, ours / seconds(by_sort, v), ours / seconds(np.sort, v)])
    header = ["input", "ms", "ours / projection by sorting", "ours / `np.sort` alone"]
    print_table("Hostile input to the simplex projection, d = 10⁶", header, rows)
    mirror_map(rng)


def mirror_map(rng):
    rows, big, small = [], Lp2(L1Ball(10**6)), Lp2(L1Ball(1000))
    for spread in (3.0, 30.0, 1000.0):
        v = spread * rng.standard_normal(10**6)
        ours, power = seconds(big.mirror, v), seconds(lambda v: abs(v) ** 7.3, v)
        rows.append([10**6, spread, 1e3 * ours, "`abs(v) ** 7.3`", 1e3 * power, power / ours])
    for spread in (10.0, 100.0):
        v = spread * rng.standard_normal(1000)
        theirs = best_time(partial(reference.prox, small, np.zeros(1000), -v))[0]
        ours = seconds(small.mirror, v)
        rows.append([1000, spread, 1e3 * ours, "cvxpy", 1e3 * theirs, theirs / ours])
    header = ["d", "spread of θ", "our ms", "peer", "its ms", "its / ours"]
    print_table("The ℓp² mirror map on the ℓ1 ball", header, rows)

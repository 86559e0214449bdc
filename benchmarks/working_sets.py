"""Ready-made l1 problems against celer and skglm, to a gap of 1e-6 of the starting value.

Dense data is in column order. The peers solve the penalised form, and are handed the multiplier.
celer stops at the same duality gap in its own form. skglm stops on its gradients, so it gets the
loosest tolerance that reaches that gap, and is timed after it has compiled. Our time includes
posing the problem.
"""

import tracemalloc
import warnings

import celer
import numpy as np
import skglm
from scipy import sparse
from scipy.special import expit, xlogy

from bregman_fne import solve
from bregman_fne.studies import least_squares, logistic_regression

from .harness import best_time, geometric_mean, print_table
from .yardstick.field import COLUMNS, sparse_recovery

SEEDS, GAP = (3, 4, 5), 1e-6


class Squares:
    pose = staticmethod(least_squares)

    def __init__(self, A, b, radius=0.95):
        self.A, self.b, self.radius, self.start = A, b, radius, b @ b / 2

    def slopes(self, p):
        return p - self.b

    def value(self, p):
        return (p - self.b) @ (p - self.b) / 2

    def dual(self, slopes):
        return -slopes @ (slopes / 2 + self.b)

    def celer(self, weight):
        # Its tolerance is on the duality gap, as a share of |b|².
        return celer.Lasso(weight / self.b.size, tol=GAP / 2, fit_intercept=False, max_iter=1000)

    def skglm(self, weight, tol):
        alpha = weight / self.b.size
        return skglm.Lasso(alpha, tol=tol * alpha, fit_intercept=False, max_iter=1000)


class Logistic:
    pose = staticmethod(logistic_regression)

    def __init__(self, A, b, radius=300.0):
        self.A, self.b, self.radius, self.start = A, np.sign(b), radius, np.log(2)

    def slopes(self, p):
        return -self.b * expit(-self.b * p) / p.size

    def value(self, p):
        return np.logaddexp(0, -self.b * p).mean()

    def dual(self, slopes):
        q = abs(slopes) * slopes.size
        return -(xlogy(q, q) + xlogy(1 - q, 1 - q)).mean()

    def celer(self, weight):
        return celer.LogisticRegression(C=1 / weight / self.b.size, tol=GAP, max_iter=1000)

    def skglm(self, weight, tol):
        return skglm.SparseLogisticRegression(
            weight, tol=tol * weight, fit_intercept=False, max_iter=1000
        )


def ours(p):
    def done(record):
        return record.grad_x @ record.x + p.radius * abs(record.grad_x).max() <= GAP * p.start

    result = solve(p.pose(p.A, p.b, p.radius), tol=1e-14, callback=done)
    assert result.status in ("callback", "converged")
    return result.x


def penalised_gap(p, weight, x):
    slopes = p.slopes(predictions := p.A @ x)
    slopes *= min(1, weight / abs(slopes @ p.A).max())
    return p.value(predictions) + weight * abs(x).sum() - p.dual(slopes)


def race(p):
    """Seconds: ours, celer's and skglm's."""
    p.A = p.A if sparse.issparse(p.A) else np.asfortranarray(p.A)
    own, x = best_time(lambda: ours(p), most=3)
    weight = abs(p.slopes(p.A @ x) @ p.A).max()
    data = sparse.csc_matrix(p.A) if sparse.issparse(p.A) else p.A
    with warnings.catch_warnings(action="ignore"):
        for tol in 10 ** np.arange(-1, -9, -0.5):
            second = p.skglm(weight, tol)
            if penalised_gap(p, weight, second.fit(data, p.b).coef_.ravel()) <= GAP * p.start:
                break
        peers = p.celer(weight), second
        return own, *(best_time(lambda m=m: m.fit(data, p.b), most=3)[0] for m in peers)


def wide(seed=SEEDS[0], rows=10**4, columns=10**6, entries=10**7):
    rng = np.random.default_rng(seed)
    A = sparse.random_array((rows, columns), density=entries / rows / columns, rng=rng).tocsr()
    A.data = rng.standard_normal(A.nnz)
    truth = np.zeros(columns)
    truth[rng.choice(columns, 200, replace=False)] = rng.standard_normal(200)
    return Squares(A, A @ truth + 0.1 * rng.standard_normal(rows), 0.9 * abs(truth).sum())


def main():
    rows = []
    for kind in (Squares, Logistic):
        for columns in COLUMNS:
            runs = [race(kind(*sparse_recovery(columns, seed))) for seed in SEEDS]
            own, *peers = map(geometric_mean, zip(*runs, strict=True))
            rows.append([kind.pose.__name__, columns, own, *(time / own for time in peers)])
        means = [geometric_mean(row[k] for row in rows[-3:]) for k in (3, 4)]
        rows.append(["", "**geometric mean**", "", *means])
    own, *peers = race(p := wide())
    rows.append(["least_squares", "sparse, 10⁴ × 10⁶", own, *(time / own for time in peers)])
    header = ["problem", "columns", "our seconds", "celer's / ours", "skglm's / ours"]
    print_table("Against celer and skglm", header, rows)
    tracemalloc.start()
    ours(p)
    held = p.A.data.nbytes + p.A.indices.nbytes
    print(f"Peak memory beside the data: {tracemalloc.get_traced_memory()[1] / held:.2g} times it")
    tracemalloc.stop()

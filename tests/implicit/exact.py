"""Solutions of four entries as functions of their scores t, in mpmath.

`MIRRORS` has the largest <t, z> - D(z, centre) of each geometry, and `PROXES` the least
|z - t|² / 2 + h(z) of each penalty. Both are written from the formulas, and share no code with the
library.
"""

import mpmath as mp
import numpy as np

import geometries as G

ONES, CAPS, WEIGHTS = np.ones(4), [0.625, 0.5, 0.75, 0.875], [1.0, 2.0, 0.5, 4.0]


def differentiated(point, t):
    """The point and its Jacobian, in floats."""
    with mp.workdps(90):
        t, h = [mp.mpf(s) for s in t], mp.mpf(10) ** -20
        z = point(t)
        columns = [point([s + h * (j == k) for j, s in enumerate(t)]) for k in range(len(t))]
        slopes = [[float((c[i] - z[i]) / h) for c in columns] for i in range(len(t))]
        return np.array([float(entry) for entry in z]), np.array(slopes)


def exp(s):
    """What is cut off is far outside the range of floats."""
    return mp.exp(min(s, 2000)) if s > -2000 else mp.mpf(0)


def root(falling, low, high):
    low, high = mp.mpf(low), mp.mpf(high)
    for _ in range(290):
        middle = (low + high) / 2
        low, high = (middle, high) if falling(middle) > 0 else (low, middle)
    return (low + high) / 2


def summing_to(total, entry):
    """The entries entry(t[k] - level, k), at the level that gives their sum."""

    def point(t):
        def at(level):
            return [entry(s - max(t) - level, k) for k, s in enumerate(t)]

        return at(root(lambda level: sum(at(level)) - total, -1e4, 1e4))

    return point


def each(function):
    return lambda t: [function(s, k) for k, s in enumerate(t)]


def pairs(point):
    return lambda t: point(t[:2]) + point(t[2:])


def pole(s, power):
    return mp.inf if s >= 0 else (-1 / s) ** power


def clip(s, low, high):
    return min(max(s, mp.mpf(low)), mp.mpf(high))


def shrunk(s, by):
    return mp.sign(s) * max(abs(s) - by, 0)


def softmax(t):
    weights = [exp(s - max(t)) for s in t]
    return [w / sum(weights) for w in weights]


def on_ball(t):
    return [s / max(mp.norm(t), 1) for s in t]


def on_l1_ball(t):
    sizes = summing_to(1, lambda s, k: max(s, 0))([abs(s) for s in t])
    return t if mp.norm(t, 1) <= 1 else [mp.sign(s) * z for s, z in zip(t, sizes, strict=True)]


def on_ellipsoid(t):
    def at(multiplier):
        return [s / (1 + multiplier * w) for s, w in zip(t, WEIGHTS, strict=True)]

    def excess(z):
        return mp.fdot(WEIGHTS, [s * s for s in z]) - 1

    return t if excess(t) <= 0 else at(mp.exp(root(lambda m: excess(at(mp.exp(m))), -80, 80)))


def on_kl_ball(t):
    def excess(cooling):
        z = softmax([s * mp.exp(-cooling) for s in t])
        return sum(w * mp.log(4 * w) for w in z if w) - 0.875

    cooling = root(excess, 0, 80) if excess(0) > 0 else 0
    return softmax([s * mp.exp(-cooling) for s in t])


def on_transport(t):
    odds = (t[0] + t[3] - t[1] - t[2]) / 2
    straight, crossed = (w / 2 for w in softmax([odds, 0]))
    return [straight, crossed, crossed, straight]


def spectral(function):
    """The same map on the eigenvalues of the symmetric part of a 2 × 2 matrix."""

    def point(t):
        values, Q = mp.eigsy(mp.matrix([[t[0], (t[1] + t[2]) / 2], [(t[1] + t[2]) / 2, t[3]]]))
        Z = Q * mp.diag(function(list(values))) * Q.T
        return [Z[0, 0], Z[0, 1], Z[1, 0], Z[1, 1]]

    return point


def singular(function):
    def point(t):
        U, values, V = mp.svd_r(mp.matrix([t[:2], t[2:]]))
        Z = U * mp.diag(function(list(values))) * V
        return [Z[0, 0], Z[0, 1], Z[1, 0], Z[1, 1]]

    return point


def quartic(t):
    r = mp.exp(root(lambda s: mp.norm(t) - mp.exp(s) - mp.exp(3 * s), -80, 80))
    return [s / (1 + r * r) for s in t]


def lp2(t):
    """For p = 3/2, whose conjugate exponent is 3."""
    constant = 2 * mp.mpf(4) ** (mp.mpf(2) / 3)
    return [s * abs(s) / mp.norm(t, 3) / constant for s in t]


def barrier(s, k):
    return s / (1 + mp.sqrt(1 + s * s))


def isotonic(values):
    """The nearest falling sequence, by the min-max formula."""
    n = len(values)
    return [
        min(max(sum(values[i : j + 1]) / (j + 1 - i) for j in range(k, n)) for i in range(k + 1))
        for k in range(n)
    ]


def pooled(t, weights):
    order = sorted(range(4), key=lambda k: -t[k])
    fit = isotonic([t[k] - w for k, w in zip(order, weights, strict=True)])
    return [fit[order.index(k)] for k in range(4)]


def on_permutahedron(t):
    return [s - fit for s, fit in zip(t, pooled(t, sorted(CAPS, reverse=True)), strict=True)]


def sorted_l1(t):
    sizes = pooled([abs(s) for s in t], sorted(CAPS, reverse=True))
    return [mp.sign(s) * max(size, 0) for s, size in zip(t, sizes, strict=True)]


def group(t):
    return [s * max(1 - 0.5 / mp.norm(t), 0) if s else s for s in t]


def fused(t):
    mean, half = (t[0] + t[1]) / 2, shrunk((t[0] - t[1]) / 2, 0.5)
    return [mean + half, mean - half]


def on_cone(t):
    length, height = mp.norm(t[:-1]), t[-1]
    if length <= abs(height):
        return t if height > 0 else [0 * s for s in t]
    return [(length + height) / 2 * s for s in [*(s / length for s in t[:-1]), 1]]


sparsemax = summing_to(1, lambda s, k: max(s, 0))
SUMS = G.Polyhedron([[1, 1, 1, 1], [1, 0, 0, -1]], [1, -5], [1, 5], G.Box(0, np.inf * ONES))
MIRRORS = {
    "entropy": (G.Entropy(G.Simplex(4)), softmax),
    "entropy, capped": (
        G.Entropy(G.CappedSimplex(4, 0.625)),
        summing_to(1, lambda s, k: min(exp(s), 0.625)),
    ),
    "entropy, bounded": (
        G.Entropy(G.BoundedSimplex(0, CAPS)),
        summing_to(1, lambda s, k: min(exp(s), CAPS[k])),
    ),
    "entropy, box": (G.Entropy(G.Box(0, ONES)), each(lambda s, k: 1 / (1 + exp(-4 * s)))),
    "entropy, orthant": (G.Entropy(G.Orthant(4)), each(lambda s, k: exp(s))),
    "entropy, KL ball": (G.Entropy(G.KLBall(4, 0.875)), on_kl_ball),
    "entropy, polyhedron": (G.Entropy(SUMS), softmax),
    "entropy, transport": (G.Entropy(G.TransportPolytope([0.5, 0.5], [0.5, 0.5])), on_transport),
    "entropy, rows": (G.Rows(G.Entropy(G.Simplex(2)), 2), pairs(softmax)),
    "entropy, product": (G.Entropy(G.Product(G.Simplex(2), G.Simplex(2))), pairs(softmax)),
    "entropy, spectrum": (G.Entropy(G.Spectrahedron(2)), spectral(softmax)),
    "burg": (G.Burg(G.Simplex(4)), summing_to(1, lambda s, k: pole(s, 1))),
    "tsallis": (G.Tsallis(G.Simplex(4), 0.5), summing_to(1, lambda s, k: pole(s / 2, 2))),
    "barrier": (G.LogBarrier(G.Box(-ONES, 1)), each(barrier)),
    "quartic": (G.Quartic(G.Reals(4)), quartic),
    "lp2": (G.Lp2(G.Reals(4), 1.5), lp2),
    "mahalanobis": (
        G.Mahalanobis(G.Box(-ONES, 1), WEIGHTS),
        each(lambda s, k: clip(s / WEIGHTS[k], -1, 1)),
    ),
    "hypentropy": (
        G.Hypentropy(G.Box(-ONES, 1), 0.125),
        each(lambda s, k: clip((exp(s) - exp(-s)) / 16, -1, 1)),
    ),
}
PROXES = {
    "simplex": (G.Simplex(4), None, sparsemax),
    "capped": (G.CappedSimplex(4, 0.625), None, summing_to(1, lambda s, k: clip(s, 0, 0.625))),
    "bounded": (G.BoundedSimplex(0, CAPS), None, summing_to(1, lambda s, k: clip(s, 0, CAPS[k]))),
    "polyhedron": (SUMS, None, sparsemax),
    "box": (G.Box(-ONES, 1), None, each(lambda s, k: clip(s, -1, 1))),
    "orthant": (G.Orthant(4), None, each(lambda s, k: max(s, 0))),
    "ball": (G.Ball(4), None, on_ball),
    "l1 ball": (G.L1Ball(4), None, on_l1_ball),
    "ellipsoid": (G.Ellipsoid(np.diag(WEIGHTS)), None, on_ellipsoid),
    "permutahedron": (G.Permutahedron(CAPS), None, on_permutahedron),
    "cone": (G.SecondOrderCone(4), None, on_cone),
    "spectrahedron": (G.Spectrahedron(2), None, spectral(sparsemax)),
    "psd": (G.PSDCone(2), None, spectral(each(lambda s, k: max(s, 0)))),
    "nuclear ball": (G.NuclearBall((2, 2)), None, singular(on_l1_ball)),
    "l1": (G.Reals(4), G.L1(0.5), each(lambda s, k: shrunk(s, 0.5))),
    "l1 on a box": (G.Box(-ONES, 1), G.L1(0.5), each(lambda s, k: clip(shrunk(s, 0.5), -1, 1))),
    "groups": (G.Reals(4), G.GroupL1(0.5, [0, 0, 1, 1]), pairs(group)),
    "sorted": (G.Reals(4), G.SortedL1(sorted(CAPS, reverse=True)), sorted_l1),
    "nuclear": (
        G.Reals(4),
        G.NuclearNorm(0.5, (2, 2)),
        singular(each(lambda s, k: shrunk(s, 0.5))),
    ),
    "fused": (G.Reals(4), G.L1(0.5, operator=[[1, -1, 0, 0], [0, 0, 1, -1]]), pairs(fused)),
    "sum": (
        G.Reals(4),
        G.L1(0.25) + G.GroupL1(0.5, [0, 0, 1, 1]),
        pairs(lambda t: group([shrunk(s, 0.25) for s in t])),
    ),
}

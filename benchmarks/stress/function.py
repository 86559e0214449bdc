"""A random F in any units, with its derivatives, and as cvxpy sees it if it is convex in x."""

import numpy as np


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


class Function:
    """scale * [f(u) + <v, c(u)> - h(v)] + shift, where u and v are x and y over their sizes.

    f and the pieces c are nonconvex, and h is convex.
    """

    def __init__(self, rng, n, m, sizes, confine, curved, decades):
        self.sizes, self.confine = sizes, confine
        self.scale = pick(rng, 1.0, 1.0, 10 ** rng.uniform(-decades, decades))
        self.shift = self.scale * pick(rng, 0.0, 0.0, 1e3, 1e6)
        # Fewer features than variables leave flat directions.
        k = pick(rng, n, n, max(n // 2, 1))
        self.features = (
            rng.standard_normal((k, n)) / np.sqrt(n) * 10 ** rng.uniform(-0.7, 0.5, (k, 1))
        )
        self.slopes = rng.standard_normal((m, k))
        self.bends = pick(rng, 0.0, 1.0, 1.0) * rng.uniform(-1, 1, (m, k))
        self.waves = pick(rng, 0.0, 0.5) * rng.standard_normal((m, k))
        # Large offsets put the solution at a vertex.
        self.offsets = pick(rng, 0.0, 1.0, 1.0, 20.0) * rng.standard_normal(m)
        if rng.random() < 0.25:
            copies = rng.integers(max(m // 2, 1), size=m)
            for name in ("slopes", "bends", "waves", "offsets"):
                setattr(self, name, getattr(self, name)[copies])
        self.own = pick(rng, 0.0, 1.0) * rng.uniform(-1, 2, k)
        self.uniform = (curved == "uniform") * 10 ** rng.uniform(-1, 1)
        rank = pick(rng, m, max(m // 2, 1)) if curved == "general" else 0
        self.root = rng.standard_normal((rank, m)) * 10 ** rng.uniform(-1, 0.3)
        self.soft = pick(rng, False, True)
        self.entropic = (curved == "entropic") * 10 ** rng.uniform(-3, 1)
        # The y of a minimisation.
        self.fixed = None

    def make_convex(self, y_is_positive):
        self.own, self.waves = np.abs(self.own), 0 * self.waves
        self.bends = np.abs(self.bends) * y_is_positive

    def over_x(self, cp, x, y):
        """F in its own units as an expression in the cvxpy variable `x`, less what `x` leaves."""
        t, v = self.features @ x, y / self.sizes[1]
        bend = np.maximum(self.own + v @ self.bends, 0)
        return v @ self.slopes @ t + 0.5 * bend @ t**2 + 0.25 * self.confine * cp.sum(t**4)

    def over_y(self, cp, x, y):
        """The same for -F and the cvxpy variable `y`."""
        h = 0.5 * self.uniform * cp.sum_squares(y)
        if len(self.root):
            w = self.root @ y
            h += cp.sum(cp.logistic(2 * w) - w) if self.soft else 0.5 * cp.sum_squares(w)
        if self.entropic:
            h -= self.entropic * cp.sum(cp.entr(y))
        return h - self.pieces(x) * self.sizes[1] / self.scale @ y

    def _features(self, x):
        return self.features @ x / self.sizes[0]

    def pieces(self, x):
        t = self._features(x)
        c = self.slopes @ t + 0.5 * self.bends @ t**2 + self.waves @ np.sin(t) + self.offsets
        return self.scale / self.sizes[1] * c

    def jacobian(self, x):
        t = self._features(x)
        inner = self.slopes + self.bends * t + self.waves * np.cos(t)
        return self.scale / np.prod(self.sizes) * inner @ self.features

    def value(self, x, y):
        t, v = self._features(x), y / self.sizes[1]
        w = self.root @ v
        h = 0.5 * self.uniform * v @ v + (np.logaddexp(w, -w) if self.soft else 0.5 * w**2).sum()
        h += self.entropic and self.entropic * v @ np.log(v)
        f = 0.5 * self.own @ t**2 + 0.25 * self.confine * (t**4).sum()
        return self.scale * (f - h) + y @ self.pieces(x) + self.shift

    def grad_x(self, x, y):
        t = self._features(x)
        own = (self.own * t + self.confine * t**3) @ self.features
        return self.scale / self.sizes[0] * own + y @ self.jacobian(x)

    def grad_y(self, x, y):
        v = y / self.sizes[1]
        w = self.root @ v
        h = self.uniform * v + (np.tanh(w) if self.soft else w) @ self.root
        h += self.entropic and self.entropic * (1 + np.log(v))
        return self.pieces(x) - self.scale / self.sizes[1] * h

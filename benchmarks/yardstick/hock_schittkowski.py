"""Problems from Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981).

Each function returns the objective, the values that must be zero, and those that must not be
negative. Derivatives are exact, by complex steps.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import exp, log, sin, sqrt
from scipy.optimize import NonlinearConstraint

INF = np.inf


@dataclass
class Program:
    parts: Any
    start: Any
    optimum: float
    lower: Any = -INF
    upper: Any = INF

    def __post_init__(self):
        self.lower, self.upper, start = np.broadcast_arrays(self.lower, self.upper, self.start)
        self.start = np.clip(start, self.lower, self.upper).astype(float)

    def _all(self, x):
        value, equal, above = self.parts(*x)
        return np.array([value, *equal, *above])

    def _slopes(self, x):
        return np.array([self._all(x + 1e-30j * e).imag * 1e30 for e in np.eye(x.size)]).T.copy()

    def value(self, x):
        return self._all(x)[0]

    def gradient(self, x):
        return self._slopes(x)[0]

    def constraints(self):
        _, equal, above = self.parts(*self.start)
        upper = [0] * len(equal) + [INF] * len(above)
        return NonlinearConstraint(
            lambda x: self._all(x)[1:], 0, upper, jac=lambda x: self._slopes(x)[1:]
        )


def hs43(a, b, c, d):
    value = a * a + b * b + 2 * c * c + d * d - 5 * a - 5 * b - 21 * c + 7 * d
    return value, [], [
        8 - a * a - b * b - c * c - d * d - a + b - c + d,
        10 - a * a - 2 * b * b - c * c - 2 * d * d + a + d,
        5 - 2 * a * a - b * b - c * c - 2 * a + b + d,
    ]  # fmt: skip


def hs62(a, b, c):
    first = 255 * log((a + b + c + 0.03) / (0.09 * a + b + c + 0.03))
    second = 280 * log((b + c + 0.03) / (0.07 * b + c + 0.03))
    return (
        -32.174 * (first + second + 290 * log((c + 0.03) / (0.13 * c + 0.03))),
        [a + b + c - 1],
        [],
    )


def hs64(a, b, c):
    value = 5 * a + 5e4 / a + 20 * b + 7.2e4 / b + 10 * c + 1.44e5 / c
    return value, [], [1 - 4 / a - 32 / b - 120 / c]


def hs71(a, b, c, d):
    return a * d * (a + b + c) + c, [a * a + b * b + c * c + d * d - 40], [a * b * c * d - 25]


def hs72(a, b, c, d):
    return 1 + a + b + c + d, [], [
        0.0401 - 4 / a - 2.25 / b - 1 / c - 0.25 / d,
        0.010085 - 0.16 / a - 0.36 / b - 0.64 / c - 0.64 / d,
    ]  # fmt: skip


def hs74(a, b, c, d):
    return 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3, [
        1000 * (sin(-c - 0.25) + sin(-d - 0.25)) + 894.8 - a,
        1000 * (sin(c - 0.25) + sin(c - d - 0.25)) + 894.8 - b,
        1000 * (sin(d - 0.25) + sin(d - c - 0.25)) + 1294.8,
    ], [d - c + 0.55, c - d + 0.55]  # fmt: skip


def hs77(a, b, c, d, e):
    value = (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return value, [a * a * d + sin(d - e) - sqrt(8), b + c**4 * d * d - 8 - sqrt(2)], []


def hs78(a, b, c, d, e):
    square = a * a + b * b + c * c + d * d + e * e
    return a * b * c * d * e, [square - 10, b * c - 5 * d * e, a**3 + b**3 + 1], []


def hs100(a, b, c, d, e, f, g):
    value = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return value + 7 * f * f + g**4 - 4 * f * g - 10 * f - 8 * g, [], [
        127 - 2 * a * a - 3 * b**4 - c - 4 * d * d - 5 * e,
        282 - 7 * a - 3 * b - 10 * c * c - d + e,
        196 - 23 * a - b * b - 6 * f * f + 8 * g,
        -4 * a * a - b * b + 3 * a * b - 2 * c * c - 5 * f + 11 * g,
    ]  # fmt: skip


def hs106(a, b, c, d, e, f, g, h):
    return a + b + c, [], [
        1 - 0.0025 * (d + f), 1 - 0.0025 * (e + g - d), 1 - 0.01 * (h - e),
        a * f - 833.33252 * d - 100 * a + 83333.333,
        b * g - 1250 * e - b * d + 1250 * d,
        c * h - 1250000 - c * e + 2500 * e,
    ]  # fmt: skip


# fmt: off
PROGRAMS = {
    6: Program(lambda a, b: ((1 - a) ** 2, [10 * (b - a * a)], []), [-1.2, 1], 0),
    7: Program(lambda a, b: (log(1 + a * a) - b, [(1 + a * a) ** 2 + b * b - 4], []),
               [2, 2], -sqrt(3)),
    10: Program(lambda a, b: (a - b, [], [1 - 3 * a * a + 2 * a * b - b * b]), [-10, 10], -1),
    11: Program(lambda a, b: ((a - 5) ** 2 + b * b - 25, [], [b - a * a]),
                [4.9, 0.1], -8.498464223),
    12: Program(lambda a, b: (a * a / 2 + b * b - a * b - 7 * (a + b), [],
                              [25 - 4 * a * a - b * b]), [0, 0], -30),
    14: Program(lambda a, b: ((a - 2) ** 2 + (b - 1) ** 2, [a - 2 * b + 1],
                              [1 - a * a / 4 - b * b]), [2, 2], 9 - 2.875 * sqrt(7)),
    15: Program(lambda a, b: (100 * (b - a * a) ** 2 + (1 - a) ** 2, [], [a * b - 1, a + b * b]),
                [-2, 1], 306.5, upper=[0.5, INF]),
    18: Program(lambda a, b: (0.01 * a * a + b * b, [], [a * b - 25, a * a + b * b - 25]),
                [2, 2], 5, [2, 0], 50),
    19: Program(lambda a, b: ((a - 10) ** 3 + (b - 20) ** 3, [],
                              [(a - 5) ** 2 + (b - 5) ** 2 - 100,
                               82.81 - (b - 5) ** 2 - (a - 6) ** 2]),
                [20.1, 5.84], -6961.81381, [13, 0], 100),
    21: Program(lambda a, b: (0.01 * a * a + b * b - 100, [], [10 * a - b - 10]),
                [-1, -1], -99.96, [2, -50], 50),
    22: Program(lambda a, b: ((a - 2) ** 2 + (b - 1) ** 2, [], [2 - a - b, b - a * a]), [2, 2], 1),
    26: Program(lambda a, b, c: ((a - b) ** 2 + (b - c) ** 4, [(1 + b * b) * a + c**4 - 3], []),
                [-2.6, 2, 2], 0),
    27: Program(lambda a, b, c: (0.01 * (a - 1) ** 2 + (b - a * a) ** 2, [a + c * c + 1], []),
                [2, 2, 2], 0.04),
    29: Program(lambda a, b, c: (-a * b * c, [], [48 - a * a - 2 * b * b - 4 * c * c]),
                [1, 1, 1], -16 * sqrt(2)),
    34: Program(lambda a, b, c: (-a, [], [b - exp(a), c - exp(b)]),
                [0, 1.05, 2.9], -log(log(10)), 0, [100, 100, 10]),
    36: Program(lambda a, b, c: (-a * b * c, [], [72 - a - 2 * b - 2 * c]),
                [10, 10, 10], -3300, 0, [20, 11, 42]),
    39: Program(lambda a, b, c, d: (-a, [b - a**3 - c * c, a * a - b - d * d], []), [2] * 4, -1),
    40: Program(lambda a, b, c, d: (-a * b * c * d,
                                    [a**3 + b * b - 1, a * a * d - c, d * d - b], []),
                [0.8] * 4, -0.25),
    43: Program(hs43, [0] * 4, -44),
    62: Program(hs62, [0.7, 0.2, 0.1], -26272.51448, 0, 1),
    64: Program(hs64, [1] * 3, 6299.842428, 1e-5),
    65: Program(lambda a, b, c: ((a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2, [],
                                 [48 - a * a - b * b - c * c]),
                [-5, 5, 0], 0.9535288567, [-4.5, -4.5, -5], [4.5, 4.5, 5]),
    71: Program(hs71, [1, 5, 5, 1], 17.0140173, 1, 5),
    72: Program(hs72, [1] * 4, 727.67937, 0.001, [4e5, 3e5, 2e5, 1e5]),
    74: Program(hs74, [0] * 4, 5126.4981, [0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55]),
    77: Program(hs77, [2] * 5, 0.24150513),
    78: Program(hs78, [-2, 1.5, 2, -1, -1], -2.91970041),
    100: Program(hs100, [1, 2, 0, 4, 0, 1, 1], 680.6300573),
    # The book prints 7049.330923, which later solvers have improved on.
    106: Program(hs106, [5000, 5000, 5000, 200, 350, 150, 225, 425], 7049.248,
                 [100, 1000, 1000] + [10] * 5, [1e4] * 3 + [1000] * 5),
}
# fmt: on

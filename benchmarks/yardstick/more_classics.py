"""More finite minimax problems with published optimal values, several of them badly scaled.

Names follow CUTEst and the collection of Lukšan and Vlček. Entries are as in `classics`.
"""

import numpy as np

from .classics import rosen_suzuki


def both_signs(errors):
    return np.concatenate([errors, -errors])


def womflet(a, b):
    ratio = 10 * a / (a + 0.1)
    return [0.5 * (s * a + t * ratio + 2 * b * b) for s, t in ((1, 1), (-1, 1), (1, -1))]


def spiral(a, b):
    r = np.sqrt(a * a + b * b + 1e-300)
    return [(z - r * wave(r)) ** 2 + 0.005 * r * r for z, wave in ((a, np.cos), (b, np.sin))]


def evd52(a, b, c):
    return [
        a * a + b * b + c * c - 1,
        a * a + b * b + (c - 2) ** 2,
        a + b + c - 1,
        a + b - c + 1,
        2 * a**3 + 6 * b * b + 2 * (5 * c - a + 1) ** 2,
        a * a - 9 * c,
    ]


def polak2(a, b, c, d, *rest):
    base = 1e-8 * a * a + c * c + 4 * d * d + sum(z * z for z in rest)
    return [np.exp(base + (b + s) ** 2) for s in (2, -2)]


def polak5(a, b):
    return [3 * a * a + 50 * (a - b**4 + s) ** 2 for s in (-1, 1)]


def polak6(a, b, c, d):
    first = a - (d + 1) ** 4
    return rosen_suzuki(first, b - first**4, c, d)


def wong1(a, b, c, d, e, f, g):
    base = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    base = base + 7 * f * f + g**4 - 4 * f * g - 10 * f - 8 * g
    limits = [
        0,
        2 * a * a + 3 * b**4 + c + 4 * d * d + 5 * e - 127,
        7 * a + 3 * b + 10 * c * c + d - e - 282,
        23 * a + b * b + 6 * f * f - 8 * g - 196,
        4 * a * a + b * b - 3 * a * b + 2 * c * c + 5 * f - 11 * g,
    ]
    return [base + 10 * limit for limit in limits]


def davidon2(a, b, c, d):
    t = 0.2 * np.arange(1, 21)
    return (a + b * t - np.exp(t)) ** 2 + (c + d * np.sin(t) - np.cos(t)) ** 2


def bard(a, b, c):
    u = np.arange(1, 16)
    seen = [14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]
    return both_signs(a + u / ((16 - u) * b + np.minimum(u, 16 - u) * c) - np.array(seen) / 100)


def haldmads(a, b, c, d, e):
    t = np.linspace(-1, 1, 21)
    return both_signs((a + b * t) / (1 + c * t + d * t**2 + e * t**3) - np.exp(t))


def madsen(a, b):
    return both_signs(np.array([a * a + b * b + a * b, np.sin(a), np.cos(b)]))


def makela2(a, b):
    return [a * a + b * b + 10 * limit for limit in (0, 4 - 4 * a - b, 6 - a - 2 * b)]


def kiwcresc(a, b):
    return [b + s * (a * a + (b - 1) ** 2 - 1) for s in (1, -1)]


def cb3(a, b):
    return [a**4 + b**2, (2 - a) ** 2 + (2 - b) ** 2, 2 * np.exp(b - a)]


MORE_CLASSICS = {
    "BARD": (bard, [1, 1, 1], 0.050816327),
    "CB3": (cb3, [2, 2], 2.0),
    "DAVIDON2": (davidon2, [25, 5, -5, -1], 115.70644),
    "EVD52": (evd52, [1, 1, 1], 3.5997193),
    "GOFFIN": (lambda *x: 50 * np.array(x) - sum(x), np.arange(1, 51) - 25.5, 0.0),
    "HALDMADS": (haldmads, [0.5, 0, 0, 0, 0], 1.2237125e-4),
    "KIWCRESC": (kiwcresc, [-1.5, 2], 0.0),
    "MADSEN": (madsen, [3, 1], 0.6164324),
    "MAKELA2": (makela2, [-1, 5], 7.2),
    "MAKELA3": (lambda *x: np.array(x) ** 2, [*range(1, 11), *range(-11, -21, -1)], 0.0),
    "POLAK2": (polak2, [100] + [0.1] * 9, np.exp(4)),
    "POLAK5": (polak5, [0.1, 0.1], 50.0),
    "POLAK6": (polak6, [0, 0, 0, 0], -44.0),
    "SPIRAL": (spiral, [1.41831, -4.79462], 0.0),
    "WOMFLET": (womflet, [3, 1], 0.0),
    "WONG1": (wong1, [1, 2, 0, 4, 0, 1, 1], 680.63006),
}

"""Two classifiers under constraints: a cap on missed cancers, and equal scores for two groups."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import NonlinearConstraint
from scipy.special import expit
from sklearn.datasets import load_breast_cancer, load_diabetes

from bregman_fne import minimize
from geometries import Reals

DECAY, HIDDEN = 1e-2, 4


def standardised(table):
    return np.column_stack([(table - table.mean(axis=0)) / table.std(axis=0), np.ones(len(table))])


def logistic(rows):
    """The mean logistic loss of the margins rows @ w, and its gradient."""
    return (
        lambda w: np.logaddexp(0, -rows @ w).mean(),
        lambda w: -expit(-rows @ w) @ rows / len(rows),
    )


# Neyman-Pearson: the least loss on benign tumours, for a given loss on malignant ones.
tumours, is_benign = load_breast_cancer(return_X_y=True)
tumours = standardised(tumours)
alarms, alarms_slope = logistic(-tumours[is_benign == 1])
misses, misses_slope = logistic(tumours[is_benign == 0])
screens = {
    rate: minimize(
        lambda w: alarms(w) + 0.5 * DECAY * w @ w,
        lambda w: alarms_slope(w) + DECAY * w,
        Reals(tumours.shape[1]),
        constraints=NonlinearConstraint(misses, -np.inf, rate, jac=misses_slope),
    )
    for rate in (0.1, 0.05, 0.02, 0.01, 0.005, 0.002)
}
print(screens[0.002])

# Fairness: a network predicts fast progress of diabetes, with like mean scores for young and old.
patients, progress = load_diabetes(return_X_y=True)
group, fast = patients[:, 0] > 0, progress > np.median(progress)
patients, contrast = standardised(patients), np.where(group, 1 / group.sum(), -1 / (~group).sum())


def scores(w):
    """The network's logits, and their Jacobian."""
    units = np.tanh(patients @ w[HIDDEN:].reshape(-1, HIDDEN))
    inner = patients[:, :, None] * ((1 - units**2) * w[:HIDDEN])[:, None]
    return units @ w[:HIDDEN], np.column_stack([units, inner.reshape(len(units), -1)])


def loss(w):
    logits, slopes = scores(w)
    value = np.mean(np.logaddexp(0, logits) - fast * logits) + 0.5 * DECAY * w @ w
    return value, (expit(logits) - fast) @ slopes / fast.size + DECAY * w


def gap(w):
    return contrast @ expit(scores(w)[0])


def gap_slope(w):
    logits, slopes = scores(w)
    return (contrast * expit(logits) * expit(-logits)) @ slopes


start = 0.3 * np.random.default_rng(0).standard_normal(HIDDEN * (1 + patients.shape[1]))
free = minimize(loss, True, Reals(start.size), start)
networks = {
    most: minimize(
        loss,
        True,
        Reals(start.size),
        free.x,
        constraints=NonlinearConstraint(gap, -most, most, jac=gap_slope),
    )
    for most in abs(gap(free.x)) * np.linspace(0, 1, 6)
}

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
left.semilogx(list(screens), [alarms(r.x) for r in screens.values()], "o-")
left.set(title="Neyman-Pearson", xlabel="cap on the malignant loss", ylabel="benign loss")
right.plot(list(networks), [r.fun for r in networks.values()], "o-")
right.set(title="A fair network", xlabel="cap on the gap in mean scores", ylabel="training loss")
right.locator_params(nbins=4)
figure.savefig("constrained_learning.png")

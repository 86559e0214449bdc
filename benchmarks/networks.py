"""The worst class of a small tanh network: the default tolerance beside tol=1e-7."""

import itertools

import numpy as np
from scipy.special import log_softmax
from sklearn import datasets

from bregman_fne import MinMax, solve
from geometries import Reals

from .harness import print_table

DATA = {
    "wine": datasets.load_wine,
    "cancer": datasets.load_breast_cancer,
    "digits": datasets.load_digits,
}


def worst_class(features, labels, hidden, has_biases, decay, seed):
    """The problem, and a small random start."""
    truth, counts = np.eye(labels.max() + 1)[labels], np.bincount(labels)

    def padded(matrix):
        return np.column_stack([matrix, np.ones(len(matrix))]) if has_biases else matrix

    inputs = padded(features)
    cut = inputs.shape[1] * hidden

    def forward(x):
        second = x[cut:].reshape(-1, counts.size)
        units = padded(np.tanh(inputs @ x[:cut].reshape(-1, hidden)))
        return second, units, log_softmax(units @ second, axis=1)

    def losses(x):
        return -(truth * forward(x)[2]).sum(axis=0) / counts + 0.5 * decay * x @ x

    def pullback(x, y):
        second, units, log_chances = forward(x)
        error = (np.exp(log_chances) - truth) * (y / counts)[labels, None]
        inner = inputs.T @ (error @ second.T * (1 - units**2))[:, :hidden]
        return np.append(inner, units.T @ error) + decay * y.sum() * x

    size = cut + (hidden + has_biases) * counts.size
    start = 0.1 * np.random.default_rng(seed).standard_normal(size)
    return MinMax.worst_case(losses, pullback, x=Reals(size)), start


def on_data(name, has_biases, decay, seed):
    features, labels = DATA[name](return_X_y=True)
    if name == "digits":
        return worst_class(features / 16, labels, 16, has_biases, decay, seed)
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    return worst_class(features, labels, 8, has_biases, decay, seed)


def main(seeds=range(3)):
    rows, has_failed = [], False
    for name, has_biases, decay in itertools.product(DATA, (False, True), (0.0, 1e-3, 1e-2)):
        calls, seconds, good = [], [], 0
        for seed in seeds:
            problem, start = on_data(name, has_biases, decay, seed)
            default, stated = solve(problem, start), solve(problem, start, tol=1e-7)
            ours, theirs = (problem.grad_y(r.x, r.y).max() for r in (default, stated))
            good += bool(default.success and ours <= theirs * (1 + 1e-9))
            calls.append(default.calls / stated.calls)
            seconds.append(default.time / stated.time)
        rows.append(
            [name, str(has_biases), decay, f"{good} of {len(seeds)}", max(calls), max(seconds)]
        )
        has_failed |= good < len(seeds)
    header = ["data", "biases", "decay", "successes, no worse", "most calls", "most seconds"]
    print_table("The default's cost over that of tol=1e-7", header, rows)
    return has_failed

"""The default tolerance in float32, against the same problem in float64. It needs PyTorch.

Each is a small tanh network or a linear model, with weight decay, on scikit-learn's data.
"""

import itertools

import numpy as np
import torch
from sklearn import datasets
from torch.nn.functional import cross_entropy

from bregman_fne import Minimization, MinMax, solve
from geometries import L1, CappedSimplex, Entropy, Simplex

DATA = {
    "wine": datasets.load_wine,
    "cancer": datasets.load_breast_cancer,
    "digits": datasets.load_digits,
}
FORMS = "mean", "sparse", "worst class", "in Entropy", "curved", "cvar", "constrained"


def problem_of(name, hidden, form, dtype, seed=0):
    features, labels = DATA[name](return_X_y=True)
    features, labels = features[:400], labels[:400]
    features = (features - features.mean(0)) / (features.std(0) + 0.1)
    features, labels = torch.tensor(features, dtype=dtype), torch.tensor(labels)
    width, classes, count = features.shape[1], int(labels.max()) + 1, len(labels)
    torch.manual_seed(seed)
    layers = torch.nn.Linear(width, hidden), torch.nn.Tanh(), torch.nn.Linear(hidden, classes)
    model = (torch.nn.Sequential(*layers) if hidden else torch.nn.Linear(width, classes)).to(dtype)
    shares = torch.nn.functional.one_hot(labels).to(dtype)
    shares /= shares.sum(0)

    def by_sample(model):
        decay = 0.005 * sum((p**2).sum() for p in model.parameters())
        return cross_entropy(model(features), labels, reduction="none") + decay

    def by_class(model):
        return by_sample(model) @ shares

    def mean(model):
        return by_sample(model).mean()

    def spread(model):
        return by_class(model) - 1.05 * mean(model)

    def curved(model, y):
        return y @ by_class(model) - 0.1 * y @ y

    return {
        "mean": lambda: Minimization.from_torch(mean, params=model),
        "sparse": lambda: Minimization.from_torch(mean, params=model, penalty=L1(0.003)),
        "constrained": lambda: Minimization.from_torch(mean, params=model, constraints=spread),
        "worst class": lambda: MinMax.from_torch(losses=by_class, params=model),
        "in Entropy": lambda: MinMax.from_torch(
            losses=by_class, params=model, y=Entropy(Simplex(classes))
        ),
        "curved": lambda: MinMax.from_torch(curved, params=model, y=Simplex(classes)),
        "cvar": lambda: MinMax.from_torch(
            losses=by_sample, params=model, y=CappedSimplex(count, 5 / count)
        ),
    }[form]()


def main():
    torch.set_num_threads(1)
    print(f"{'':28}{'float32':>24}{'float64':>24}   excess   tol=1e-10 in float32")
    ratios = []
    for name, hidden, form in itertools.product(DATA, (0, 6), FORMS):
        single, double = (problem_of(name, hidden, form, t) for t in (torch.float32, torch.float64))
        runs = [solve(problem, max_calls=20_000) for problem in (single, double)]
        strict = solve(single, tol=1e-10, max_calls=20_000)
        # The two runs may end in different basins, so float64 goes on from the end of float32.
        finished = solve(double, runs[0].x.double(), runs[0].y, max_calls=20_000)
        cells = "".join(f"{r.status:>12}{r.calls:6} {r.time:4.1f}s" for r in runs)
        excess = runs[0].fun / finished.fun - 1
        print(f"{name:7}{hidden:2} {form:18}{cells}{excess:9.0e}   {strict.status} {strict.calls}")
        ratios.append(runs[0].calls / runs[1].calls)
    mean = np.exp(np.mean(np.log(ratios)))
    print(f"float32 takes {mean:.2f} times the calls of float64, and at most {max(ratios):.2f}")


if __name__ == "__main__":
    main()

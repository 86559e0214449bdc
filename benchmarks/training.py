"""Training at real size, from `data=`. It needs PyTorch and Dask.

The images are scikit-learn's digits, each enlarged to 16 × 16, turned, shifted and given noise. The
peer is Adam with exponentiated steps on the classes' weights, at the best of six settings in
hindsight. Its time leaves out the tuning, and the passes that measure its worst class.
"""

import itertools
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import torch
from sklearn.datasets import load_digits
from torch import nn
from torch.nn.functional import affine_grid, cross_entropy, grid_sample

from bregman_fne import Minimization, MinMax, solve
from geometries import CappedSimplex, Entropy, Simplex

BATCH, CLASSES, DECAY = 128, 10, 1e-4
EPOCHS = 3, 10, 30
ADAM = list(itertools.product((1e-3, 3e-3, 1e-2), (0.01, 0.1)))


def images(count, seed=0):
    digits, labels = load_digits(return_X_y=True)
    generator = torch.Generator().manual_seed(seed)
    picks = torch.randint(len(labels), (count,), generator=generator)
    moves = torch.eye(2, 3) + 0.12 * torch.randn(count, 2, 3, generator=generator)
    small = torch.tensor(digits / 16, dtype=torch.float32).reshape(-1, 1, 8, 8)[picks]
    grid = affine_grid(moves, (count, 1, 16, 16), align_corners=False)
    large = grid_sample(small, grid, align_corners=False)
    return large + 0.2 * torch.randn(large.shape, generator=generator), torch.tensor(labels)[picks]


def network(kind):
    torch.manual_seed(0)
    if kind == "MLP":
        return nn.Sequential(nn.Flatten(), nn.Linear(256, 64), nn.Tanh(), nn.Linear(64, CLASSES))
    return nn.Sequential(
        *(nn.Conv2d(1, 8, 3, 2, 1), nn.BatchNorm2d(8), nn.ReLU()),
        *(nn.Conv2d(8, 16, 3, 2, 1), nn.BatchNorm2d(16), nn.ReLU()),
        *(nn.Flatten(), nn.Linear(256, CLASSES)),
    )


def losses(model, batch):
    decay = DECAY / 2 * sum((p**2).sum() for p in model.parameters())
    return cross_entropy(model(batch[0]), batch[1], reduction="none") + decay


def class_of(batch):
    return batch[1]


class Shuffled:
    """A loader without the cost of collating single samples, which would hide our own."""

    def __init__(self, *tensors):
        self.tensors = tensors

    def __iter__(self):
        for part in torch.randperm(len(self.tensors[0])).split(BATCH):
            yield tuple(tensor[part] for tensor in self.tensors)


class Streamed:
    """The same images again and again, so that more samples take no memory of their own."""

    def __init__(self, data, repeats):
        self.data, self.repeats = data, repeats

    def __iter__(self):
        return itertools.chain.from_iterable([self.data] * self.repeats)


def class_means(model, data):
    totals, counts = torch.zeros(2, CLASSES, dtype=torch.float64)
    with torch.no_grad():
        for batch in data:
            totals += torch.bincount(batch[1], losses(model, batch), CLASSES)
            counts += torch.bincount(batch[1], minlength=CLASSES)
    return totals / counts


def adam(kind, data, rate, ascent, epochs):
    """The worst class and the seconds after each epoch."""
    model, logits, seconds = network(kind), torch.zeros(CLASSES), 0.0
    optimiser = torch.optim.Adam(model.parameters(), rate)
    for _ in range(epochs):
        began = time.perf_counter()
        for batch in data:
            totals = torch.zeros(CLASSES).index_add(0, batch[1], losses(model.train(), batch))
            means = totals / torch.bincount(batch[1], minlength=CLASSES).clamp(min=1)
            logits += ascent * means.detach()
            optimiser.zero_grad()
            (logits.softmax(0) @ means).backward()
            optimiser.step()
        seconds += time.perf_counter() - began
        yield float(class_means(model.eval(), data).max()), seconds


def ours(kind, data, **limits):
    """The result, and the worst class, the passes and the seconds at each judged point."""
    problem = MinMax.from_torch(
        losses=losses, params=network(kind), data=data, groups=class_of, y=Entropy(Simplex(CLASSES))
    )
    seen = []

    def note(record):
        seen.append((float(record.grad_y.max()), record.passes, record.time))

    return solve(problem, callback=note, **limits), seen


def images_against_adam(kinds=("MLP", "CNN"), max_calls=400):
    torch.set_num_threads(1)
    data = Shuffled(*images(20_000))
    for kind in kinds:
        runs = [list(adam(kind, data, *setting, max(EPOCHS))) for setting in ADAM]
        result, seen = ours(kind, data, max_calls=max_calls)
        for epochs in EPOCHS:
            target = min(worst for run in runs for worst, _ in run[:epochs])
            peer = np.median([run[epochs - 1][1] for run in runs])
            _, passes, seconds = next((s for s in seen if s[0] <= target), (0, np.inf, np.inf))
            print(
                f"{kind}: Adam's {target:.4f} in {epochs} epochs and {peer:.1f} s takes us "
                f"{passes / epochs:.1f} times the passes, and {seconds / peer:.1f} times as long"
            )
        end = result.fun + result.certificate.gap_y
        print(f"{kind}: {end:.4f} after {result.passes:.0f} passes, {result.status}")


def _peak(kind, who, repeats):
    """The most memory that a fresh process holds, and what it held before it trained, in MB."""
    torch.set_num_threads(1)
    parts = (images(2_000, seed) for seed in range(10))
    data = Streamed(Shuffled(*map(torch.cat, zip(*parts, strict=True))), repeats)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if who == "Adam":
        list(adam(kind, data, *ADAM[0], 1))
    else:
        ours(kind, data, max_calls=150 if repeats == 1 else 12)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, before / 1024


def memory():
    spawn = multiprocessing.get_context("spawn")
    for kind, (who, repeats) in itertools.product(
        ("MLP", "CNN"), [("Adam", 1), ("ours", 1), ("ours", 10)]
    ):
        with ProcessPoolExecutor(1, spawn) as pool:
            peak, before = pool.submit(_peak, kind, who, repeats).result()
        print(f"{kind}, {who}, {20_000 * repeats:,} samples: {peak:.0f} MB, from {before:.0f}")


class Generated:
    """Samples for a linear classifier, which are drawn afresh from one seed in each pass."""

    def __init__(self, count, size=1000, width=20):
        self.count, self.size, self.width = count, size, width

    def __iter__(self):
        generator = torch.Generator().manual_seed(0)
        truth = torch.randn(self.width, generator=generator)
        for _ in range(self.count // self.size):
            features = torch.randn(self.size, self.width, generator=generator)
            noise = torch.randn(self.size, generator=generator) * (1 + features[:, 0].abs())
            yield features, features @ truth + noise + features[:, 1] ** 2


def squares(weights, batch):
    return (batch[0] @ weights[1:] + weights[0] - batch[1]) ** 2


def _cvar(count):
    torch.set_num_threads(1)
    tail = CappedSimplex(count, 10 / count)
    return MinMax.from_torch(losses=squares, params=torch.zeros(21), data=Generated(count), y=tail)


def tail_risk(count=1_000_000):
    problem = _cvar(count)
    seen = []

    def note(record):
        worst = np.partition(record.grad_y, -count // 10)[-count // 10 :]
        seen.append((worst.mean(), record.passes, record.time))

    cold = solve(problem, callback=note)
    _, passes, seconds = next(s for s in seen if s[0] <= 1.01 * cold.fun)
    print(f"CVaR of {count:,}: within 1% after {passes:.1f} passes and {seconds:.1f} s")
    print(f"  {cold.status} after {cold.calls} calls, {cold.passes:.0f} passes, {cold.time:.0f} s")


def warm_starts(count=100_000):
    """From the solution with each entry off by about 0.1%."""
    problem = _cvar(count)
    cold, rng = solve(problem), np.random.default_rng(0)
    x, y = (np.asarray(z) * (1 + 1e-3 * rng.standard_normal(len(z))) for z in (cold.x, cold.y))
    for name, start in (("x and y", (x, y)), ("x alone", (x,))):
        warm = solve(problem, *start)
        print(
            f"from {name}: {warm.status} in {warm.calls / cold.calls:.2f} of {cold.calls} calls, "
            f"and {warm.time / cold.time:.2f} of {cold.time:.1f} s"
        )


def _slow(weights, batch):
    time.sleep(0.1)
    return squares(weights, batch)


def workers():
    from distributed import Client

    shards, seconds = [tuple(t.double() for t in batch) for batch in Generated(8000)], {}
    start = torch.zeros(21, dtype=torch.float64)
    serial = solve(Minimization.from_torch(squares, params=start, data=shards), tol=1e-6)
    for count in (1, 2):
        with Client(
            n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as client:
            problem = Minimization.from_torch(_slow, params=start, data=client.scatter(shards))
            # The workers import PyTorch in their first pass.
            solve(problem, max_calls=2)
            result = solve(problem, tol=1e-6)
        seconds[count], miss = result.time, float((result.x - serial.x).abs().max())
        each = result.time / result.passes - 0.1 * len(shards) / count
        print(f"{count} workers: {result.time:.1f} s, {each:.3f} s extra a pass, off by {miss:.0e}")
    print(f"two workers are {seconds[1] / seconds[2]:.2f} times quicker than one")

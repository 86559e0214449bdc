"""`data=`: its exact sums, against the same problem written on all the data at once."""

import pickle
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

from bregman_fne import Minimization, MinMax, check_problem, experiment, solve
from geometries import L1, Ball, Box, CappedSimplex, Entropy, Simplex
from tests.support import optional

rng = np.random.default_rng(0)
COUNT = 103
X = rng.standard_normal((COUNT, 3))
# They are sorted, so most batches lack some group.
GROUPS = np.sort(rng.choice([2, 5, 9], COUNT, p=[0.6, 0.3, 0.1]))
Y = X @ [1.0, -2.0, 0.5] + GROUPS / 4 * X[:, 0] + 0.3 * rng.standard_normal(COUNT)
FORMS = "mean", "groups", "samples", "F"


def squares(w, batch):
    return (batch[0] @ w - batch[1]) ** 2


def shifted(w, y, batch):
    return (batch[0] @ w + w @ y - batch[1]) ** 2 - 20 * y @ y


def group_of(batch):
    return batch[2]


def array_of(library):
    return optional(library).tensor if library == "torch" else np.asarray


def cut(library, size=25):
    optional(library)
    array = array_of(library)
    return [tuple(array(a[k : k + size]) for a in (X, Y, GROUPS)) for k in range(0, COUNT, size)]


def posed(library, form, data, **more):
    """The problem on `data`; or, without it, as one function of all the samples."""
    minimum, game = (getattr(kind, f"from_{library}") for kind in (Minimization, MinMax))
    (whole,) = cut(library, COUNT)
    more = {"params": array_of(library)(np.zeros(3))} | more
    tail, shifts = CappedSimplex(COUNT, 5 / COUNT), Ball(3, 0.1)
    if data is not None:
        return {
            "mean": lambda: minimum(squares, data=data, **more),
            "groups": lambda: game(losses=squares, data=data, groups=group_of, **more),
            "samples": lambda: game(losses=squares, data=data, y=tail, **more),
            "F": lambda: game(shifted, data=data, y=shifts, **more),
        }[form]()
    masks = [np.flatnonzero(group == GROUPS) for group in (2, 5, 9)]
    return {
        "mean": lambda: minimum(lambda w: squares(w, whole).mean(), **more),
        "groups": lambda: game(
            losses=lambda w: [squares(w, whole)[m].mean() for m in masks], **more
        ),
        "samples": lambda: game(losses=lambda w: squares(w, whole), y=tail, **more),
        "F": lambda: game(lambda w, y: shifted(w, y, whole).mean(), y=shifts, **more),
    }[form]()


def loader(**settings):
    torch = optional("torch")
    dataset = torch.utils.data.TensorDataset(*map(torch.tensor, (X, Y, GROUPS)))
    return torch.utils.data.DataLoader(dataset, **{"batch_size": 25, "shuffle": True} | settings)


def assert_same_solution(found, expected):
    assert found.success and expected.success
    assert found.fun == pytest.approx(expected.fun, rel=1e-8)
    assert_allclose(np.asarray(found.x), np.asarray(expected.x), atol=1e-5)
    if expected.y is not None:
        assert_allclose(found.y, expected.y, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("library", ["jax", "torch"])
@pytest.mark.parametrize("kind", ["list", "shuffling loader", "many batches"])
def test_batches_give_the_solution_of_the_whole(library, form, kind):
    data = loader() if "loader" in kind else cut(library, 25 if kind == "list" else 6)
    problem = posed(library, form, data)
    found = solve(problem)
    assert_same_solution(found, solve(posed(library, form, None)))
    assert ("stochastic" in found.routes) == (kind == "many batches")
    assert solve(problem, found).routes == ()


@pytest.mark.parametrize(
    ("form", "more"),
    [
        ("mean", {"penalty": L1(0.5)}),
        ("mean", {"x": Entropy(Simplex(3)), "params": np.full(3, 1 / 3)}),
        ("mean", {"constraints": LinearConstraint(np.ones((1, 3)), 2, 2)}),
        ("groups", {"x": Ball(3), "y": Entropy(Simplex(3))}),
        ("groups", {"constraints": lambda w: w @ w - 1}),
        ("samples", {"x": Box(np.zeros(3), 1), "penalty_x": L1(0.1)}),
    ],
)
def test_data_pairs_with_sets_penalties_and_constraints(form, more):
    found = solve(posed("torch", form, cut("torch", 6), **more))
    assert_same_solution(found, solve(posed("torch", form, None, **more)))


def test_bounds_may_become_constraints():
    problems = (posed("torch", "mean", data, x=Ball(3)) for data in (cut("torch"), None))
    assert_same_solution(*(solve(problem, bounds=[(0, 0.5)] * 3) for problem in problems))


class Counted:
    def __init__(self, batches):
        self.batches, self.samples = batches, 0

    def __iter__(self):
        for batch in self.batches:
            self.samples += len(batch[0])
            yield batch


@pytest.mark.parametrize("form", FORMS)
def test_passes_are_counted(form):
    data = Counted(cut("torch", 6))
    r = solve(posed("torch", form, data))
    # One batch may be evaluated twice, to see if its layers have modes.
    assert r.passes == pytest.approx(data.samples / COUNT, abs=0.1)
    assert (np.diff(r.trace["passes"]) >= 0).all() and "passes" in repr(r)
    assert pickle.loads(pickle.dumps(r)).passes == r.passes
    assert r.plot("passes").lines
    with pytest.raises(ValueError, match="given data="):
        solve(posed("torch", form, None)).plot("passes")


def test_only_one_batchs_graph_is_held():
    outputs = []

    def watched(w, batch):
        assert sum(output() is not None for output in outputs) == 0
        outputs.append(weakref.ref(found := squares(w, batch)))
        return found

    start = array_of("torch")(np.zeros(3))
    assert solve(Minimization.from_torch(watched, params=start, data=cut("torch"))).success


@pytest.mark.parametrize("form", FORMS)
def test_an_epoch_of_samples_sums_to_the_gradients(form):
    problem, rng = posed("torch", form, cut("torch")), np.random.default_rng(0)
    assert check_problem(problem, samples=0)
    found = {}

    def averaging(oracle, *point):
        point = [z + 0.01 * rng.random(z.size) for z in point]
        samples = [np.hstack(oracle.sample(*point)) for _ in range(5)]
        asks = [oracle.grad] if form == "mean" else [oracle.grad_x, oracle.grad_y]
        found.update(mean=np.mean(samples, 0), exact=np.hstack([ask(*point) for ask in asks]))
        yield point[0] if form == "mean" else point

    experiment(problem, method=averaging, iterations=1)
    assert_allclose(found["mean"], found["exact"], atol=1e-12)


def test_an_experiment_counts_its_samples_as_passes():
    study = experiment(posed("torch", "mean", loader()), iterations=50, step=0.05, seeds=[0, 0, 1])
    first, again, other = (r.trace for r in study.results)
    assert first["passes"][-1] == pytest.approx(10) and first["value"][-1] < 0.2 * first["value"][0]
    assert_allclose(first["value"], again["value"], rtol=1e-12)
    assert first["value"][1] != other["value"][1]
    assert study.plot("passes").lines


class Augmented:
    def __iter__(self):
        return ((a + 0.01 * rng.standard_normal(), b, c) for a, b, c in cut("torch"))


class Shrinking:
    def __init__(self):
        self.batches = cut("torch", 6)

    def __iter__(self):
        self.batches = self.batches[:-1]
        return iter(self.batches)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("make", [Augmented, Shrinking, lambda: loader(drop_last=True)])
def test_data_that_changes_is_refused(form, make):
    with pytest.raises(ValueError, match=r"data changes between passes|data has \d+ samples"):
        solve(posed("torch", form, make()))


class Shuffling:
    def __iter__(self):
        torch = optional("torch")
        for part in np.array_split(rng.permutation(COUNT), 4):
            yield tuple(torch.tensor(a[part]) for a in (X, Y, np.arange(COUNT)))


def test_shuffled_samples_must_be_numbered_where_y_weighs_them():
    with pytest.raises(ValueError, match="give those as groups"):
        solve(posed("torch", "samples", Shuffling()))
    found = solve(posed("torch", "samples", Shuffling(), groups=group_of))
    assert_same_solution(found, solve(posed("torch", "samples", None)))


def test_a_perfect_fit_in_float32_is_not_taken_for_changing_data():
    torch = optional("torch")
    inputs = torch.tensor(X).float() * 100
    dataset = torch.utils.data.TensorDataset(inputs, inputs @ torch.ones(3), torch.tensor(GROUPS))
    data = torch.utils.data.DataLoader(dataset, 25, shuffle=True)
    problem = MinMax.from_torch(losses=squares, params=torch.zeros(3), data=data, groups=group_of)
    r = solve(problem, solve(problem).x)
    assert r.success and r.x.tolist() == pytest.approx([1, 1, 1], abs=1e-5)


def test_jax_batches_may_hold_text_for_groups():
    batches = [(a, b, [f"no. {g}" for g in groups]) for a, b, groups in cut("jax")]
    assert_same_solution(
        solve(posed("jax", "groups", batches)), solve(posed("jax", "groups", None))
    )


def test_a_loader_is_differentiated_through_in_inference_mode():
    data = loader()
    with optional("torch").inference_mode():
        assert solve(Minimization.from_torch(squares, params=np.zeros(3), data=data)).success


def test_groups_may_have_names():
    names = {2: "b", 5: "c", 9: "a"}
    named = MinMax.from_torch(
        losses=squares,
        params=np.zeros(3),
        data=cut("torch"),
        groups=lambda batch: [names[int(g)] for g in batch[2]],
    )
    assert_allclose(solve(named).y[[1, 2, 0]], solve(posed("torch", "groups", None)).y, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (lambda: {"data": iter(cut("torch"))}, "ends after one pass"),
        (lambda: {"data": X}, "no series of batches"),
        (lambda: {"data": loader().dataset}, "give a DataLoader"),
        (lambda: {"data": (X, Y)}, "seems to be one batch"),
        (lambda: {"data": []}, "data is empty"),
        (lambda: {"data": None, "groups": group_of}, "groups needs data="),
        (lambda: {"groups": lambda batch: batch[0]}, "a label for each"),
        (lambda: {"groups": group_of, "y": Simplex(4)}, "dimension 4, but data has 3 groups"),
        (lambda: {"y": Simplex(3)}, "103 samples.*give groups="),
        (lambda: {"losses": lambda w, b: squares(w, b).mean()}, 'reduction="none"'),
        (lambda: {"losses": lambda w, b: squares(w, b).mean()[None]}, 'reduction="none"'),
        (lambda: {"params": optional("torch").nn.Linear(3, 1).parameters()}, "the module itself"),
        (lambda: {"losses": None, "F": shifted, "y": Ball(3), "groups": group_of}, "needs losses="),
    ],
)
def test_bad_input_is_named(arguments, words):
    usual = {"losses": squares, "params": np.zeros(3), "data": cut("torch")}
    with pytest.raises((TypeError, ValueError), match=words):
        solve(MinMax.from_torch(**usual | arguments()))

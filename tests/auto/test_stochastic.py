"""The first route of a problem with `data=`: steps on single batches."""

import numpy as np
import pytest

from bregman_fne import Minimization, MinMax, solve
from geometries import Ball, CappedSimplex, Entropy, Simplex
from tests.support import optional

torch = optional("torch")
nn = torch.nn
rng = np.random.default_rng(0)
LABELS = rng.choice(3, 1280, p=[0.7, 0.2, 0.1])
INPUTS = np.float32(3 + rng.standard_normal((3, 8))[LABELS] + rng.standard_normal((1280, 8)))
WHOLE = torch.tensor(INPUTS), torch.tensor(LABELS)
BATCHES = list(zip(*(tensor.split(32) for tensor in WHOLE), strict=True))


def losses(model, batch):
    decay = 1e-3 * sum((p**2).sum() for p in model.parameters())
    return nn.functional.cross_entropy(model(batch[0]), batch[1], reduction="none") + decay


def worst_class(model):
    found = losses(model, WHOLE).detach()
    return max(float(found[WHOLE[1] == label].mean()) for label in range(3))


def network(*layers):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(8, 6), *layers, nn.Linear(6, 3))


def problem_of(model, data=BATCHES, **more):
    return MinMax.from_torch(losses=losses, params=model, data=data, groups=lambda b: b[1], **more)


@pytest.mark.parametrize("more", [{}, {"y": Entropy(Simplex(3))}, {"x": {"0.weight": Ball(48, 2)}}])
def test_it_gains_sooner_than_whole_passes(more):
    problem = problem_of(network(nn.Tanh()), **more)
    found = solve(problem, max_calls=16)
    without = solve(problem, method="quasi-newton", max_calls=16)
    assert found.routes[0] == "stochastic" not in without.routes
    assert found.passes <= without.passes and worst_class(found.x) < 0.8 * worst_class(without.x)


def test_it_is_seeded_and_leaves_the_users_generator_alone():
    data = torch.utils.data.DataLoader(torch.utils.data.TensorDataset(*WHOLE), 64, shuffle=True)
    problem = problem_of(network(nn.Dropout(0.1), nn.Tanh()), data)
    state = torch.get_rng_state()
    first = solve(problem, max_calls=10)
    assert torch.equal(state, torch.get_rng_state())
    torch.manual_seed(1)
    assert solve(problem, max_calls=10).fun == first.fun


def test_statistics_train_and_every_point_keeps_its_own():
    model, seen = network(nn.BatchNorm1d(6), nn.Dropout(0.1), nn.Tanh()), []
    problem = problem_of(model)
    r = solve(problem, callback=seen.append)
    assert r.success and "stochastic" in r.routes and r.source != "stochastic"
    assert r.fun == pytest.approx(worst_class(r.x), rel=1e-5)
    assert r.x[1].running_mean.any() and not r.x.training
    assert model.training and not model[1].running_mean.any()
    cycles = [record for record in seen if record.source == "stochastic"]
    assert len(cycles) > 1
    for record in (seen[0], *cycles):
        assert record.grad_y.max() == pytest.approx(worst_class(record.x), rel=1e-5)
    assert solve(problem, r).success


@pytest.mark.parametrize("max_calls", [3, 5, 8, 13, 21])
def test_a_run_that_is_cut_short_returns_what_it_reports(max_calls):
    r = solve(problem_of(network(nn.BatchNorm1d(6), nn.ReLU())), max_calls=max_calls)
    assert r.status == "max_calls" and r.calls <= max_calls
    assert r.fun + r.certificate.gap_y == pytest.approx(worst_class(r.x), rel=1e-5)


def test_statistics_train_on_few_batches_and_stay_in_evaluation_mode():
    few = list(zip(*(tensor.split(320) for tensor in WHOLE), strict=True))
    model = network(nn.BatchNorm1d(6), nn.Tanh())
    assert solve(problem_of(model, few), max_calls=12).x[1].running_mean.any()
    assert not solve(problem_of(model.eval()), max_calls=12).x[1].running_mean.any()


def test_flax_statistics_train_and_are_then_frozen():
    nnx, jax = optional("flax.nnx"), optional("jax")
    rngs = nnx.Rngs(0)
    layers = nnx.BatchNorm(8, momentum=0.9, rngs=rngs), nnx.Dropout(0.1, rngs=rngs)
    model = nnx.Sequential(*layers, nnx.Linear(8, 3, rngs=rngs))

    def value(model, batch):
        return -(jax.nn.log_softmax(model(batch[0])) * jax.nn.one_hot(batch[1], 3)).sum(1)

    r = solve(Minimization.from_jax(value, params=model, data=BATCHES))
    assert r.success and abs(r.fun / value(r.x, (INPUTS, LABELS)).mean() - 1) < 1e-5
    np.testing.assert_allclose(r.x.layers[0].mean[...], INPUTS.mean(0), atol=0.3)
    assert not model.layers[0].mean[...].any()


@pytest.mark.slow
def test_a_relu_network_ends_at_its_best_point_with_a_true_status():
    seen = []
    r = solve(problem_of(network(nn.ReLU())), callback=lambda x: seen.append(x.grad_y.max()))
    assert r.status == "not_smooth"
    assert worst_class(r.x) <= min(seen) * (1 + 2e-5)


def test_a_start_near_the_solution_is_not_shaken():
    problem = problem_of(network(nn.Tanh()))
    near = solve(problem, tol=1e-3)
    r = solve(problem, near)
    assert r.success and not any(record.source == "stochastic" for record in r.history)


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e4])
def test_tail_risk_comes_close_in_one_cycle_in_any_unit(unit):
    inputs = torch.randn(40_000, 5, generator=torch.Generator().manual_seed(0))
    targets = inputs[:, :4].sum(1) + inputs[:, 4] + inputs[:, 0] ** 2
    problem = MinMax.from_torch(
        losses=lambda w, batch: (batch[0] @ w[1:] + w[0] - unit * batch[1]) ** 2,
        params=torch.zeros(6),
        data=list(zip(inputs.split(200), targets.split(200), strict=True)),
        y=CappedSimplex(40_000, 1 / 4000),
    )
    seen = []
    r = solve(problem, callback=lambda x: seen.append((np.sort(x.grad_y)[-4000:].mean(), x.passes)))
    assert r.success and next(passes for risk, passes in seen if risk < 1.01 * r.fun) <= 5

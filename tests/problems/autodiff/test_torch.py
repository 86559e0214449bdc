"""The PyTorch front end, with models as people write them."""

import copy
import warnings

import pytest

from bregman_fne import Minimization, MinMax, check_problem, solve
from geometries import Box, Entropy, Spectrahedron
from tests.support import optional

torch = optional("torch")
nn, prune = torch.nn, optional("torch.nn.utils.prune")
checkpoint = optional("torch.utils.checkpoint").checkpoint
X = torch.linspace(-1, 1, 12).reshape(6, 2) ** 3
Y = X @ torch.tensor([1.0, -2.0]) + 0.5
GROUP = torch.tensor([0, 0, 1, 1, 2, 2])


@pytest.fixture
def net():
    torch.manual_seed(0)
    return nn.Linear(2, 1)


def errors(model):
    return (model(X).ravel() - Y) ** 2


def ridge(model):
    return sum((p**2).sum() for p in model.parameters())


@pytest.mark.parametrize("form", ["module", "list", "dict", "ridge"])
def test_a_loss_of_the_original_is_refused(net, form):
    params = {"list": list(net.parameters()), "dict": dict(net.named_parameters())}.get(form, net)
    problem = MinMax.from_torch(
        losses=lambda m: errors(net) + (form == "ridge" and ridge(m)), params=params
    )
    with pytest.raises(ValueError, match="uses the original parameter"):
        solve(problem)
    assert net.weight.grad is None


def test_the_original_may_anchor_its_copy(net):
    def value(m):
        return ((m.weight - net.weight) ** 2 + m.weight**2).sum() + (
            m.bias - net.bias.detach()
        ) ** 2

    assert torch.allclose(
        solve(Minimization.from_torch(value, params=net)).x.weight.float(), net.weight / 2
    )


@pytest.mark.parametrize("layer", [nn.BatchNorm1d(2), nn.Dropout()])
def test_training_mode_is_warned_of(net, layer):
    model = nn.Sequential(layer, net)
    with pytest.warns(UserWarning, match=r"eval\(\)"):
        solve(MinMax.from_torch(losses=errors, params=model), max_calls=10)
    with warnings.catch_warnings(action="error"):
        r = solve(MinMax.from_torch(losses=errors, params=model.eval()), tol=1e-6)
    assert r.success
    assert r.x(X.double()).ravel().tolist() == pytest.approx(Y.tolist(), abs=1e-3)


def test_frozen_values_stay_and_come_from_the_start(net):
    net.bias.requires_grad_(False)
    named = Minimization.from_torch(
        lambda p: ((p["weight"] - p["bias"]) ** 2).sum(), params=dict(net.named_parameters())
    )
    found = solve(named, solve(named).x).x
    assert found["bias"].item() == net.bias.item() == pytest.approx(found["weight"][0, 0].item())
    other = copy.deepcopy(net).requires_grad_()
    nn.init.constant_(other.bias, 7)
    found = solve(
        Minimization.from_torch(lambda m: ((m.weight - m.bias) ** 2).sum(), params=net), other
    ).x
    assert [*found.weight[0].tolist(), found.bias.item()] == pytest.approx([7, 7, 7])


def test_a_set_by_name_and_an_unused_parameter(net):
    net.unused = nn.Parameter(torch.ones(2))
    problem = Minimization.from_torch(
        lambda m: errors(m).sum(), params=net, x={"bias": Box(0, 0.25)}
    )
    found = solve(problem).x
    assert (found.bias.item(), found.unused.tolist()) == (0.25, [1, 1])


def added(m):
    return torch.zeros(3).index_add_(0, GROUP, errors(m))


def assigned(m):
    out = torch.empty(3)
    for g in range(3):
        out[g] = errors(m)[g == GROUP].sum()
    return out


def masked(m):
    out = 0 * Y
    out[GROUP > 0] = errors(m)[GROUP > 0]
    out[1:].add_(errors(m)[1:])
    out[0] += errors(m)[0]
    return out


LOSSES = {
    "index_add_": added,
    "assignment": assigned,
    "masked": masked,
    "float": lambda m: errors(m).float(),
    "multi_dot": lambda m: (
        (torch.linalg.multi_dot([torch.eye(6), X, m.weight.T]).ravel() + m.bias - Y) ** 2
    ),
    "checkpoint": lambda m: (checkpoint(m, X, use_reentrant=False).ravel() - Y) ** 2,
}


@pytest.mark.parametrize("name", LOSSES)
def test_float32_data_is_widened(net, name):
    r = solve(MinMax.from_torch(losses=lambda m: LOSSES[name](m) + ridge(m), params=net), tol=1e-10)
    assert r.success, r
    assert r.fun == pytest.approx((LOSSES[name](r.x.float()) + ridge(r.x)).max().item(), rel=1e-5)
    assert 0 < r.fun < (LOSSES[name](net) + ridge(net)).max().item()


MODELS = {
    "lstm": (lambda: nn.LSTM(2, 1), lambda m: m(X)[0]),
    "gru": (lambda: nn.GRU(2, 1), lambda m: m(X, torch.zeros(1, 1))[0]),
    "conv": (lambda: nn.Conv1d(2, 1, 3, padding=1), lambda m: m(X.T)),
    "sparse": (lambda: nn.Embedding(3, 1, sparse=True), lambda m: m(GROUP)),
    "pruned": (lambda: prune.l1_unstructured(nn.Linear(2, 1), "weight", 1), lambda m: m(X)),
}


@pytest.mark.parametrize("inference", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_layers_of_every_kind(name, inference):
    torch.manual_seed(0)
    make, predict = MODELS[name]

    def value(m):
        return ((predict(m).ravel() - targets) ** 2).sum() + ridge(m) / 10

    with torch.inference_mode(inference):
        model, targets = make(), Y / 2
        problem = Minimization.from_torch(value, params=model)
        r = solve(problem, tol=1e-9)
        assert r.success, r
        assert check_problem(problem, samples=0)
    assert r.fun == pytest.approx(value(r.x.float()).item(), rel=1e-5)


def test_minibatches_draw_no_warning_of_dropout(net):
    def value(model):
        return errors(model)[torch.randperm(6)[:3]].mean()

    torch.manual_seed(0)
    with warnings.catch_warnings(action="error"):
        assert solve(Minimization.from_torch(value, params=net)).status in (
            "not_deterministic",
            "converged",
        )


@pytest.mark.parametrize("function", [torch.linalg.cholesky, torch.linalg.inv])
def test_a_factorisation_may_fail_on_the_boundary(function):
    costs = torch.tensor([1.0, 1e2, 1e4]).double()

    def value(Z):
        sign = -2 if function is torch.linalg.cholesky else 1
        return costs @ Z.diagonal() + sign * function(Z).logdet()

    problem = Minimization.from_torch(value, x=Entropy(Spectrahedron(3)))
    r = solve(problem, torch.diag(torch.tensor([1.0, 0, 0])))
    level = 1 / r.x.diagonal() - costs.numpy()
    assert r.success and level == pytest.approx(level[0], abs=1e-5)


def test_a_constraint_that_is_differentiable_only_once():
    class Doubled(torch.autograd.Function):
        forward = staticmethod(lambda context, v: 2 * v)
        backward = staticmethod(torch.autograd.function.once_differentiable(lambda _, g: 2 * g))

    heights = torch.arange(3.0, 13.0)
    problem = Minimization.from_torch(
        lambda p: (p - 5) ** 2,
        params=0.0,
        constraints=lambda p: Doubled.apply(p + 0 * heights) + p - heights,
    )
    r = solve(problem)
    assert r.success and r.multipliers[0][0] == pytest.approx(8 / 3)

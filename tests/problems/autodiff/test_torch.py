"""The PyTorch front end, with models as people write them."""

import copy
import warnings

import pytest

from bregman_fne import Minimization, MinMax, check_problem, solve
from geometries import Box, Entropy, Simplex, Spectrahedron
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


def test_the_original_anchors_its_copy_once_it_is_detached(net):
    def value(m):
        return ((m.weight - net.weight.detach()) ** 2 + m.weight**2).sum() + m.bias**2

    found = solve(Minimization.from_torch(value, params=net)).x
    assert torch.allclose(found.weight, net.weight / 2, atol=1e-6)


def test_tied_weights_stay_tied_or_are_refused(net):
    twice = nn.Sequential(nn.Linear(2, 2), nn.Tanh(), nn.Linear(2, 2), net)
    twice[2].weight = twice[0].weight
    found = solve(Minimization.from_torch(lambda m: errors(m).sum() + ridge(m), params=twice)).x
    assert found[2].weight is found[0].weight
    net.transposed = net.weight.t()
    with pytest.raises(ValueError, match="derive tied weights inside forward"):
        solve(Minimization.from_torch(lambda m: ((X @ m.transposed) ** 2).sum(), params=net))
    with pytest.raises(ValueError, match="one tensor as both 'a' and 'b'"):
        Minimization.from_torch(ridge, params={"a": net.weight, "b": net.weight})


@pytest.mark.parametrize("layer", [nn.BatchNorm1d(2), nn.Dropout()])
def test_training_mode_is_warned_of(net, layer):
    model = nn.Sequential(layer, net)
    with pytest.warns(UserWarning, match=r"eval\(\)"):
        solve(MinMax.from_torch(losses=errors, params=model), max_calls=10)
    with warnings.catch_warnings(action="error"):
        r = solve(MinMax.from_torch(losses=errors, params=model.eval()))
    assert r.success
    assert r.x(X).ravel().tolist() == pytest.approx(Y.tolist(), abs=1e-3)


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
def test_a_loss_runs_as_it_is_written(net, name):
    r = solve(MinMax.from_torch(losses=lambda m: LOSSES[name](m) + ridge(m), params=net))
    assert r.success, r
    assert r.fun == pytest.approx((LOSSES[name](r.x) + ridge(r.x)).max().item(), rel=1e-5)
    assert 0 < r.fun < (LOSSES[name](net) + ridge(net)).max().item()


@pytest.mark.parametrize("by", ["func", "autograd"])
def test_a_loss_of_the_slope_in_the_inputs(net, by):
    def value(m):
        inputs = X.clone().requires_grad_()
        if by == "func":
            slopes = torch.func.grad(lambda x: m(x).sum())(X)
        else:
            (slopes,) = torch.autograd.grad(m(inputs).sum(), inputs, create_graph=True)
        return ((slopes - 3) ** 2).sum() + m.bias**2

    r = solve(Minimization.from_torch(value, params=net))
    assert r.success and r.x.weight[0].tolist() == pytest.approx([3, 3], abs=1e-5)


def test_code_that_reads_its_own_dtype_and_a_script(net):
    def value(m):
        scores = m(X).ravel()
        masked = scores.masked_fill(GROUP == 0, torch.finfo(scores.dtype).min)
        sure = torch.distributions.Bernoulli(probs=torch.tensor([1.0, 0.5])).logits
        return masked.logsumexp(0) + ridge(m) + sure.sum()

    with warnings.catch_warnings(action="ignore"):
        script = torch.jit.script(net)
    for model in (net, script):
        r = solve(Minimization.from_torch(value, params=model))
        assert r.success and r.fun == pytest.approx(value(r.x).item(), rel=1e-6)


def test_a_mix_of_precisions_is_told_the_upgrade(net):
    problem = Minimization.from_torch(lambda m: (m(X.double()) ** 2).sum(), params=net)
    with pytest.raises(TypeError, match=r"\.to\(torch.float32\).*\.double\(\)"):
        solve(problem)


def test_half_precision_earns_no_loose_success(net):
    def value(m):
        return ((m(X.bfloat16()).ravel() - Y) ** 2).sum() + ridge(m)

    r = solve(Minimization.from_torch(value, params=net.bfloat16()))
    assert r.status == "low_precision" and r.x.weight.dtype == torch.bfloat16


@pytest.mark.parametrize("form", ["module", "tree"])
def test_every_tensor_is_made_on_the_parameters_device(net, form):
    """Any that was made on the default device, here the meta device, would have no values."""
    params = net if form == "module" else {"w": torch.zeros(2), "b": 0.0}

    def F(p, y):
        predicted = p(X).ravel() if form == "module" else X @ p["w"] + p["b"]
        return y @ (predicted - Y) ** 2

    with torch.device("meta"):
        r = solve(MinMax.from_torch(F, params=params, y=Simplex(6)))
    assert r.success and r.fun < 1e-9
    with pytest.raises(ValueError, match="meta device"):
        MinMax.from_torch(losses=errors, params=net.to("meta"))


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
        r = solve(problem)
        assert r.success, r
        assert check_problem(problem, samples=0)
    assert r.fun == pytest.approx(value(r.x).item(), rel=1e-5)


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

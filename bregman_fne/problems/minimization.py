"""Plain minimisation problems."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, Self

from geometries import Penalty
from geometries.toolkit.inputs import as_positive

from ..engines.arguments import require_callable
from .autodiff.jax import JaxModel
from .autodiff.model import AutodiffModel
from .autodiff.torch import TorchModel
from .by_norm import ByNorm
from .constraints import as_constraints
from .data.batched import Batched
from .deferred import Deferred, OnDemand, as_held, changed
from .lipschitz import Lipschitz
from .players import Choice, Stored, constants_in, geometry_on, penalized
from .source import Function, Source, owner, source_of


@dataclass(frozen=True, eq=False)
class Minimization:
    """min over x of a smooth f: the arguments of `minimize`, held for `solve` and `compare`.

    Parameters
    ----------
    value
        `value(x)` returns f(x). It may be None.
    grad
        `grad(x)` returns the gradient. True means that `value` returns the pair (f, gradient), so
        that shared work is done once.
    x
        The geometry; a bare set means Euclidean.
    lipschitz
        The gradient's Lipschitz constant in that geometry's norm, if known; or one for each norm,
        as in `{"l2": 4.0, "l1": 1.0}`.
    penalty
        A term such as `L1(0.1)` that is added to f, and taken by its prox.
    constraints
        One or a list of SciPy's `LinearConstraint` and `NonlinearConstraint`, with a `jac`.
    sample
        `sample(rng, x)` returns a random estimate of the gradient, drawn from the NumPy generator
        `rng`. Only stochastic methods call it, and their points are measured by `grad`.

    Examples
    --------
    >>> from bregman_fne import solve
    >>> from geometries import Box
    >>> solve(Minimization(None, lambda x: x - 3, Box(0, 2))).x
    array([2.])
    """

    value: Function | None
    grad: Function | Literal[True]
    x: Stored
    lipschitz: OnDemand[float] = OnDemand()
    _: KW_ONLY
    penalty: Penalty | None = None
    constraints: Any = ()
    sample: Function | None = None

    def __post_init__(self) -> None:
        require_callable(self.value, "value", optional=self.grad is not True)
        if self.grad is not True:
            require_callable(self.grad, "grad (or True, if value returns the gradient too)")
        require_callable(self.sample, "sample", optional=True)
        if isinstance(as_held(self), Mapping):
            object.__setattr__(self, "lipschitz", ByNorm.read(as_held(self), players=1))
        if not isinstance(as_held(self), Deferred | ByNorm | None):
            constant = as_positive(self.lipschitz, "lipschitz", or_zero=True)
            object.__setattr__(self, "lipschitz", constant)
        object.__setattr__(self, "x", penalized(self.x, self.penalty, "geometry", "penalty"))
        object.__setattr__(self, "constraints", as_constraints(self.constraints, self.x.domain))
        if self.constraints and self.value is None:
            raise TypeError("value is None, but a problem with constraints needs it")
        if self.constraints and self.sample and not owner(Source, self.sample):
            raise TypeError("sample cannot be used with constraints; make them part of x's set")

    def _stated_in_own_norms(self, stated: ByNorm) -> float | None:
        return stated.in_norms_of(self.x).xx

    @staticmethod
    def from_jax(
        value: Function,
        *,
        x: Any = None,
        params: Any = None,
        lipschitz: float | None = None,
        penalty: Penalty | None = None,
        constraints: Any = (),
        data: Any = None,
    ) -> "Minimization":
        """The minimisation of `value(params)`, a JAX function. See `MinMax.from_jax`.

        With `data`, it is the mean of `value(params, batch)`, a number for each sample.
        """
        model = JaxModel(value, "value", params, takes_batches=data is not None)
        return _of_model(model, x, lipschitz, penalty, constraints, data)

    @staticmethod
    def from_torch(
        value: Function,
        *,
        x: Any = None,
        params: Any = None,
        lipschitz: float | None = None,
        penalty: Penalty | None = None,
        constraints: Any = (),
        data: Any = None,
    ) -> "Minimization":
        """The minimisation of `value(params)`, a PyTorch function. See `MinMax.from_torch`."""
        model = TorchModel(value, "value", params, takes_batches=data is not None)
        return _of_model(model, x, lipschitz, penalty, constraints, data)

    def with_geometry(self, x: Choice | None = None) -> "Minimization":
        """The same problem in another geometry, with its constant converted or dropped."""
        new = self.x if x is None else geometry_on(self.x.domain, x, "x")
        if isinstance(as_held(self), ByNorm):
            return changed(self, x=new)
        constants = constants_in(
            (new, None), (self.x, None), lambda: Lipschitz(self.lipschitz), source_of(self)
        )
        lone = constants.xx if isinstance(constants, Lipschitz) else constants
        return changed(self, x=new, lipschitz=lone)

    def _functions(self) -> dict[str, Function]:
        return {name: f for name in ("value", "grad") if callable(f := getattr(self, name))}

    def _with_functions(self, functions: dict[str, Any]) -> Self:
        return changed(self, **functions)


def _of_model(
    model: AutodiffModel,
    x: Any,
    lipschitz: float | None,
    penalty: Penalty | None,
    constraints: Any,
    data: Any,
) -> Minimization:
    geometry = model.geometry(x)
    constraints = as_constraints(constraints, geometry.domain, model.sibling)
    batched = None if data is None else Batched(model, data, None, None)
    return Minimization(
        (batched or model).value_and_grad,
        True,
        geometry,
        lipschitz,
        penalty=penalty,
        constraints=constraints,
        sample=None if batched is None else batched.sample,
    )

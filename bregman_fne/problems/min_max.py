"""Min-max problems."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from geometries import Euclidean, Penalty, Simplex

from ..engines.arguments import Player, as_geometry, require_callable
from .autodiff.jax import JaxModel
from .autodiff.model import AutodiffModel, Role
from .autodiff.torch import TorchModel
from .by_norm import ByNorm
from .constraints import as_constraints
from .data.batched import Batched
from .deferred import Deferred, OnDemand, as_held, changed
from .lipschitz import Lipschitz
from .pieces import Pieces
from .players import Choice, Stored, constants_in, geometry_on, penalized
from .source import Function, Source, owner, source_of


@dataclass(frozen=True, eq=False)
class MinMax:
    """min over x, max over y of F(x, y), smooth, and concave in y.

    Parameters
    ----------
    grad_x, grad_y
        The partial gradients, each called as `f(x, y)`.
    value
        F itself. It is optional, but unlocks the fastest method when F is curved in y.
    x, y
        Each player's geometry; a bare set means Euclidean.
    linear_in_y
        True if F(x, y) = F(x, 0) + <y, grad_y(x)>, which spares the inner loop over y.
    lipschitz
        Constants in the norms of the two geometries. Only `method="theory"` needs them. A dict
        such as `{("l1", "l2"): Lipschitz(...)}` states them for each pair of norms.
    penalty_x, penalty_y
        Terms such as `L1(0.1)`, taken by their prox: the objective is F + penalty_x(x) -
        penalty_y(y).
    sample
        `sample(rng, x, y)` returns random estimates of both gradients, drawn from the NumPy
        generator `rng`. Only stochastic methods call it.

    Examples
    --------
    >>> from bregman_fne import solve
    >>> from geometries import Box, Reals
    >>> problem = MinMax(  # F = (x - 3)² / 2 + x y
    ...     grad_x=lambda x, y: x - 3 + y, grad_y=lambda x, y: x, x=Reals(1), y=Box(-1, 1)
    ... )
    >>> solve(problem).x.round(4)
    array([2.])
    """

    grad_x: Function
    grad_y: Function
    value: Function | None = None
    _: KW_ONLY
    x: Stored
    # None only after `worst_case` without a set for y, whose length the first call reveals.
    y: Stored | None
    linear_in_y: bool = False
    lipschitz: OnDemand[Lipschitz] = OnDemand()
    penalty_x: Penalty | None = None
    penalty_y: Penalty | None = None
    constraints: Any = ()
    sample: Function | None = None

    def __post_init__(self) -> None:
        require_callable(self.grad_x, "grad_x")
        require_callable(self.grad_y, "grad_y")
        require_callable(self.value, "value", optional=True)
        if not isinstance(self.linear_in_y, bool | np.bool_):
            raise TypeError(f"linear_in_y must be True or False, got {self.linear_in_y!r}")
        require_callable(self.sample, "sample", optional=True)
        if isinstance(as_held(self), Mapping):
            object.__setattr__(self, "lipschitz", ByNorm.read(as_held(self), players=2))
        if not isinstance(as_held(self), Lipschitz | Deferred | ByNorm | None):
            raise TypeError(f"lipschitz must be Lipschitz(xx=, xy=, yy=), got {self.lipschitz!r}")
        # The losses of a worst case that is given no set for y reveal its length later.
        y = getattr(self.penalty_y, "geometry", None) if self.y is None else self.y
        if y is None and self.penalty_y is not None and pieces_of(self) is not None:
            raise TypeError("with this penalty_y, y must be given, as in y=Simplex(len(losses(x)))")
        if y is not None or pieces_of(self) is None:
            object.__setattr__(self, "y", penalized(y, self.penalty_y, "y", "penalty_y"))
        object.__setattr__(self, "x", penalized(self.x, self.penalty_x, "x", "penalty_x"))
        object.__setattr__(self, "constraints", as_constraints(self.constraints, self.x.domain))
        if self.constraints and pieces_of(self) is None:
            raise TypeError(
                "constraints need a problem that is given by its losses: use worst_case"
            )
        object.__setattr__(self, "linear_in_y", bool(self.linear_in_y))
        if self.constraints and self.sample and not owner(Source, self.sample):
            raise TypeError("sample cannot be used with constraints; make them part of x's set")

    def _stated_in_own_norms(self, stated: ByNorm) -> Lipschitz:
        # Without a set, y is in a Euclidean simplex whose size is not yet known.
        if self.y is None:
            stated = ByNorm({norms: c for norms, c in stated.table.items() if norms[1] == "l2"})
        return stated.in_norms_of(self.x, self.y or Euclidean(Simplex(1)))

    @staticmethod
    def worst_case(
        losses: Function,
        pullback: Function | None = None,
        jacobian: Function | None = None,
        *,
        x: Player,
        y: Player | None = None,
        lipschitz: Lipschitz | None = None,
        penalty_x: Penalty | None = None,
        penalty_y: Penalty | None = None,
        constraints: Any = (),
        sample: Function | None = None,
    ) -> "MinMax":
        """The problem with F(x, y) = <y, losses(x)>. Give `pullback`, `jacobian` or both.

        Parameters
        ----------
        losses
            `losses(x)` returns a vector.
        pullback
            `pullback(x, y)` returns J(x)ᵀ y, the gradient of <y, losses(x)>.
        jacobian
            `jacobian(x)` returns J(x), a row for each loss: an array, a SciPy sparse matrix or a
            LinearOperator.
        x, y
            The players' geometries. y defaults to the simplex, so the largest loss is minimised.
        lipschitz, penalty_x, penalty_y, sample
            As for `MinMax`.
        constraints
            On x: one or a list of SciPy's `LinearConstraint` and `NonlinearConstraint`.
        """
        require_callable(losses, "losses")
        require_callable(pullback, "pullback", optional=True)
        require_callable(jacobian, "jacobian", optional=True)
        if pullback is None and jacobian is None:
            raise TypeError("give pullback(x, y) = J(x)ᵀy or jacobian(x): a derivative is needed")
        pieces = Pieces(losses, pullback, jacobian)
        functions = pieces.grad_x, pieces.grad_y, pieces.value
        return MinMax(
            *functions,
            x=x,
            y=y,
            linear_in_y=True,
            lipschitz=lipschitz,
            penalty_x=penalty_x,
            penalty_y=penalty_y,
            constraints=constraints,
            sample=sample,
        )

    @staticmethod
    def from_jax(
        F: Function | None = None,
        *,
        losses: Function | None = None,
        x: Any = None,
        y: Player | None = None,
        params: Any = None,
        linear_in_y: bool = False,
        lipschitz: Lipschitz | None = None,
        penalty_x: Penalty | None = None,
        penalty_y: Penalty | None = None,
        constraints: Any = (),
        data: Any = None,
        groups: Function | None = None,
    ) -> "MinMax":
        """The problem of a JAX function, differentiated and compiled.

        It runs in the precision, and on the device, of the parameters.

        Parameters
        ----------
        F, losses
            One of the two: `F(params, y)`, a scalar, or `losses(params)`, a vector whose worst
            case over y is minimised.
        x
            A set or geometry for the flattened variables, or a tree like `params` that has one for
            each leaf or branch to constrain. By default all are free.
        y
            The adversary's geometry. With `losses` it defaults to the simplex.
        params
            An array or a pytree: the default start, and the form in which results come back.
            Without it, the form is that of the start passed to `solve`.
        constraints
            With `losses`: functions g, for g(params) <= 0, or SciPy's classes, which need no `jac`.
        data
            Batches that can be iterated again: a DataLoader, a list, or a list of Dask futures.
            The function then takes a batch last, and returns a number for each sample. F is their
            mean. With `losses`, y weighs the samples.
        groups
            `groups(batch)` returns each sample's label. y then weighs the groups' mean losses, in
            the order of their sorted labels.
        linear_in_y, lipschitz, penalty_x, penalty_y
            As for `MinMax`.
        """
        return _of_model(
            JaxModel,
            F,
            losses,
            params,
            x,
            linear_in_y,
            data,
            groups,
            y=y,
            lipschitz=lipschitz,
            penalty_x=penalty_x,
            penalty_y=penalty_y,
            constraints=constraints,
        )

    @staticmethod
    def from_torch(
        F: Function | None = None,
        *,
        losses: Function | None = None,
        x: Any = None,
        y: Player | None = None,
        params: Any = None,
        linear_in_y: bool = False,
        lipschitz: Lipschitz | None = None,
        penalty_x: Penalty | None = None,
        penalty_y: Penalty | None = None,
        constraints: Any = (),
        data: Any = None,
        groups: Function | None = None,
    ) -> "MinMax":
        """The problem of a PyTorch function. See `from_jax`.

        `params` may also be a module. The function then receives a copy of it, whose
        trainable parameters are the variables, and `result.x` is such a copy too.
        """
        return _of_model(
            TorchModel,
            F,
            losses,
            params,
            x,
            linear_in_y,
            data,
            groups,
            y=y,
            lipschitz=lipschitz,
            penalty_x=penalty_x,
            penalty_y=penalty_y,
            constraints=constraints,
        )

    def with_geometry(self, x: Choice | None = None, y: Choice | None = None) -> "MinMax":
        """The same problem in other geometries, given as instances or as classes.

        Its Lipschitz constants are converted to the new norms, or dropped if they cannot be.
        """
        new_x = self.x if x is None else geometry_on(self.x.domain, x, "x")
        old_y = new_y = self.y
        if y is not None:
            if old_y is None:
                given = as_geometry(y, "y, in a problem made without a set for y,")
                old_y = Euclidean(Simplex(given.domain.dim))
            new_y = geometry_on(old_y.domain, y, "y")
        if isinstance(as_held(self), ByNorm):
            return changed(self, x=new_x, y=new_y)
        new, old = (new_x, new_y), (self.x, old_y)
        constants = constants_in(new, old, lambda: self.lipschitz, source_of(self))
        return changed(self, x=new_x, y=new_y, lipschitz=constants)

    def _functions(self) -> dict[str, Function]:
        pieces = pieces_of(self)
        own = {"grad_x": self.grad_x, "grad_y": self.grad_y, "value": self.value}
        return {name: f for name, f in (vars(pieces) if pieces else own).items() if callable(f)}

    def _with_functions(self, functions: dict[str, Any]) -> Self:
        if pieces := pieces_of(self):
            new = replace(pieces, **functions)
            return changed(self, grad_x=new.grad_x, grad_y=new.grad_y, value=new.value)
        return changed(self, **functions)


def pieces_of(problem: MinMax) -> Pieces | None:
    """The losses behind a problem that `worst_case` made."""
    return owner(Pieces, problem.grad_x, problem.grad_y, problem.value)


def _of_model(
    kind: type[AutodiffModel],
    F: Any,
    losses: Any,
    params: Any,
    x: Any,
    linear_in_y: bool,
    data: Any,
    groups: Function | None,
    **rest: Any,
) -> MinMax:
    if (F is None) == (losses is None):
        raise TypeError("give exactly one of F(params, y) and losses=losses(params)")
    role: Role = "F" if losses is None else "losses"
    model = kind(F if losses is None else losses, role, params, takes_batches=data is not None)
    geometry = model.geometry(x)
    rest["constraints"] = as_constraints(rest["constraints"], geometry.domain, model.sibling)
    source: AutodiffModel | Batched = model
    if data is not None:
        size = None if rest["y"] is None else as_geometry(rest["y"], "y").domain.dim
        source = Batched(model, data, groups, size)
        rest["sample"] = source.sample
    elif groups is not None:
        raise TypeError("groups needs data=; without it, let losses return each group's loss")
    if losses is not None:
        return MinMax.worst_case(source.losses, source.pullback, x=geometry, **rest)
    functions = source.grad_x, source.grad_y, source.value
    return MinMax(*functions, x=geometry, linear_in_y=linear_in_y, **rest)

"""The problems that `solve` takes."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, Self, TypeAlias

import numpy as np

from geometries import ConvexSet, Euclidean, Geometry, Product, ProductGeometry, Simplex
from geometries.toolkit.inputs import Vector, as_positive, as_vector

from ..engines.arguments import Player, as_geometry, require_callable
from .forms import Form
from .jacobian import Jacobian
from .lipschitz import Lipschitz, convert, norm_name

Function: TypeAlias = Callable[..., Any]
Players: TypeAlias = tuple[Geometry, Geometry | None]
# A geometry, or what makes one from a set: a class such as Entropy.
Choice: TypeAlias = Player | Callable[[Any], Geometry]


def geometry_on(domain: ConvexSet, choice: Choice, name: str) -> Geometry:
    """The geometry that `choice` stands for on `domain`. A class is applied block by block."""
    if callable(choice):
        if isinstance(domain, Product) and isinstance(choice, type) and choice is not Euclidean:
            return ProductGeometry(*(geometry_on(part, choice, name) for part in domain.factors))
        choice = choice(domain)
    geometry = as_geometry(choice, name)
    if geometry.domain != domain:
        raise ValueError(
            f"{name} is a geometry on {geometry.domain!r}; it must be one on the problem's own "
            f"set, {domain!r}"
        )
    return geometry


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """What `MinMax` and `Minimization` share: x's geometry, and what their makers know."""

    x: Geometry

    # Ready-made problems know tighter constants than conversion between norms gives. Called with
    # the names of the players' norms.
    _constants: Callable[..., Lipschitz] | None = field(default=None, init=False, repr=False)
    # Problems made by automatic differentiation hold their variables in the user's own form.
    _model: "Model | None" = field(default=None, init=False, repr=False)
    # `compare` measures every row with one set of constants, whatever norms the row steps in.
    _judged_by: Lipschitz | None = field(default=None, init=False, repr=False)

    def _with(self, **changes: Any) -> Self:
        """A copy with some fields changed, unchecked."""
        twin = copy(self)
        vars(twin).update(changes)
        return twin

    def _moved(self, stated: Lipschitz | None, old: Players, new: Players) -> Lipschitz | None:
        """The constants in the `new` geometries."""
        names = [norm_name(geometry) for geometry in new if geometry is not None]
        if self._constants is not None and None not in names:
            return self._constants(*names)
        return convert(stated, old, new)


class Model(Protocol):
    """The source of a problem whose variables are not plain arrays."""

    def bind(self, problem: "MinMax", x0: Any) -> "tuple[MinMax, Form, Any]":
        """The problem for starts of this form, x's form, and the start to use for x."""


@dataclass(frozen=True)
class Pieces:
    """The functions of a worst-case problem."""

    losses: Function
    pullback: Function | None
    jacobian: Function | None

    def grad_y(self, x: Any, y: Any) -> Vector:
        return as_vector(self.losses(x), None, "losses(x)", finite=False)

    def value(self, x: Any, y: Any) -> float:
        return float(as_vector(y, None, "y") @ self.grad_y(x, y))

    def grad_x(self, x: Any, y: Any) -> Any:
        if self.pullback is not None:
            return self.pullback(x, y)
        assert self.jacobian is not None
        weights, start = as_vector(y, None, "y"), np.asarray(x)
        matrix = Jacobian(self.jacobian(x), weights.size, (start.size,))
        return matrix.pull(weights).reshape(start.shape)


@dataclass(frozen=True, eq=False, init=False)
class MinMax(Problem):
    """min over x, max over y of F(x, y), smooth, and concave in y.

    Parameters
    ----------
    grad_x, grad_y
        The partial gradients, each called as `f(x, y)`.
    value
        F itself. It is optional, but unlocks the fastest method when F is curved in y.
    x, y
        Each player's geometry; a bare set means Euclidean. The set of y must be bounded.
    linear_in_y
        True if F(x, y) = F(x, 0) + <y, grad_y(x)>, which spares the inner loop over y.
    lipschitz
        Constants in the norms of the two geometries. Only `method="theory"` needs them.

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

    # None only after `worst_case` without a set for y, whose length the first call reveals.
    y: Geometry | None
    grad_x: Function
    grad_y: Function
    value: Function | None
    linear_in_y: bool
    lipschitz: Lipschitz | None
    _pieces: Pieces | None = field(default=None, init=False, repr=False)

    def __init__(
        self,
        grad_x: Function,
        grad_y: Function,
        value: Function | None = None,
        *,
        x: Player,
        y: Player | None,
        linear_in_y: bool = False,
        lipschitz: Lipschitz | None = None,
    ) -> None:
        require_callable(grad_x, "grad_x")
        require_callable(grad_y, "grad_y")
        require_callable(value, "value", optional=True)
        if not isinstance(linear_in_y, bool | np.bool_):
            raise TypeError(f"linear_in_y must be True or False, got {linear_in_y!r}")
        if not isinstance(lipschitz, Lipschitz | None):
            raise TypeError(f"lipschitz must be Lipschitz(xx=, xy=, yy=), got {lipschitz!r}")
        dual = as_geometry(y, "y")
        if dual.domain.circumradius() == np.inf:
            raise ValueError(
                f"y ranges over the unbounded set {dual.domain!r}; give it a bounded one, such as "
                "a Ball or a Box large enough to hold the answer"
            )
        vars(self).update(grad_x=grad_x, grad_y=grad_y, value=value, x=as_geometry(x, "x"), y=dual)
        vars(self).update(linear_in_y=bool(linear_in_y), lipschitz=lipschitz)

    @staticmethod
    def worst_case(
        losses: Function,
        pullback: Function | None = None,
        jacobian: Function | None = None,
        *,
        x: Player,
        y: Player | None = None,
        lipschitz: Lipschitz | None = None,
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
        lipschitz
            As for `MinMax`.
        """
        require_callable(losses, "losses")
        require_callable(pullback, "pullback", optional=True)
        require_callable(jacobian, "jacobian", optional=True)
        if pullback is None and jacobian is None:
            raise TypeError("give pullback(x, y) = J(x)ᵀy or jacobian(x): a derivative is needed")
        pieces = Pieces(losses, pullback, jacobian)
        functions, dual = (
            (pieces.grad_x, pieces.grad_y, pieces.value),
            Simplex(1) if y is None else y,
        )
        made = MinMax(*functions, x=x, y=dual, linear_in_y=True, lipschitz=lipschitz)
        return made._with(_pieces=pieces, y=None if y is None else made.y)

    @staticmethod
    def from_jax(
        F: Function | None = None,
        *,
        losses: Function | None = None,
        x: Player | None = None,
        y: Player | None = None,
        params: Any = None,
        linear_in_y: bool = False,
        lipschitz: Lipschitz | None = None,
    ) -> "MinMax":
        """The problem of a JAX function, differentiated and compiled, in float64.

        Parameters
        ----------
        F, losses
            One of the two: `F(params, y)`, a scalar, or `losses(params)`, a vector whose worst
            case over y is minimised.
        x
            The geometry of the flattened parameters; all of space by default, given `params`.
        y
            The adversary's geometry. With `losses` it defaults to the simplex.
        params
            An array or a pytree: the default start, and the form in which results come back.
            Without it, the form is that of the start passed to `solve`.
        linear_in_y, lipschitz
            As for `MinMax`.
        """
        from .autodiff.jax import JaxModel

        return JaxModel(F, losses, params).problem(x, y, linear_in_y, lipschitz)

    @staticmethod
    def from_torch(
        F: Function | None = None,
        *,
        losses: Function | None = None,
        x: Player | None = None,
        y: Player | None = None,
        params: Any = None,
        linear_in_y: bool = False,
        lipschitz: Lipschitz | None = None,
    ) -> "MinMax":
        """The problem of a PyTorch function, on the CPU in float64. See `from_jax`.

        `params` may also be a module. The function then receives a float64 copy of it, whose
        trainable parameters are the variables, and `result.x` is such a copy too.
        """
        from .autodiff.torch import TorchModel

        return TorchModel(F, losses, params).problem(x, y, linear_in_y, lipschitz)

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
        constants = self._moved(self.lipschitz, (self.x, old_y), (new_x, new_y))
        return self._with(x=new_x, y=new_y, lipschitz=constants)


@dataclass(frozen=True, eq=False, init=False)
class Minimization(Problem):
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
        The gradient's Lipschitz constant in that geometry's norm, if known.
    """

    value: Function | None
    grad: Function | Literal[True]
    lipschitz: float | None

    def __init__(
        self,
        value: Function | None,
        grad: Function | Literal[True],
        x: Player,
        lipschitz: float | None = None,
    ) -> None:
        require_callable(value, "value", optional=grad is not True)
        if grad is not True:
            require_callable(grad, "grad (or True, if value returns the gradient too)")
        if lipschitz is not None:
            lipschitz = as_positive(lipschitz, "lipschitz", or_zero=True)
        vars(self).update(value=value, grad=grad, x=as_geometry(x, "geometry"), lipschitz=lipschitz)

    def with_geometry(self, x: Choice | None = None) -> "Minimization":
        """The same problem in another geometry, with its constant converted or dropped."""
        new = self.x if x is None else geometry_on(self.x.domain, x, "x")
        constants = self._moved(Lipschitz(self.lipschitz), (self.x, None), (new, None))
        return self._with(x=new, lipschitz=constants and constants.xx)


def as_problem(problem: object) -> MinMax | Minimization:
    if not isinstance(problem, MinMax | Minimization):
        raise TypeError(f"problem must be a MinMax or a Minimization, got {problem!r:.60}")
    return problem

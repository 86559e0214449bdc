"""Ready-made problems over dense or sparse data. Each knows its l2 and l1 constants."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geometries import CappedSimplex, ConvexSet, L1Ball, Penalty, Reals, Simplex
from geometries.toolkit.inputs import Vector, as_positive, quiet
from geometries.toolkit.labels import label_index
from geometries.toolkit.numerics import length

from ..engines.arguments import Player, as_geometry, is_bounds, require_callable
from ..problems.forms import Form
from ..problems.lipschitz import Lipschitz
from ..problems.min_max import MinMax
from ..problems.minimization import Minimization
from ..problems.source import Function, Source
from .composed import Composed
from .linear_model import Data, LinearModel


@dataclass(frozen=True)
class _OfModel(Source):
    model: LinearModel

    def for_run(self, domain: ConvexSet, x0: Any, name: str) -> tuple[Self, Form, Any]:
        _, form, start = super().for_run(domain, x0, name)
        return replace(self, model=self.model.afresh()), form, start

    @property
    def can_be_restricted(self) -> bool:
        return True

    def restricted(self, entries: NDArray[np.intp]) -> Self:
        return replace(self, model=self.model.restricted(entries))


def linear_loss(
    data: Any, loss: Function, x: Player | None = None, *, penalty: Penalty | None = None
) -> Minimization:
    """Your own `loss` of data @ x, solved on a few columns at a time if x is sparse.

    Parameters
    ----------
    data
        A dense or sparse matrix, or a `LinearOperator`, which gets no working sets.
    loss
        `loss(predictions)` returns the value, and its gradient in the predictions.
    x, penalty
        As in `Minimization`; x is free by default. An `L1Ball` or an `L1` buys the working sets.

    Returns
    -------
    Minimization
        The problem.

    Examples
    --------
    >>> from bregman_fne import solve
    >>> solve(linear_loss(np.eye(2), lambda p: ((p - 1) @ (p - 1), 2 * (p - 1)))).x.round(4)
    array([1., 1.])
    """
    require_callable(loss, "loss")
    source = Composed(Data(data, "data", or_operator=True), loss)
    return Minimization(source.value_and_grad, True, _weights(source.data, x), penalty=penalty)


def _weights(data: Data, x: Player | None) -> Player:
    x = Reals(data.columns) if x is None else x
    x = as_geometry(x, "x", data.columns) if is_bounds(x) else x
    if (dim := as_geometry(x, "x").domain.dim) != data.columns:
        raise ValueError(f"x has dimension {dim}; data needs {data.columns}")
    return x


class _Fit(Composed):
    """`share` times the sum of a model's losses."""

    def __init__(self, model: LinearModel, share: float) -> None:
        super().__init__(model.data, partial(model.total, share))
        self.model, self.share = model, share

    @quiet
    def value_and_grad(self, x: Vector) -> tuple[float, Vector]:
        return super().value_and_grad(x)

    def _given(self, stretch: float) -> Lipschitz:
        return Lipschitz(self.share * self.model.most_curvature * stretch**2)

    def constants(self, *norms: str) -> Lipschitz:
        return self._given(self.data.stretch(*norms))

    def bounds(self, *norms: str) -> Lipschitz:
        return self._given(self.data.frobenius() if norms == ("l2",) else self.data.stretch(*norms))

    def over(self, radius: float | None, x: Player | None) -> Minimization:
        if (radius is None) == (x is None):
            raise TypeError("give either radius, for an l1 ball, or x, for any other set")
        where = _weights(self.data, x) if radius is None else L1Ball(self.data.columns, radius)
        return Minimization(self.value_and_grad, True, where).with_geometry()


def least_squares(
    data: Any, targets: ArrayLike, radius: float | None = None, *, x: Player | None = None
) -> Minimization:
    """|data @ x - targets|² / 2 over the l1 ball of the given radius.

    Parameters
    ----------
    data
        A dense or sparse matrix, with a row for each sample.
    targets
        One for each sample.
    radius
        That of the l1 ball.
    x
        Another set or geometry in its place, such as `Product(L1Ball(d), Reals(1))`.

    Returns
    -------
    Minimization
        The problem.

    Examples
    --------
    >>> from bregman_fne import solve
    >>> solve(least_squares(np.eye(3), [3.0, 1.5, 0.5], radius=2)).x.round(4)
    array([1.75, 0.25, 0.  ])
    """
    return _Fit(LinearModel(data, targets, "squared"), 1.0).over(radius, x)


def logistic_regression(
    data: Any, labels: ArrayLike, radius: float | None = None, *, x: Player | None = None
) -> Minimization:
    """The mean logistic loss over the l1 ball of the given radius. Labels are 0 and 1, or ±1.

    Parameters
    ----------
    data
        A dense or sparse matrix, with a row for each sample.
    labels
        One for each sample.
    radius
        That of the l1 ball.
    x
        Another set or geometry in its place, such as `Product(L1Ball(d), Reals(1))`.

    Returns
    -------
    Minimization
        The problem.

    Examples
    --------
    >>> from bregman_fne import solve
    >>> solve(logistic_regression([[1], [-1]], [1, 0], radius=2)).x.round(4)
    array([2.])
    """
    model = LinearModel(data, labels, "logistic", "labels")
    return _Fit(model, 1 / model.data.rows).over(radius, x)


@dataclass(frozen=True)
class _Groups(_OfModel):
    """The mean loss of each group, plus a ridge term. Without `index`, each sample is a group."""

    ridge: float
    index: NDArray[np.intp] | None = None
    counts: NDArray[np.intp] | None = None

    @property
    def matrix(self) -> Any:
        return None if self.ridge else self.model.data.matrix

    def _means(self, values: Vector) -> Vector:
        if self.index is None or self.counts is None:
            return values
        return np.bincount(self.index, values) / self.counts

    @quiet
    def losses(self, x: Vector) -> Vector:
        losses = self._means(self.model.losses(x))
        return losses + 0.5 * self.ridge * float(x @ x) if self.ridge else losses

    @quiet
    def pullback(self, x: Vector, y: Vector) -> Vector:
        shares = y if self.index is None or self.counts is None else (y / self.counts)[self.index]
        return self.model.pullback(x, shares) + self.ridge * float(y.sum()) * x

    def constants(self, *norms: str) -> Lipschitz:
        x_norm, y_norm = norms
        model, sizes = self.model, self.model.data.row_norms(x_norm)
        xx = model.most_curvature * self._means(sizes**2).max() + self.ridge
        if model.most_slope == math.inf:
            return Lipschitz(xx, None, 0.0)
        slopes = model.most_slope * self._means(sizes)
        return Lipschitz(xx, length(slopes) if y_norm == "l2" else slopes.max(), 0.0)

    def against(self, x: Player | None, y: ConvexSet) -> MinMax:
        geometry = _weights(self.model.data, x)
        return MinMax.worst_case(self.losses, self.pullback, x=geometry, y=y).with_geometry()


def worst_group(
    data: Any,
    targets: ArrayLike,
    groups: ArrayLike,
    loss: str = "logistic",
    *,
    x: Player | None = None,
    ridge: float = 0.0,
) -> MinMax:
    """A linear model trained for the group with the largest mean loss.

    Parameters
    ----------
    data, targets
        A row and a target for each sample.
    groups
        A label for each sample. y has a weight for each label, in sorted order.
    loss
        "logistic", "sigmoid" (nonconvex) or "squared".
    x
        The geometry of the model's weights; all of space by default.
    ridge
        Adds ridge * |x|² / 2.

    Returns
    -------
    MinMax
        The problem.

    Examples
    --------
    >>> from bregman_fne import solve
    >>> solve(worst_group(np.ones((3, 1)), [0, 0, 4], [0, 0, 1], "squared")).x.round(4)
    array([2.])
    """
    model = LinearModel(data, targets, loss)
    if (shape := np.shape(groups)) not in ((model.data.rows,), (model.data.rows, 1)):
        raise ValueError(f"groups has shape {shape}; it must have {model.data.rows} labels")
    index, counts = label_index(groups, "groups")
    source = _Groups(model, as_positive(ridge, "ridge", or_zero=True), index, counts)
    return source.against(x, Simplex(counts.size))


def cvar(
    data: Any,
    targets: ArrayLike,
    alpha: float,
    loss: str = "logistic",
    *,
    x: Player | None = None,
    ridge: float = 0.0,
) -> MinMax:
    """A linear model trained for the mean loss of its worst fraction `alpha` of the samples.

    y has a weight for each sample. The other arguments are those of `worst_group`.

    Parameters
    ----------
    data
        A dense or sparse matrix, with a row for each sample.
    targets
        One for each sample.
    alpha
        The worst fraction of the samples, in (0, 1].
    loss, x, ridge
        As in `worst_group`.

    Returns
    -------
    MinMax
        The problem.

    Examples
    --------
    >>> from bregman_fne import solve
    >>> solve(cvar(np.ones((4, 1)), [0, 1, 1, 4], 0.5, "squared")).x.round(4)
    array([2.])
    """
    model, alpha = LinearModel(data, targets, loss), as_positive(alpha, "alpha")
    if alpha > 1:
        raise ValueError(f"alpha is a fraction of the samples and must be at most 1, got {alpha:g}")
    source, n = _Groups(model, as_positive(ridge, "ridge", or_zero=True)), model.data.rows
    return source.against(x, CappedSimplex(n, 1 / (alpha * n)))


@dataclass(frozen=True)
class _Game(Source):
    payoff: Data

    def losses(self, x: Vector) -> Any:
        return self.payoff.matrix @ x.ravel()

    def pullback(self, x: Vector, y: Vector) -> Any:
        return self.payoff.matrix.T @ y.ravel()

    def jacobian(self, x: Vector) -> Any:
        return self.payoff.matrix

    def constants(self, *norms: str) -> Lipschitz:
        x_norm, y_norm = norms
        data = self.payoff
        return Lipschitz(
            0, data.stretch(x_norm) if y_norm == "l2" else data.row_norms(x_norm).max(), 0
        )


def matrix_game(payoff: Any, x: Player | None = None, y: Player | None = None) -> MinMax:
    """The zero-sum game y @ payoff @ x: x mixes the columns and pays, y mixes the rows.

    Each player is on a simplex, unless it is given another set or a geometry.

    Parameters
    ----------
    payoff
        A dense or sparse matrix.
    x, y
        Each player's set or geometry.

    Returns
    -------
    MinMax
        The game.

    Examples
    --------
    >>> from bregman_fne import solve
    >>> round(solve(matrix_game([[3, 1], [0, 2]])).fun, 6)
    1.5
    """
    game = _Game(Data(payoff, "payoff"))
    sizes = {"x": (x, game.payoff.columns, "columns"), "y": (y, game.payoff.rows, "rows")}
    players = {}
    for name, (given, size, side) in sizes.items():
        players[name] = as_geometry(Simplex(size) if given is None else given, name)
        if (dim := players[name].domain.dim) != size:
            raise ValueError(f"{name} has {dim} entries, but payoff has {size} {side}; match them")
    return MinMax.worst_case(
        game.losses, game.pullback, jacobian=game.jacobian, x=players["x"], y=players["y"]
    ).with_geometry()

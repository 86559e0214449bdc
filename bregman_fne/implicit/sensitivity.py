"""The derivative of the solution, for a problem in NumPy."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geometries import Euclidean, Product
from geometries.toolkit.inputs import Vector, as_array, require_finite
from geometries.toolkit.warm_starts import WarmStarts

from ..engines.arguments import require_callable
from ..oracle.base import Oracle
from ..oracle.connect import connect
from ..problems.min_max import MinMax
from ..problems.minimization import Minimization
from ..result import Result
from ..solve import solve
from .newton import polished, require_success, solved
from .parameters import AtFixedDual
from .players import Player
from .system import System


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A solution with its derivatives.

    Attributes
    ----------
    result
        That of `solve`.
    dx, dy
        Of the shapes x.shape + theta.shape and y.shape + theta.shape. A pytree's entries lie end to
        end. In a minimisation dy is None.
    """

    result: Result
    dx: Any
    dy: Any


def sensitivity(
    make_problem: Callable[[Any], MinMax | Minimization], theta: ArrayLike, **options: Any
) -> Sensitivity:
    """Solve `make_problem(theta)`, and differentiate the solution in `theta`.

    The functions, the sets, the penalties and the constraints may all depend on `theta`. Second
    derivatives come from differences of the gradients, which check themselves to seven digits. Each
    entry of `theta` takes four or more problems and one linear solve, and no more calls of `solve`.

    Parameters
    ----------
    make_problem
        A function from a float or an array, as `theta` is, to a `MinMax` or a `Minimization`.
    theta
        A number or an array.
    **options
        For `solve`. An earlier `result` as `x0` starts from there.

    Returns
    -------
    Sensitivity
        With `result`, `dx` and `dy`.

    Raises
    ------
    RuntimeError
        If the solve fails, the solution is not isolated, or the differences disagree.

    Warns
    -----
    RuntimeWarning
        If a constraint is active with a zero multiplier, so that only one side has that derivative.

    Examples
    --------
    >>> from geometries import L1, Reals
    >>> def lasso(weight):
    ...     return Minimization(None, lambda x: x - [3, -2, 0.5], Reals(3), penalty=L1(weight))
    >>> sensitivity(lasso, 1.0).dx.round(6)
    array([-1.,  1.,  0.])
    """
    require_callable(make_problem, "make_problem")
    if "bounds" in options:
        raise TypeError("bounds must be part of the problem; give x a Box in make_problem")
    given = require_finite(as_array(theta, "theta"), "theta")

    def posed(entries: Vector) -> MinMax | Minimization:
        problem = make_problem(
            entries.reshape(given.shape).copy() if given.ndim else entries.item()
        )
        if not isinstance(problem, MinMax | Minimization):
            raise TypeError(
                f"make_problem must return a MinMax or a Minimization, got {problem!r:.60}"
            )
        return problem

    problem = posed(given.ravel())
    require_success(result := solve(problem, **options))
    with WarmStarts().in_use(), _opened(problem, result) as (oracle, system, z):
        # The oracle learns the precision of the gradients from a call.
        system.gradient(z)
        found = polished(replace(system, precision=oracle.useful_precision), z)
        linearised = found.require_derivative()
        others, flat = AtFixedDual(linearised.at, found), given.ravel()

        def state(k: int, entry: Vector) -> Vector:
            entries = flat.copy()
            entries[k] = entry.item()
            with _opened(posed(entries), result) as (_, other, _):
                return others.state(other)

        here, columns = others.state(system), np.zeros((given.size, z.size))
        for k, column in enumerate(columns):
            name = f"entry {k} of theta"
            b, beta, change = others.slopes(partial(state, k), here, flat[k].reshape(1, 1), name)
            column[:] = b + solved(linearised, beta - change)
        cut, forms = oracle.X.domain.dim, oracle.forms
        dx = _shaped(columns[:, :cut], forms.x.argument, given.shape)
        if result.y is None or forms.y is None:
            return Sensitivity(result, dx, None)
        return Sensitivity(
            result, dx, _shaped(columns[:, cut:][:, : forms.y_size], forms.y.argument, given.shape)
        )


@contextmanager
def _opened(
    problem: MinMax | Minimization, result: Result
) -> Iterator[tuple[Oracle, System, Vector]]:
    """The problem's oracle and system, and the `result` as its z, with any multipliers."""
    with connect(problem, result.x, result.y) as (oracle, x, y):
        y, Y = oracle.with_multipliers(y, result.multipliers), oracle.unconstrained.Y
        players = [Player("x", oracle.X, oracle.penalties[0])]
        if Y is not None:
            players.append(Player("y", Y, oracle.unconstrained.penalties[1], -1.0))
        if oracle.multipliers(y).size:
            both = oracle.adversary.domain
            assert isinstance(both, Product)
            players.append(Player("the constraints", Euclidean(both.factors[1]), sign=-1.0))
        # Under constraints, the objective of a minimisation has a weight in y that is fixed at 1.
        fixed = y[: int(Y is None)]

        def gradient(z: Vector) -> Vector:
            if oracle.Y is None:
                return oracle.gradient(z[0].copy())[None]
            state = oracle.state(z[0, : x.size].copy(), np.append(fixed, z[0, x.size :]))
            return np.append(state.grad_x, state.grad_y[fixed.size :])[None]

        yield oracle, System(players, gradient), np.append(x, y[fixed.size :])[None]


def _shaped(columns: Vector, form: Callable[[Vector], Any], shape: tuple[int, ...]) -> Any:
    points = np.array([form(column) for column in columns] or np.zeros((0, columns.shape[1])))
    return np.moveaxis(points, 0, -1).reshape(points.shape[1:] + shape)

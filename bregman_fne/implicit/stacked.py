"""A layer's problem at one θ, with all the samples of a batch stacked into one.

Its z has a row for each sample: x, any y, the multipliers of the constraints that are functions,
and those of the linear ones. JAX or PyTorch differentiates the sum over the samples of

    F(x, y, θ) + <multipliers, c(x, θ)>,

and the linear constraints' terms are added here.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from geometries.toolkit.inputs import Vector
from geometries.toolkit.krylov import LinearMap

from ..engines.arguments import center_of
from ..problems.constraints import Constraint
from ..problems.min_max import MinMax
from ..problems.minimization import Minimization
from ..result import Result
from .players import Player
from .posing import LinearRows, multipliers_for
from .system import System

# The arrays of θ, in the order of its leaves. Those of floats are differentiated.
Leaves = Sequence[Any]


class Derivatives(Protocol):
    """Those of that sum at one θ, as functions of the rows of z without the linear multipliers."""

    @property
    def precision(self) -> float:
        """Their relative rounding error."""

    def value_and_gradient(self, z: Vector) -> tuple[float, Vector]: ...

    def hessian_at(self, z: Vector) -> LinearMap: ...

    def mixed(self, z: Vector, a: Vector) -> list[Any]:
        """The gradient of <a, the gradient at z> in each leaf of floats."""

    def with_leaves(self, leaves: Leaves) -> "Derivatives":
        """The same at another θ."""


class Stacked:
    """The `players` x and y, the `sides` of the constraints that are functions, and `linear` ones.

    `ends` has the columns at which x, y and the multipliers of the functions end.
    """

    def __init__(
        self,
        derivatives: Derivatives,
        players: Sequence[Player],
        sides: Sequence[Vector],
        linear: LinearRows | None,
        count: int,
    ) -> None:
        self.derivatives, self.players, self.sides = derivatives, players, sides
        self.linear, self.count = linear, count
        widths = [player.geometry.domain.dim // count for player in players]
        self.ends = widths[0], sum(widths), sum(widths) + sides[0].size
        self._last: tuple[Vector, tuple[float, Vector]] | None = None

    def _evaluated(self, z: Vector) -> tuple[float, Vector]:
        """The solver asks for each part at the same point."""
        if self._last is None or not np.array_equal(self._last[0], z):
            self._last = z.copy(), self.derivatives.value_and_gradient(z)
        return self._last[1]

    def linear_terms(self, z: Vector) -> Vector:
        """The gradient of <multipliers, matrix @ x>, which is also its Hessian times `z`."""
        found = np.zeros(z.shape)
        if self.linear is not None:
            matrix, (n, _, first) = self.linear.matrix, self.ends
            found[:, :n] = (z[:, first:].ravel() @ matrix).reshape(self.count, -1)
            found[:, first:] = (matrix @ z[:, :n].ravel()).reshape(self.count, -1)
        return found

    def _completed(self, own: LinearMap) -> LinearMap:
        """A gradient or a product that the library makes, in float64 and with the linear terms."""
        end = self.ends[2]
        if self.linear is None:
            return lambda z: np.asarray(own(z), float)

        def whole(z: Vector) -> Vector:
            found = self.linear_terms(z)
            found[:, :end] += own(z[:, :end])
            return found

        return whole

    def system(self) -> System:
        sides = [np.tile(side, (self.count, 1)) for side in self.sides]
        if self.linear is not None:
            sides = [
                np.hstack(pair)
                for pair in zip(sides, (self.linear.lower, self.linear.upper), strict=True)
            ]
        return System(
            [*self.players, multipliers_for(*sides)] if sides[0].size else self.players,
            self._completed(lambda z: self._evaluated(z)[1]),
            lambda z: self._completed(self.derivatives.hessian_at(z[:, : self.ends[2]])),
            self.derivatives.precision,
            self.count,
        )

    def _row(self, x: Any, y: Any = None) -> Vector:
        """z, with no multipliers."""
        z, (n, m, _) = np.zeros((self.count, self.ends[2])), self.ends
        z[:, :n] = x.reshape(self.count, -1)
        if y is not None:
            z[:, n:m] = y.reshape(self.count, -1)
        return z

    def problem(self, linear_in_y: bool) -> MinMax | Minimization:
        """For `solve`."""
        (n, m, _), (X, *others) = self.ends, self.players

        def at(x: Any, y: Any = None) -> tuple[float, Vector]:
            return self._evaluated(self._row(x, y))

        if not others:

            def both(x: Any) -> tuple[float, Vector]:
                value, gradient = at(x)
                return value, gradient[:, :n].reshape(x.shape)

            return Minimization(
                both, True, X.geometry, penalty=X.penalty, constraints=self._constraints()
            )
        return MinMax(
            lambda x, y: at(x, y)[1][:, :n].reshape(x.shape),
            lambda x, y: at(x, y)[1][:, n:m].reshape(y.shape),
            lambda x, y: at(x, y)[0],
            x=X.geometry,
            y=others[0].geometry,
            linear_in_y=linear_in_y,
            penalty_x=X.penalty,
            penalty_y=others[0].penalty,
            constraints=self._constraints(),
        )

    def _constraints(self) -> list[Any]:
        """Their values are the gradient in the multipliers, and the Hessian has their Jacobian."""
        (n, m, end), found = self.ends, []
        y = center_of(self.players[1].geometry) if m > n and end > m else None

        def jacobian(x: Any) -> Any:
            times, moves = self.derivatives.hessian_at(self._row(x, y)), np.eye(end)[m:, None]
            rows = np.array([times(move + np.zeros((self.count, 1)))[:, :n] for move in moves])
            return (
                rows[:, 0]
                if self.count == 1
                else sparse.block_diag(list(rows.swapaxes(0, 1)), "csr")
            )

        if end > m:
            lower, upper = (np.tile(side, self.count) for side in self.sides)
            values = lambda x: self._evaluated(self._row(x, y))[1][:, m:].ravel()  # noqa: E731
            found.append(Constraint(lower, upper, None, values, jacobian))
        if (rows := self.linear) is not None:
            found.append(Constraint(rows.lower.ravel(), rows.upper.ravel(), rows.matrix))
        return found

    def z_of(self, result: Result) -> Vector:
        parts = [result.x, *[result.y] * (len(self.players) - 1), *result.multipliers]
        return np.hstack([np.reshape(part, (self.count, -1)) for part in parts])

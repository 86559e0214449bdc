"""The solution as a function of θ with a backward pass: what the JAX and PyTorch layers share.

A forward pass first takes Newton's steps from the last solution, which solve most layers in a few
calls. `solve` then certifies their end. If they fail, or end where the problem is not convex,
`solve` starts afresh, and Newton's steps only give its answer the last digits.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from geometries import ConvexSet, Reals
from geometries.toolkit.inputs import Vector, as_array
from geometries.toolkit.warm_starts import WarmStarts

from ..engines.arguments import as_geometry, center_of
from ..problems.forms import Form
from ..result import Result
from ..run.settings import Settings
from ..solve import solve, solve_with
from .backward import gradients, require_true_curvature
from .newton import Polished, first_choices, newton, polished, require_success
from .players import Player
from .posing import GivenConstraints, GivenPlayer, depends_on_theta
from .stacked import Stacked
from .theta import Theta

# Newton's end is certified to this fraction of the gradient's terms, or to so many of its errors,
_CERTIFIED = 1e-8
_ROUNDINGS = 100.0
# within so many calls.
_CERTIFYING_CALLS = 12
# Where θ is not known yet, a set's shape is sought with each of these for all its numbers.
_STAND_INS = (1.0, 0.5, 0.0)

IGNORES_X = (
    "F does not depend on x, so every point would be a solution; compute it from its first "
    "argument, with operations that can be differentiated"
)
NO_SECOND_DERIVATIVE = (
    "a layer has only first derivatives, in reverse mode. For a Hessian, take differences of its "
    "gradient; for a Jacobian, use jacrev"
)
NOT_REAL = "theta must hold real numbers only, got {}; split a complex one, and close over the rest"

Shapes = list[tuple[int, ...]]


@dataclass(frozen=True)
class _Solved:
    theta: Theta
    stacked: Stacked
    found: Polished


class Layer:
    """The arguments of `implicit_jax` and `implicit_torch`, with the last solution.

    Attributes
    ----------
    functions
        The constraints c(x, θ) that JAX or PyTorch must differentiate.
    result
        That of the last solve.
    """

    def __init__(
        self,
        players: dict[str, Any],
        penalties: dict[str, Any],
        constraints: Any,
        batched: bool,
        warm_start: bool,
        options: dict[str, Any],
    ) -> None:
        names = ["penalty"] if players["y"] is None else ["penalty_x", "penalty_y"]
        for name, given in penalties.items():
            if given is not None and name not in names:
                case, others = "without" if len(names) == 1 else "with", " and ".join(names)
                raise TypeError(f"{name} is no argument {case} y; use {others}")
        if players["y"] is not None and constraints:
            raise TypeError("constraints need a layer without y; make them part of x's set")
        if "bounds" in options:
            raise TypeError("bounds must be part of x's set; use a Box")
        self._players = [
            GivenPlayer(player, players[player], name, penalties[name])
            for player, name in zip("xy", names, strict=False)
        ]
        self._constraints = GivenConstraints(constraints)
        self.functions, self.is_batched = self._constraints.functions, bool(batched)
        self._linear_in_y = options.pop("linear_in_y", False)
        self._starts = [options.pop(name, None) for name in ("x0", "y0")][: len(names)]
        self._options, self._warm_start = options, warm_start
        self._fixed: dict[tuple[str, int], Player] = {}
        for given, start in zip(self._players, self._starts, strict=True):
            if not depends_on_theta(given.where):
                _shape(as_geometry(given.where, given.name).domain, start, f"{given.name}0")
        self.result: Result | None = None
        self._last: _Solved | None = None
        # After each failure, Newton's steps wait twice as many passes for their next turn.
        self._failures = self._waiting = self._backward_passes = 0

    def count_of(self, shapes: Sequence[tuple[int, ...]]) -> int:
        """The number of samples, for a θ whose leaves have these `shapes`."""
        if not self.is_batched:
            return 1
        if len({shape[:1] for shape in shapes}) != 1 or not shapes[0]:
            raise ValueError(
                "with batched=True, each leaf of theta must have the same leading axis, but their "
                f"shapes are {list(map(tuple, shapes))}; expand what the samples share, or close "
                "over it"
            )
        return shapes[0][0]

    def shapes_for(self, sample: Callable[[float | None], Any]) -> Shapes:
        """Those of one sample's x and y. `sample` gives its θ, or one full of a given number."""
        return [
            self._shape_of(*pair, sample) for pair in zip(self._players, self._starts, strict=True)
        ]

    def _shape_of(
        self, given: GivenPlayer, start: Any, sample: Callable[[float | None], Any]
    ) -> tuple[int, ...]:
        name = f"{given.name}0"
        if not depends_on_theta(given.where):
            return _shape(as_geometry(given.where, given.name).domain, start, name)
        if (theta := sample(None)) is not None:
            return _shape(given.of_sample(theta)[0].domain, start, name)
        if start is not None:
            return np.shape(start) or (1,)
        for number in _STAND_INS:
            with suppress(ValueError):
                return _shape(given.of_sample(sample(number))[0].domain, None, name)
        raise ValueError(
            f"the shape of {given.name} is needed before theta is known, and its set takes no "
            f"theta of ones, halves or zeros; give {name}"
        )

    def _stacked(self, theta: Theta) -> Stacked:
        moves = self._constraints.moves or any(given.moves for given in self._players)
        samples = theta.samples() if moves else [None] * theta.count
        players = []
        for given in self._players:
            if given.moves or (key := (given.name, theta.count)) not in self._fixed:
                player = given.stacked(samples)
                if not given.moves:
                    self._fixed[key] = player
            players.append(player if given.moves else self._fixed[key])
        widths = [player.geometry.domain.dim // theta.count for player in players]
        if widths != [math.prod(shape) for shape in theta.shapes]:
            raise ValueError("the dimension of a set may not depend on the values in theta")
        return Stacked(
            theta.derivatives,
            players,
            self._constraints.sides(theta.constraint_shapes),
            self._constraints.linear(samples, Reals(widths[0])),
            theta.count,
        )

    def forward(self, theta: Theta, near: Vector | None = None) -> Vector:
        """The rows of x and y, from `near` if that is given."""
        stacked, last = self._stacked(theta), self._last
        system = stacked.system()
        start = system.joined(center_of(player.geometry) for player in system.players)
        is_known = [given is not None for given in self._starts]
        for place, given in zip(system.places, self._starts, strict=False):
            start[:, place] = start[:, place] if given is None else np.ravel(given)
        if near is not None:
            start[:, : near.shape[1]], is_known = near, [True, True]
        elif self._warm_start and last and last.found.z.shape == start.shape:
            start, is_known = last.found.z.copy(), [True, True]
        with WarmStarts().in_use():
            start = system.joined(
                p.geometry.domain.project(part) for p, part in system.split(start)
            )
            found = self._by_newton(stacked, start)
            if found is None:
                points = zip(self._points(stacked, start), is_known, strict=False)
                starts = [point if known else None for point, known in points]
                x0, y0 = [*starts, None][:2]
                self.result = solve(stacked.problem(self._linear_in_y), x0, y0, **self._options)
                require_success(self.result)
                found = polished(system, stacked.z_of(self.result))
        self._last = _Solved(theta, stacked, found)
        return found.z[:, : stacked.ends[1]].copy()

    def _points(self, stacked: Stacked, z: Vector) -> list[Vector]:
        n, m, _ = stacked.ends
        return [z[:, :n].ravel(), z[:, n:m].ravel()][: len(self._players)]

    def _by_newton(self, stacked: Stacked, start: Vector) -> Polished | None:
        """Its certified end, if it has one. Options for `solve` leave the whole search to that."""
        self._waiting -= 1
        if self._options or self._waiting >= 0:
            return None
        system, last = stacked.system(), self._last
        found = newton(system, start, (last and last.found.choices) or first_choices(system))
        if found.linearised and not found.failed.any() and found.linearised.is_monotone():
            self.result = self._certified(stacked, found)
            if self.result.success:
                self._failures = 0
                return found
        self._waiting, self._failures = 2**self._failures - 1, self._failures + 1
        return None

    def _certified(self, stacked: Stacked, found: Polished) -> Result:
        assert found.linearised is not None
        at, (_, m, end) = found.linearised.at, stacked.ends
        terms = at.step.dual_sizes / np.abs(at.step.steps)
        tol = max(_CERTIFIED, _ROUNDINGS * at.system.precision) * float(np.linalg.norm(terms))
        settings = Settings.checked(tol, _CERTIFYING_CALLS)
        x, y = [*self._points(stacked, found.z), None][:2]
        multipliers = [part.ravel() for part in (found.z[:, m:end], found.z[:, end:]) if part.size]
        return solve_with(settings, stacked.problem(self._linear_in_y), x, y, "auto", multipliers)

    def backward(self, theta: Theta, z: Vector, weights: Vector) -> list[Any]:
        """The gradient of <weights, solution> in each leaf of floats. `z` may be rounded."""
        last = self._last
        if not (
            last
            and last.theta.equals(theta)
            and np.array_equal(last.found.z[:, : z.shape[1]].astype(z.dtype), z)
        ):
            result = self.result
            self.forward(theta, np.asarray(z, float))
            last, self._last, self.result = self._last, last or self._last, result
        assert last is not None
        with WarmStarts().in_use():
            linearised = last.found.require_derivative()
            self._backward_passes += 1
            # The check takes several calls, so it is made ever more seldom.
            if self._backward_passes.bit_count() == 1:
                require_true_curvature(last.theta, last.stacked, linearised)
            moves = self._constraints.moves or any(given.moves for given in self._players)
            return gradients(
                last.theta, last.stacked, last.found, weights, self._stacked if moves else None
            )


def _shape(domain: ConvexSet, start: Any, name: str) -> tuple[int, ...]:
    if np.iscomplexobj(domain.to_point(np.zeros(domain.dim))):
        raise TypeError(
            f"{domain!r} has complex points, which a layer cannot return; use sensitivity"
        )
    return Form.of_start(None if start is None else as_array(start, name), domain, name).shape

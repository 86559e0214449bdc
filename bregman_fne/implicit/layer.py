"""The solution as a function of θ with a backward pass: what the JAX and PyTorch layers share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from geometries import ConvexSet, Geometry, Penalty
from geometries.toolkit.inputs import Vector, as_array
from geometries.toolkit.warm_starts import WarmStarts

from ..engines.arguments import as_geometry
from ..engines.composite import Composite
from ..problems.forms import Form
from ..problems.min_max import MinMax
from ..problems.minimization import Minimization
from ..problems.players import penalized
from ..result import Result
from ..solve import solve
from .differences import central_difference
from .linearised import Linearised, require_success
from .system import CENTRAL_STEP, Product, System

# The arrays of θ, in the order of its leaves. Those of floats are differentiated.
Leaves = Sequence[Any]


class Derivatives(Protocol):
    """Those of F at one θ, as functions of the flat z."""

    @property
    def precision(self) -> float:
        """Their relative rounding error."""

    def value_and_gradient(self, z: Vector) -> tuple[float, Vector]: ...

    def hessian_at(self, z: Vector) -> Product: ...

    def mixed(self, z: Vector, a: Vector) -> list[Any]:
        """The gradient of <a, ∇F(z)> in each leaf of floats."""


@dataclass(frozen=True)
class Theta:
    """One value of θ: its `leaves` in NumPy, what makes its `tree` of them, and F's derivatives."""

    leaves: Leaves
    tree: Callable[[Leaves], Any]
    derivatives: Derivatives

    def key(self) -> tuple[Any, ...]:
        return tuple((leaf.shape, leaf.tobytes()) for leaf in self.leaves)


def is_float(leaf: Any) -> bool:
    return bool(leaf.dtype.kind == "f")


class Layer:
    """The arguments of `implicit_jax` and `implicit_torch`, with the last solution.

    Attributes
    ----------
    shapes
        That of x, and that of y if there is one.
    result
        That of the last solve.
    """

    def __init__(
        self, x: Any, y: Any, penalties: dict[str, Any], warm_start: bool, options: dict[str, Any]
    ) -> None:
        names = ["penalty"] if y is None else ["penalty_x", "penalty_y"]
        for name, given in penalties.items():
            if given is not None and name not in names:
                case, others = "without" if y is None else "with", " and ".join(names)
                raise TypeError(f"{name} is no argument {case} y; use {others}")
        if "bounds" in options or "constraints" in options:
            raise TypeError(
                "bounds and constraints must be part of x's set; use a Box or a Polyhedron"
            )
        self._geometries = [as_geometry(g, name) for g, name in ((x, "x"), (y, "y"))[: len(names)]]
        self._given, self._penalties = (x, y), {name: penalties[name] for name in names}
        self._linear_in_y = options.pop("linear_in_y", False)
        self._start = [options.pop(name, None) for name in ("x0", "y0")]
        self._options, self._warm_start = options, warm_start
        self.shapes = list(map(_shape, self._geometries, self._start, ("x0", "y0")))
        self.result: Result | None = None
        self._solved: tuple[Any, Vector] | None = None
        self._linearised: tuple[Any, Linearised] | None = None

    def points(self, z: Any) -> list[Any]:
        """A flat array of any library, as x and perhaps y."""
        cut = self._geometries[0].domain.dim
        return [
            part.reshape(shape)
            for part, shape in zip((z[:cut], z[cut:]), self.shapes, strict=False)
        ]

    def _players(self, theta: Theta, leaves: Leaves) -> list[tuple[Geometry, Composite]]:
        players = []
        for given, player, (name, h) in zip(
            self._given, "xy", self._penalties.items(), strict=False
        ):
            h = h(theta.tree(leaves)) if _is_a_function(h) else h
            geometry = penalized(given, h, player, name)
            players.append((geometry, Composite(geometry.domain, h)))
        return players

    def _problem(self, theta: Theta) -> MinMax | Minimization:
        (X, of_x), *others = self._players(theta, theta.leaves)
        evaluate = theta.derivatives.value_and_gradient
        if not others:
            return Minimization(lambda x: evaluate(x.ravel()), True, X, penalty=of_x.penalty)

        @lru_cache(maxsize=1)
        def at(z: bytes) -> tuple[float, Vector]:
            return evaluate(np.frombuffer(z).copy())

        def both(x: Any, y: Any) -> tuple[float, Vector]:
            return at(np.append(x, y).tobytes())

        (Y, of_y), cut = others[0], X.domain.dim
        return MinMax(
            lambda x, y: both(x, y)[1][:cut].reshape(x.shape),
            lambda x, y: both(x, y)[1][cut:].reshape(y.shape),
            lambda x, y: both(x, y)[0],
            x=X,
            y=Y,
            linear_in_y=self._linear_in_y,
            penalty_x=of_x.penalty,
            penalty_y=of_y.penalty,
        )

    def forward(self, theta: Theta, near: Vector | None = None) -> Vector:
        """The solution z, from `near` if that is given."""
        start = (
            near if near is not None or not (self._warm_start and self._solved) else self._solved[1]
        )
        x0, y0 = self._start if start is None else [*self.points(start), None][:2]
        result = self.result = solve(self._problem(theta), x0, y0, **self._options)
        require_success(result)
        z = np.ravel(result.x) if result.y is None else np.append(result.x, result.y)
        self._solved = theta.key(), z
        return z.copy()

    def backward(self, theta: Theta, z: Vector, weights: Vector) -> list[Any]:
        """The gradient of <weights, solution> in each leaf of floats. `z` may be rounded."""
        with WarmStarts().in_use():
            linearised = self._linearised_at(theta, z)
            a = linearised.response(weights)
            gradients = [-np.asarray(g) for g in theta.derivatives.mixed(linearised.z, a)]
            if any(map(_is_a_function, self._penalties.values())):
                felt = weights + linearised.pulls * a - linearised.hessian(a)
                places = [k for k, leaf in enumerate(theta.leaves) if is_float(leaf)]
                for k, place in enumerate(places):
                    gradients[k] = gradients[k] + self._through_penalties(
                        theta, place, linearised, felt
                    )
        return gradients

    def _linearised_at(self, theta: Theta, rounded: Vector) -> Linearised:
        """That of the last backward pass, if it was at the same point, as in a Jacobian's."""
        key, known, solved = (theta.key(), rounded.tobytes()), self._linearised, self._solved
        if known is None or known[0] != key:
            z = np.asarray(rounded, float)
            if rounded.dtype != z.dtype:
                is_last = solved and solved[0] == key[0] and np.allclose(solved[1], z)
                z = solved[1] if solved and is_last else self.forward(theta, z)
            F = theta.derivatives
            players = self._players(theta, theta.leaves)
            system = System(
                players,
                lambda z: F.value_and_gradient(z)[1].astype(float),
                F.hessian_at,
                F.precision,
            )
            known = self._linearised = key, Linearised.at(system, z)
        return known[1]

    def _through_penalties(
        self, theta: Theta, place: int, linearised: Linearised, felt: Vector
    ) -> Any:
        """The gradient of <felt, prox> in one leaf, by differences."""
        leaf = theta.leaves[place]

        def prox(entries: Vector) -> list[Vector]:
            leaves = [
                *theta.leaves[:place],
                entries.reshape(leaf.shape),
                *theta.leaves[place + 1 :],
            ]
            return [linearised.prox_of(System(self._players(theta, leaves), np.positive))]

        entries = leaf.ravel()
        here, nudge = (
            prox(entries),
            CENTRAL_STEP * np.random.default_rng(0).uniform(1, 2, leaf.size),
        )
        # One move of the whole leaf shows if any penalty reads it.
        if leaf.size > 1 and np.array_equal(
            prox(entries + nudge * (np.abs(entries) + (entries == 0)))[0], here[0]
        ):
            return 0.0
        slopes = (
            central_difference(prox, entries, k, here, linearised.sizes[:1])
            for k in range(leaf.size)
        )
        return np.reshape([felt @ b for (b,) in slopes], leaf.shape)


def _is_a_function(penalty: object) -> bool:
    return callable(penalty) and not isinstance(penalty, Penalty)


def _shape(geometry: Geometry, start: Any, name: str) -> tuple[int, ...]:
    domain: ConvexSet = geometry.domain
    if np.iscomplexobj(domain.to_point(np.zeros(domain.dim))):
        raise TypeError(
            f"{domain!r} has complex points, which a layer cannot return; use sensitivity"
        )
    return Form.of_start(None if start is None else as_array(start, name), domain, name).shape

"""The optimality conditions, differentiated at a solution.

Let z hold both players, and let S be 1 on x and -1 on y. A solution is a fixed point of the
projected or proximal step, z = prox(z - γ S ∇F(z, θ)). With D and C from `local`, and H the Hessian
of F, the implicit function theorem gives

    dz = b + D K⁻¹ D (S b / γ - H b - ∂∇F/∂θ),      K = D H D + S C,

where b is the prox's own change with θ, which is zero unless the set or the penalty depends on it.
K is symmetric, so one solve with it serves a forward or a backward pass. It needs only products.

That derivative exists if K is regular, and the prox is differentiable. Both are tested, so the
answer is either right, or comes with an error or a warning. Those tests are numerical, and no
proof.

References
----------
M. Blondel, Q. Berthet, M. Cuturi, R. Frostig, S. Hoyer, F. Llinares-López, F. Pedregosa and J.-P.
Vert, "Efficient and Modular Implicit Differentiation", arXiv:2105.15183.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, largest, length
from geometries.toolkit.sampling import size_of

from ..result import Result
from .krylov import Krylov
from .local import LocalProx
from .system import Product, System


@dataclass(frozen=True)
class _Accuracies:
    # Relative to its largest, a curvature counts as none below this, if the products are exact,
    flat: float = 1e-9
    # and below this, if they come from differences.
    flat_by_differences: float = 1e-7
    # A solve aims at this fraction of those, and must leave a residual below this.
    aim: float = 0.1
    solved: float = 1e-5
    # A player's curvature is measured over this fraction of its size.
    first_move: float = 1e-4
    # If Newton's step is this fraction of the point, the curvature is compared at its two ends,
    long_step: float = 1e-3
    # and may differ by this fraction.
    steady: float = 0.1
    # A solve by differences is checked with other differences, which may disagree by this fraction.
    agreement: float = 1e-3


_RULE = _Accuracies()

NOT_ISOLATED = (
    "the solution has no derivative, because it is not isolated: along some direction that its "
    "constraints allow, the problem has no curvature, or too little to resolve. Add a small "
    "strongly convex term for x or a strongly concave one for y, remove redundant constraints, or "
    "rescale"
)
AT_A_KINK = (
    "the solution may have no derivative: for {}, a constraint is active with a zero multiplier, "
    "or an entry is about to leave a kink of the penalty. The derivative given may hold on one "
    "side only. Move theta a little, or pass a smaller tol if the solution is only near such a "
    "point."
)
INACCURATE = (
    "the derivative of the solution is inaccurate, since differences of the gradient over two step "
    "sizes disagree. Compute it in float64, or use implicit_jax or implicit_torch."
)


def require_success(result: Result) -> None:
    if not result.success:
        error = RuntimeError(
            f"the solve failed, so there is no solution to differentiate. It ended with status "
            f"{result.status!r}: {result.message}"
        )
        error.partial_result = result  # type: ignore[attr-defined]
        raise error


class Linearised:
    """The `system` at its solution `z`. Make one by `at`.

    Attributes
    ----------
    players
        Each one's `LocalProx`.
    z, hessian
        The solution with exact zeros, and the product with H there.
    pulls
        S / γ, for each entry.
    sizes
        Those of the terms in the point, and in the gradient.
    """

    def __init__(self, system: System, players: list[LocalProx]) -> None:
        self._system, self.players = system, players
        self.z = np.concatenate([player.point for player in players])
        self.hessian = system.hessian_at(self.z)
        pairs = zip(players, (1, -1), strict=False)
        self.pulls = np.concatenate([np.full(p.point.size, sign * p.pull) for p, sign in pairs])
        self.sizes = [max(p.size for p in players), max(p.force for p in players)]
        is_exact = system.has_exact_hessian and all(player.face for player in players)
        flat = _RULE.flat if is_exact else _RULE.flat_by_differences
        self._flat = max(flat, system.precision)
        self._use_units(np.ones(self.z.size))

    @classmethod
    def at(cls, system: System, z: Vector) -> "Linearised":
        """It raises RuntimeError unless `z` is isolated, and warns if it is at a kink."""
        gradient, rng = system.gradient(z), np.random.default_rng(0)
        parts = system.split(z)
        moves = [_RULE.first_move * size_of(part) * rng.uniform(-1, 1, part.size) for part in parts]
        change = system.gradient(system.projected(z + np.concatenate(moves))) - gradient
        players = []
        for k, (part, g, dg) in enumerate(
            zip(parts, *map(system.split, (gradient, change)), strict=True)
        ):
            geometry, region = system.players[k]
            force = largest(region.domain.reduced_gradient(part, g))
            L = (largest(dg) / _RULE.first_move + force) / size_of(part) or 1.0
            players.append(LocalProx(geometry, region, part, -g if k else g, L))
        if names := [name for name, p in zip("xy", players, strict=False) if p.is_at_a_kink]:
            who = " and ".join(names).replace("y", system.name_of_y)
            warnings.warn(AT_A_KINK.format(who), RuntimeWarning, stacklevel=3)
        found = cls(system, players)
        found._require_isolated(gradient, z)
        return found

    def along(self, v: Vector) -> Vector:
        """D v."""
        pairs = zip(self.players, self._system.split(v), strict=True)
        return np.concatenate([player.along(part) for player, part in pairs])

    def _times(self, v: Vector, hessian: Product) -> Vector:
        """K v."""
        along, split = self.along(v), self._system.split
        parts = zip(self.players, (1, -1), split(v), split(along), strict=False)
        curved = np.concatenate([sign * p.curved(own, moved) for p, sign, own, moved in parts])
        return self.along(hessian(along)) + curved

    def _use_units(self, units: Vector) -> None:
        self._units = units
        times: Callable[[Vector], Vector] = lambda v: units * self._times(units * v, self.hessian)  # noqa: E731
        self._krylov = Krylov(times, units.size, self._flat)

    def _solved(self, right: Vector, accuracy: float) -> tuple[Vector, float]:
        """K⁻¹ D `right`, and the relative residual."""
        felt = self._units * self.along(right)
        # What D leaves of a vector that is normal to the face is rounding.
        floor = self._flat * _RULE.aim * length(self._units * right) / (length(felt) or 1.0)
        answer, residual = self._krylov.solve(felt, max(accuracy, floor))
        return self._units * answer, residual * (residual > floor)

    def _require_isolated(self, gradient: Vector, z: Vector) -> None:
        """A random right side has a solution only if K is regular."""
        right = np.random.default_rng(0).standard_normal(z.size)
        if self._solved(right, _RULE.solved)[1] > _RULE.solved:
            # The entries' own sizes are their units, if those are uneven.
            sizes = [np.where(p != 0, np.abs(p), size_of(p)) for p in self._system.split(self.z)]
            self._use_units(np.concatenate(sizes))
            if self._solved(right / self._units, _RULE.solved)[1] > _RULE.solved:
                raise RuntimeError(NOT_ISOLATED)
        # Beside a minimum as flat as that of z⁴, K is regular only because z is inexact.
        step = self.along(self._solved(self.pulls * (self.z - z), _RULE.steady)[0])
        if length(step) > _RULE.long_step * length(z) and length(step) > EPS:
            here = self.hessian(step)
            there = self._system.hessian_at(self._system.projected(z + step))(step)
            if length(there - here) > _RULE.steady * length(here):
                raise RuntimeError(NOT_ISOLATED)

    def response(self, right: Vector) -> Vector:
        """D K⁻¹ D `right`."""
        answer, residual = self._solved(right, _RULE.aim * self._flat)
        if residual > _RULE.solved:
            raise RuntimeError(NOT_ISOLATED)
        move = self.along(answer)
        if not self._system.has_exact_hessian and move.any():
            own, other = self.hessian(move), self._system.hessian_at(self.z, 3.0)(move)
            terms = length(self._units * own) + length(self._units * right)
            if length(self._units * self.along(other - own)) > _RULE.agreement * terms:
                warnings.warn(INACCURATE, RuntimeWarning, stacklevel=3)
        return move

    def prox_of(self, other: System) -> Vector:
        """The prox at the same u, in the sets and penalties of an `other` problem."""
        pairs = zip(self.players, other.players, strict=True)
        return np.concatenate([player.prox_in(*theirs) for player, theirs in pairs])

"""The optimality conditions as a fixed point of the mirror step, in dual coordinates.

Let E be 1 on what is minimised and -1 on what is maximised, and let M be the players' mirror steps
with the sizes γ. Then z = M(u) is a solution if and only if the residual

    r(u) = ∇ω(M(u)) - γ E ∇F(M(u)) - u

is zero. In the Euclidean geometry, -r / γ is Robinson's normal map.

References
----------
S. M. Robinson, "Normal Maps Induced by Linear Transformations", Mathematics of Operations Research
17(3), 1992.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geometries import Euclidean
from geometries.toolkit.inputs import Mask, NonFiniteError, Vector
from geometries.toolkit.krylov import LinearMap, row_lengths
from geometries.toolkit.numerics import EPS, TINY

from .players import Mapped, Player
from .system import System


@dataclass(frozen=True)
class _Scales:
    # Curvatures are measured over this fraction of a dual point.
    move: float = 1e-4
    # The gradient shortens a step by at most this factor. A masked score would leave nothing of it.
    most_force: float = 1e4
    # An entry this near a bound is on it, or has all but underflowed.
    on_bound: float = 1e-140
    # An entry within this fraction of the point from a bound may belong on it.
    near_bound: float = 1e-6
    # It does if a step would move its dual point outwards by more than this fraction.
    faint: float = 1e-8


_SCALES = _Scales()


@dataclass(frozen=True, eq=False)
class MirrorStep:
    """What stays the same while u moves. Each array has z's shape.

    Attributes
    ----------
    steps
        γ E, which is constant within a player and a sample.
    dual_sizes
        Those of the dual points.
    is_held
        The entries of a steep geometry that belong on a bound, where u would be infinite.
    """

    system: System
    steps: Vector
    dual_sizes: Vector
    is_held: Mask | None = None

    def mapped(self, u: Vector) -> list[Mapped]:
        """A penalty has one step size for all samples."""
        return [
            p.mapped(part, abs(steps[0])) for p, part, steps in self.system.split(u, self.steps)
        ]

    def force(self, z: Vector, gradient: Vector) -> Vector:
        """-γ E ∇F, with a cap on what only presses an entry on its bound.

        A point that a smaller force holds there is a solution too. A masked score of 1e30 would
        leave no digits to a mirror map that is a search.
        """
        if not np.isfinite(gradient).all():
            raise NonFiniteError("the gradient is not finite")
        force, (low, high) = -self.steps * gradient, self.system.bounds
        is_pressed = np.where(force < 0, z - low, high - z) <= _SCALES.on_bound
        if not is_pressed.any():
            return force
        cap = _SCALES.most_force * self.system.sizes(self.dual_sizes + np.abs(force) * ~is_pressed)
        return np.clip(force, -cap, cap)

    def descent(self, z: Vector, gradient: Vector) -> Vector:
        """The `force`, less a normal part that would only cost digits."""
        parts = self.system.split(z, self.force(z, gradient))
        move = self.system.joined(p.geometry.domain.reduced_gradient(*pair) for p, *pair in parts)
        return move if self.is_held is None else move * ~self.is_held


class Iterate:
    """One value of u, with what follows from it. F is called only when that is asked for."""

    def __init__(self, step: MirrorStep, u: Vector) -> None:
        self.step, self.system, self.u = step, step.system, u
        self.parts = step.mapped(u)
        self.z = self.system.joined(part.z for part in self.parts)
        self.dual = self.system.joined(part.dual for part in self.parts)

    @cached_property
    def inside(self) -> Vector:
        return self.system.inside(self.z)

    @cached_property
    def gradient(self) -> Vector:
        return self.system.gradient(self.inside)

    @cached_property
    def descent(self) -> Vector:
        return self.step.descent(self.z, self.gradient)

    @cached_property
    def residual(self) -> Vector:
        found, is_held = (self.dual - self.u) + self.descent, self.step.is_held
        # The rounding of a huge entry would drown what is left in the others.
        found *= np.abs(found) > EPS * (np.abs(self.u) + np.abs(self.dual))
        return found if is_held is None else found * ~is_held

    @cached_property
    def hessian(self) -> LinearMap:
        return self.system.hessian_at(self.inside, self.gradient)

    @cached_property
    def solution(self) -> Vector:
        """`z`, with the held entries on their bounds."""
        is_held = self.step.is_held
        return (
            self.z
            if is_held is None
            else np.where(is_held, _nearer_bound(self.system, self.z), self.z)
        )


def first_iterate(system: System, start: Vector) -> Iterate:
    """One mirror step from the point `start`, with sizes that suit F's curvature there."""
    z = system.inside(start)
    gradient, dual = system.gradient(z), _dual_of(system, z)
    step = MirrorStep(system, *_step_sizes(system, z, dual, gradient))
    if (is_held := held_entries(step, z)).any():
        step = MirrorStep(system, step.steps, step.dual_sizes, is_held)
        z = system.inside(np.where(is_held, _nearer_bound(system, z), z))
        gradient, dual = system.gradient(z), _dual_of(system, z)
    descent = step.descent(z, gradient)
    at = Iterate(step, dual + descent)
    if (np.abs(descent) > _SCALES.most_force * step.dual_sizes).any():
        # Only the end of the step shows which forces to cap.
        return Iterate(step, dual + step.descent(at.z, gradient))
    return at


def _dual_of(system: System, z: Vector) -> Vector:
    return system.joined(p.geometry.dual_point(part) for p, part in system.split(z))


def _nearer_bound(system: System, z: Vector) -> Vector:
    low, high = system.bounds
    return np.where(z - low <= high - z, low, high)


def _step_sizes(system: System, z: Vector, dual: Vector, gradient: Vector) -> tuple[Vector, Vector]:
    """γ E, with 1 / γ about the change of the gradient for a unit move of u, and the dual sizes."""
    halfway = (
        part
        if p.geometry.is_euclidean
        else p.geometry.dual_point(p.geometry.toward_center(part, 0.5))
        for p, part in system.split(z)
    )
    sizes = system.sizes(system.joined(halfway))
    sizes[sizes < TINY**0.25] = 1.0
    nudge = sizes * np.random.default_rng(0).uniform(-1, 1, z.shape[1])
    probes = [_probed(*parts) for parts in system.split(z, dual, nudge)]
    moves, slopes = (system.joined(probe[k] for probe in probes) for k in (0, 1))
    hessian, changes = system.hessian_at(z, gradient), []
    for place in system.places:
        alone = np.zeros(z.shape)
        alone[:, place] = moves[:, place]
        changes.append(hessian(alone))
    curved = system.sizes(np.abs(np.sum(changes, axis=0)) + np.abs(slopes))
    if not np.isfinite(curved).all():
        raise NonFiniteError("the Hessian is not finite")
    parts = system.split(z, gradient)
    forces = np.abs(system.joined(p.geometry.domain.reduced_gradient(*pair) for p, *pair in parts))
    force = system.sizes(forces * (system.room(z) > _SCALES.near_bound * system.sizes(z)))
    # At a vertex of a linear function, the faintest force must still show.
    faintest = 1 / system.sizes(1 / np.where(forces > TINY**0.5, forces, np.inf))
    flat = np.where(force > 0, force, np.where(faintest < np.inf, faintest, 1.0))
    steps = sizes / np.where(
        curved > 0, curved + np.minimum(force, _SCALES.most_force * curved), flat
    )
    x = system.places[0]
    for player, place, change in zip(system.players, system.places, changes, strict=True):
        if player.geometry.is_euclidean:
            # The reciprocal of the curvature solves a projection in one step.
            length = row_lengths(moves[:, place])
            own = row_lengths(change[:, place]) / length
            if place is x:
                is_safe = force[:, x] < _SCALES.most_force * own * sizes[:, x]
            else:
                # x's reply gives curvature to a player that has none, as multipliers do not.
                own += np.abs(steps[:, :1]) * (row_lengths(change[:, x]) / length) ** 2
                is_safe = own > 0
            steps[:, place] = np.where(is_safe, 1 / own, steps[:, place])
        if player.has_own_penalty:
            steps[:, place] = (sizes / np.where(curved > 0, curved, flat))[:, place]
        if player.penalty is not None:
            steps[:, place] = steps[:, place].min()
        steps[:, place] *= player.sign
    return steps, sizes


def _probed(player: Player, z: Vector, dual: Vector, nudge: Vector) -> tuple[Vector, Vector]:
    """How the point moves with its dual point, and how the slope of a divergence then does."""
    g, h, share = player.geometry, player.penalty, _SCALES.move
    move = (g.mirror(dual + share * nudge) - (z if g.is_euclidean else g.mirror(dual))) / share
    if h is None or not player.has_own_penalty:
        return move, 0 * move
    middle, plain = g.dual_point(g.toward_center(z, 0.5)), Euclidean(g.domain)
    before, after = (h.gradient(g.mirror(middle + s * nudge), 0 * z, plain) for s in (0, share))
    return move, 0 * move if before is None or after is None else (after - before) / share


def held_entries(step: MirrorStep, z: Vector) -> Mask:
    """The entries of a steep geometry that are near a bound, and that F presses on it.

    One call tells them from those that a logarithm in F keeps away.
    """
    system = step.system
    may_vanish = system.joined(
        np.full(part.size, p.is_steep and not p.has_own_penalty) for p, part in system.split(z)
    )
    is_near: Mask = may_vanish.astype(bool)
    if is_near.any():
        is_near &= system.room(z) <= _SCALES.near_bound * system.sizes(z)
    if not is_near.any():
        return is_near
    trial = system.inside(np.where(is_near, _nearer_bound(system, z), z))
    dual = _dual_of(system, trial)
    descent = MirrorStep(system, step.steps, step.dual_sizes).descent(trial, system.gradient(trial))
    drifts = []
    for player, point, u, move, steps in system.split(trial, dual, descent, step.steps):
        if player.penalty is not None:
            move = player.penalty.prox(u + move, abs(steps[0]), player.geometry) - u
        bare = Player(player.name, player.geometry, by_differences=player.by_differences)
        drifts.append(bare.derivative(u, 0.0, Mapped(point, u, u))[0](move)[1])
    inward = np.where(_nearer_bound(system, z) == system.bounds[0], 1, -1)
    return is_near & (inward * system.joined(drifts) < -_SCALES.faint * step.dual_sizes)

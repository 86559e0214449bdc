"""FGM for an unknown constant: backtracking, and adaptive restart."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from geometries import Geometry, Penalty
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.numerics import length
from geometries.toolkit.sampling import extent

from .arguments import Gradient
from .composite import prox_pair

# Dual points are taken this share of the way to the centre, so that a zero weight can grow.
INWARD = 1e-30
# `revived` goes at most this share of the way: a larger one slows the end of a run.
_REVIVAL = 1e-5
# A step may meet this much more curvature than L, so that an exact L is not refused by rounding.
_SLACK = 1.05
# L falls by this factor a step: slowly, since each refusal costs two gradients.
_DECAY = 0.9
# Refusals in a row, each of which raises L up to tenfold, after which the steps end.
_MOST_REFUSALS = 40


@dataclass(frozen=True, slots=True, eq=False)
class Step:
    """A point `z` with its gradient, the constant `L` in use, and the `curvature` just met."""

    z: Vector
    gradient: Vector
    L: float
    curvature: float


@dataclass(frozen=True, slots=True, eq=False)
class Pull:
    """The term weight * D(., centre), given by the centre and its dual point."""

    weight: float
    centre: Vector
    dual: Vector

    @classmethod
    def towards(cls, geometry: Geometry, centre: Vector, weight: float) -> "Pull":
        return cls(weight, centre, geometry.dual_point(centre, INWARD))

    def size(self, geometry: Geometry, z: Vector) -> float:
        """The term at `z`, with the divergence symmetrised: cheap, and free of cancellation."""
        change = geometry.dual_point(z, INWARD) - self.dual
        return 0.5 * self.weight * abs(float(change @ (z - self.centre)))

    def shortfall(self, geometry: Geometry, step: Step, penalty: Penalty | None = None) -> float:
        """An estimate of how far f plus this term is, at `step`, above its minimum."""
        dual, total = geometry.dual_point(step.z, INWARD), step.L + self.weight
        pulled = geometry.domain.reduced_gradient(
            step.z, self.weight * (self.dual - dual) - step.gradient
        )
        ahead, ahead_dual = prox_pair(geometry, penalty, dual + pulled / total, 1 / total)
        return (
            0.5 * total * (total / self.weight) * abs(float((ahead_dual - dual) @ (ahead - step.z)))
        )


def revived(geometry: Geometry, z: Vector, step: Vector) -> Vector:
    """`z`, mixed with the centre as far as the Euclidean `step` shows it to be unfinished.

    Near the boundary a Bregman step can all but vanish. The mixing keeps every weight large
    enough to grow, and fades as the point converges.
    """
    if geometry.smoothness < math.inf:
        return z
    domain = geometry.domain
    way = domain.projected_step(z, step)[0]
    if geometry.omega(z) == math.inf:
        # In a barrier's geometry a weight grows by its square, so one that should cannot be tiny.
        return geometry.toward_center(z + 0.5 * way, INWARD)
    moved = length(way) / (extent(domain, z) or 1.0)
    return geometry.toward_center(z, max(_REVIVAL * min(moved, 1.0) ** 2, INWARD))


def guess_constant(geometry: Geometry, z: Vector, gradient: Vector) -> float:
    """An L for which the first step crosses about a tenth of the set, whatever the scale of f."""
    size = geometry.dual_norm(geometry.domain.reduced_gradient(z, gradient))
    return 10 * size / (extent(geometry.domain, z) or 1.0) or 1.0


def backtracking_fgm_steps(
    grad: Gradient,
    geometry: Geometry,
    z0: Vector,
    L: float | None = None,
    *,
    pull: Pull | None = None,
    penalty: Penalty | None = None,
    restart: bool = True,
    most_refusals: int = _MOST_REFUSALS,
) -> Iterator[Step]:
    """Minimise f + `pull` + `penalty` from gradients alone; `L` is a first guess.

    The iteration is that of `strongly_convex_fgm_steps`. A step is refused, and L raised, when
    the gradient changes along it by more than L times the change in `grad_omega`. With `restart`
    the momentum is dropped whenever it points uphill. The steps end when z no longer moves.
    """
    weight, reduce = pull.weight if pull else 0.0, geometry.domain.reduced_gradient
    z, g = z0, grad(z0)
    L = L or guess_constant(geometry, z, g)
    yield Step(z, g, L, 0.0)
    # A is the sum of the steps so far, over 1 + weight * that sum, which keeps it bounded.
    u, u_dual, A, refusals, settled = z, geometry.dual_point(z, INWARD), 0.0, 0, False
    while refusals < most_refusals and 1e-290 < L < 1e290:
        a = (1 + math.sqrt(1 + 4 * L * A)) / (2 * L)
        tau = a / (A + a)
        try:
            v = z if u is z else z + tau * (u - z)
            g_v = g if u is z else grad(v)
            force = reduce(v, g_v + weight * (u_dual - pull.dual) if pull else g_v)
            size = a / (1 + a * weight)
            u_new, dual_new = prox_pair(geometry, penalty, u_dual - size * force, size)
            spread = float((dual_new - u_dual) @ (u_new - u))
            if not spread > 0 and u is z:
                return
            z_new = z + tau * (u_new - z) if A else u_new
            g_new = grad(z_new)
            curvature = (
                float((g_new - g_v) @ (z_new - v)) / tau / tau / spread if spread > 0 else 0.0
            )
        except NonFiniteError:
            curvature = math.inf
        if not curvature <= _SLACK * L:
            L, refusals, settled = min(10 * L, max(1.5 * L, curvature)), refusals + 1, True
            continue
        uphill = restart and A > 0 and float((u_dual - dual_new) @ (z_new - z)) >= 0
        z, g, u, u_dual, refusals = z_new, g_new, u_new, dual_new, 0
        A = (A + a) / (1 + a * weight)
        if uphill:
            u, u_dual, A = z, geometry.dual_point(z, INWARD), 0.0
        # Until the first refusal L may be far too large, and falls fast.
        L = max(abs(curvature), L * (_DECAY if settled else 0.5))
        yield Step(z, g, L, curvature)

"""FGM for an unknown constant: backtracking, and adaptive restart."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from geometries import Geometry, Penalty
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.sampling import extent

from .arguments import Gradient, is_in_range
from .composite import prox_pair

# Dual points are taken this fraction of the way to the centre, so that a zero weight can grow.
INWARD = 1e-30
# With a guessed constant, it takes this many of the first step to cross the set.
_STEPS_ACROSS = 10


@dataclass(frozen=True)
class ConstantSearch:
    """How the estimate L of the Lipschitz constant follows the curvature that the steps meet."""

    # A step may meet this multiple of L, so that rounding does not refuse an exact constant.
    slack: float = 1.05
    # After a refusal L rises to the curvature that was met, but by at least this factor,
    least_rise: float = 1.5
    # and by at most this one.
    most_rise: float = 10.0
    # L falls by this factor a step. That is slow, since each refusal costs two gradients.
    fall: float = 0.9
    # Until the first refusal L may be far too large, and falls by this factor.
    first_fall: float = 0.5
    # The steps end after this many refusals in a row.
    most_refusals: int = 40


@dataclass(frozen=True, slots=True, eq=False)
class Step:
    """A point `z` with its gradient, the constant `L` in use, and the `curvature` just met."""

    z: Vector
    gradient: Vector
    L: float
    curvature: float


@dataclass(frozen=True, slots=True, eq=False)
class ProximalTerm:
    """The term `weight` · D(., centre), given by the `centre` and its `dual` point."""

    weight: float
    centre: Vector
    dual: Vector

    @classmethod
    def about(cls, geometry: Geometry, centre: Vector, weight: float) -> "ProximalTerm":
        return cls(weight, centre, geometry.dual_point(centre, INWARD))

    def value(self, geometry: Geometry, z: Vector) -> float:
        """The term at `z`, with the divergence symmetrised: cheap, and free of cancellation."""
        change = geometry.dual_point(z, INWARD) - self.dual
        return 0.5 * self.weight * abs(float(change @ (z - self.centre)))

    def suboptimality(self, geometry: Geometry, step: Step, penalty: Penalty | None) -> float:
        """An estimate of how far f plus this term is, at `step`, above its minimum.

        It is the square of the proximal gradient, over twice the modulus of strong convexity.
        """
        dual, L = geometry.dual_point(step.z, INWARD), step.L + self.weight
        descent = geometry.domain.reduced_gradient(
            step.z, self.weight * (self.dual - dual) - step.gradient
        )
        ahead, ahead_dual = prox_pair(geometry, penalty, dual + descent / L, 1 / L)
        return 0.5 * L * (L / self.weight) * abs(float((ahead_dual - dual) @ (ahead - step.z)))


def guess_constant(geometry: Geometry, z: Vector, gradient: Vector) -> float:
    """An L for which the first step crosses about a tenth of the set, whatever the scale of f."""
    size = geometry.dual_norm(geometry.domain.reduced_gradient(z, gradient))
    return _STEPS_ACROSS * size / (extent(geometry.domain, z) or 1.0) or 1.0


def backtracking_fgm_steps(
    grad: Gradient,
    geometry: Geometry,
    z0: Vector,
    L: float | None = None,
    *,
    proximal_term: ProximalTerm | None = None,
    penalty: Penalty | None = None,
    restart: bool = True,
    search: ConstantSearch = ConstantSearch(),
) -> Iterator[Step]:
    """Minimise f + `proximal_term` + `penalty` from gradients alone; `L` is a first guess.

    The iteration is that of `strongly_convex_fgm_steps`. A step is refused, and L raised, when
    the gradient changes along it by more than L times the change in `grad_omega`. With `restart`
    the momentum is dropped whenever it points uphill. The steps end when z no longer moves.

    References
    ----------
    B. O'Donoghue and E. Candès, "Adaptive Restart for Accelerated Gradient Schemes",
    arXiv:1204.3982.
    """
    weight = proximal_term.weight if proximal_term else 0.0
    z, g = z0, grad(z0)
    L = L or guess_constant(geometry, z, g)
    yield Step(z, g, L, 0.0)
    u, u_dual = z, geometry.dual_point(z, INWARD)
    # A is the sum of the steps so far, over 1 + weight · that sum, which keeps it bounded.
    A = 0.0
    refusals, fall = 0, search.first_fall
    while refusals < search.most_refusals and is_in_range(L):
        a = (1 + math.sqrt(1 + 4 * L * A)) / (2 * L)
        tau = a / (A + a)
        try:
            v = z if u is z else z + tau * (u - z)
            g_v = g if u is z else grad(v)
            whole = g_v + weight * (u_dual - proximal_term.dual) if proximal_term else g_v
            size = a / (1 + a * weight)
            theta = u_dual - size * geometry.domain.reduced_gradient(v, whole)
            u_new, dual_new = prox_pair(geometry, penalty, theta, size)
            # The symmetrised divergence between the two mirror points.
            spread = float((dual_new - u_dual) @ (u_new - u))
            if not spread > 0 and u is z:
                return
            z_new = z + tau * (u_new - z) if A else u_new
            g_new = grad(z_new)
            curvature = 0.0
            if spread > 0:
                curvature = float((g_new - g_v) @ (z_new - v)) / tau / tau / spread
        except NonFiniteError:
            curvature = math.inf
        if not curvature <= search.slack * L:
            L = min(search.most_rise * L, max(search.least_rise * L, curvature))
            refusals, fall = refusals + 1, search.fall
            continue
        refusals = 0
        uphill = restart and A > 0 and float((u_dual - dual_new) @ (z_new - z)) >= 0
        z, g = z_new, g_new
        if uphill:
            u, u_dual, A = z, geometry.dual_point(z, INWARD), 0.0
        else:
            u, u_dual, A = u_new, dual_new, (A + a) / (1 + a * weight)
        L = max(abs(curvature), L * fall)
        yield Step(z, g, L, curvature)

"""The mirror map of any smooth convex ω, by Newton's method.

With H the Hessian at z, and r = theta - ∇ω(z), each step d solves

    maximise <r, d> - dᵀ H d / 2    subject to the set's equations.

If it leaves the set, and ω does not rise steeply enough to stop it before the boundary, the same
model is minimised on the set itself, by the mirror map of a quadratic form. A line search follows.

References
----------
J. D. Lee, Y. Sun and M. A. Saunders, "Proximal Newton-type methods for minimizing composite
functions", SIAM Journal on Optimization 24(3), 2014.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..geometry import Geometry, MirrorDerivative, UndefinedStep
from ..programs import UnsolvedError
from ..sets.base import ConvexSet
from ..sets.interior import fixed_directions, inner_points, room_for
from ..toolkit.deadline import keep_deadline
from ..toolkit.definite import IndefiniteError, PositiveDefinite
from ..toolkit.inputs import Vector, as_array, as_vector, quiet
from ..toolkit.numerics import EPS, largest, length
from ..toolkit.warm_starts import notes_of
from ..toolkit.work import spend
from .common import InL2Norm, derivative_for
from .omegas import Omega, QuadraticForm, TwiceDifferentiable


@dataclass(frozen=True)
class _NewtonSettings:
    most_steps: int = 300
    # A step counts as so many projections.
    work: float = 30.0
    # Floats cannot hold the mirror point if so many steps are spoilt by rounding: they meet the
    # boundary before their end, or their Hessian is singular.
    most_spoilt: int = 8
    # The steps end after two whose gain is within this many rounding errors of its terms.
    rounding_errors: float = 100.0
    # A step that the boundary stops goes this share of the way there,
    to_boundary: float = 0.99
    # and is halved at most so many times,
    halvings: int = 60
    # until its slope has risen to no more than this share of the first one's size.
    slope_left: float = 0.5
    # A Hessian that is singular to rounding has its diagonal raised by these fractions in turn.
    ridges: tuple[float, ...] = (0.0, 1e-14, 1e-10)
    # Iterates that grow by this factor show that there is no mirror point.
    far: float = 1e100
    # A point is moved by this share towards the inner one, where omega's formula is NaN.
    inward: float = 1e-14
    # Derivatives are checked by differences over these shares of the way between inner points,
    differences: tuple[float, ...] = (1e-4, 1e-6, 1e-8)
    # and must agree to this fraction.
    agreement: float = 1e-4


_SETTINGS = _NewtonSettings()


class ByNewton(InL2Norm):
    """`table` gives the mirror map of a quadratic form on the set."""

    strongly_convex = False

    @quiet
    def __init__(
        self,
        omega: TwiceDifferentiable,
        domain: ConvexSet,
        table: Callable[[Omega, ConvexSet], Geometry],
    ) -> None:
        super().__init__(domain)
        self._omega, self._table = omega, table
        self._fixed = fixed_directions(domain)
        self._inner, beside = inner_points(domain)
        for z in (self._inner, 0.5 * (self._inner + beside)):
            self._check_at(z, beside - self._inner)

    # The user's functions.

    def _value(self, z: Vector) -> float:
        return float(
            as_vector(self._omega.value(z.copy()), 1, "the result of omega", finite=False)[0]
        )

    @quiet
    def omega(self, z: Vector) -> float:
        value = self._value(z)
        if math.isnan(value):
            # A formula such as z log z is NaN on the boundary, where it has a limit.
            value = self._value(z + _SETTINGS.inward * (self._inner - z))
        return math.inf if math.isnan(value) else value

    @quiet
    def grad_omega(self, z: Vector) -> Vector:
        if not math.isfinite(self._value(z)):
            return np.full(z.size, np.inf)
        return as_vector(
            self._omega.grad(z.copy()), z.size, "the result of grad", finite=False
        ).copy()

    def _hessian(self, z: Vector) -> Any:
        given = self._omega.hessian(z.copy())
        H = (
            given
            if sparse.issparse(given)
            else np.atleast_1d(as_array(given, "the result of hessian"))
        )
        if H.shape not in ((z.size,), (z.size, z.size)):
            raise ValueError(
                f"hessian returns the shape {H.shape}; it must return a {z.size} × {z.size} "
                "matrix, or the vector of a diagonal one"
            )
        return H

    def _definite(self, z: Vector) -> tuple[PositiveDefinite, bool]:
        """The Hessian, and whether it has needed a ridge."""
        H = self._hessian(z)
        diagonal = H if H.ndim == 1 else H.diagonal()
        if not np.isfinite(diagonal).all():
            raise UndefinedStep(
                "the Hessian overflows on the way to the mirror point; shorten the step"
            )
        sizes = np.abs(diagonal) + (diagonal == 0) * (largest(diagonal) or 1.0)
        for ridge in _SETTINGS.ridges:
            raised = (
                ridge * sizes if H.ndim == 1 else sparse.diags_array(ridge * sizes) if ridge else 0
            )
            with suppress(IndefiniteError):
                return PositiveDefinite(H + raised if ridge else H, "hessian", z.size), ridge > 0
        raise ValueError(
            f"hessian is not positive definite at z = {_shown(z)}, so omega is not convex there, "
            "or the sign is wrong; add a multiple of |z|² to omega, or keep the set to where it is "
            "convex"
        )

    def mirror_derivative(self, z: Vector, theta: Vector) -> MirrorDerivative | None:
        return derivative_for(self._definite(z)[0].matrix, self, z, theta)

    def _check_at(self, z: Vector, way: Vector) -> None:
        """Raise ValueError unless the three functions agree along `way`, over some short move."""
        faults = []
        for share in _SETTINGS.differences:
            if (fault := self._fault(z, share * way)) is None:
                return
            faults.append(fault)
        raise ValueError(faults[0])

    def _fault(self, z: Vector, move: Vector) -> str | None:
        values = self._value(z + move), self._value(z - move)
        ahead, behind = self.grad_omega(z + move), self.grad_omega(z - move)
        if not np.isfinite([ahead, behind]).all():
            return (
                f"omega or grad is not finite at z = {_shown(z)}, which is well inside "
                f"{self.domain!r}; give a set that has an interior within omega's own domain, and "
                "state any equation that it implies as one"
            )
        rounding, sizes = _SETTINGS.rounding_errors * EPS, np.abs(ahead) + np.abs(behind)
        rise, claimed = values[0] - values[1], float((ahead + behind) @ move)
        noise = rounding * (abs(values[0]) + sizes @ np.abs(z))
        if abs(rise - claimed) > _SETTINGS.agreement * (sizes @ np.abs(move)) + noise:
            return (
                f"grad is not the gradient of omega: beside z = {_shown(z)} it predicts a change "
                f"of {claimed:.3g}, where omega changes by {rise:.3g}; correct either"
            )
        H, change = self._definite(z)[0].matrix, ahead - behind
        error = length(self.domain.tangent_part(change - 2 * (H @ move)))
        noise = rounding * length(sizes + abs(H) @ np.abs(z))
        if error > _SETTINGS.agreement * length(change) + noise:
            return (
                f"hessian is not the derivative of grad: beside z = {_shown(z)} it is off by "
                f"{error / (length(change) or error):.2g} of grad's change; correct it, or use "
                "Separable or Mahalanobis if omega is a sum over the entries or a quadratic form"
            )
        return None

    # The mirror map.

    @quiet
    def mirror(self, theta: Vector) -> Vector:
        notes = notes_of(self)
        theta = theta - (self._fixed @ theta) @ self._fixed
        if "last" in notes:
            with suppress(UndefinedStep):
                notes["last"] = self._maximiser(theta, notes["last"])
                return np.array(notes["last"])
        notes["last"] = self._maximiser(theta, self._inner)
        return np.array(notes["last"])

    def _maximiser(self, theta: Vector, z: Vector) -> Vector:
        gradient, settled, spoilt = self.grad_omega(z), 0, 0
        size = largest(self._inner) or 1.0
        for _ in range(_SETTINGS.most_steps):
            keep_deadline()
            spend(_SETTINGS.work)
            (H, is_singular), force = self._definite(z), theta - gradient
            step, longest = self._step(H, z, theta, force)
            terms = np.abs(theta) @ np.abs(z) + (np.abs(theta) + np.abs(gradient)) @ np.abs(step)
            gain = float(step @ (H.matrix @ step))
            is_rounding = (np.abs(step) <= EPS * (np.abs(z) + EPS * size)).all()
            is_settled = is_rounding or gain <= _SETTINGS.rounding_errors * EPS * terms
            settled = settled + 1 if is_settled else 0
            found = self._along(z, step, longest, theta, math.inf if is_settled else gain)
            spoilt += is_singular or (
                longest < 1 and not math.isfinite(self._value(z + longest * step))
            )
            if found is not None:
                z, gradient = found
            if settled == 2 or (is_settled and found is None):
                return z
            if found is None or spoilt > _SETTINGS.most_spoilt or largest(z) > _SETTINGS.far * size:
                break
        raise UndefinedStep(
            "Newton's method found no mirror point for this theta; shorten the step, and test the "
            "derivatives with check_geometry"
        )

    def _step(
        self, H: PositiveDefinite, z: Vector, theta: Vector, force: Vector
    ) -> tuple[Vector, float]:
        """Newton's step, and the share of it that stays in the set."""
        step = H.solve(force)
        if self._fixed.size:
            responses = np.array([H.solve(row) for row in self._fixed])
            gram, missed = responses @ self._fixed.T, self._fixed @ (z - self._inner)
            units = gram.diagonal() ** -0.5
            for _ in range(2):
                right = units * (self._fixed @ step + missed)
                step = (
                    step
                    - units * np.linalg.lstsq(gram * units * units[:, None], right)[0] @ responses
                )
        if not np.isfinite(step).all():
            raise UndefinedStep("Newton's step overflows; shorten the mirror step")
        longest = room_for(self.domain, z, step, EPS)
        if longest == 1:
            return step, 1.0
        slope = float((self.grad_omega(z + longest * step) - theta) @ step)
        if not -math.inf < slope < 0:
            return step, _SETTINGS.to_boundary * longest
        with suppress(UnsolvedError):
            model = self._table(QuadraticForm(self._omega.name, H), self.domain)
            return model.mirror(force + model.grad_omega(z)) - z, 1.0
        raise UndefinedStep("Newton's model has no minimum that can be found; shorten the step")

    def _along(
        self, z: Vector, step: Vector, t: float, theta: Vector, gain: float
    ) -> tuple[Vector, Vector] | None:
        """A point on the way, with its gradient, that is not far beyond the lowest."""
        shares = [1.0, _SETTINGS.to_boundary] if t == 1 else [1.0]
        for share in shares + [0.5**k for k in range(1, _SETTINGS.halvings)]:
            ahead = z + share * t * step
            gradient = self.grad_omega(ahead)
            if (
                np.isfinite(gradient).all()
                and (gradient - theta) @ step <= _SETTINGS.slope_left * gain
            ):
                return ahead, gradient
        return None

    def center(self) -> Vector:
        with suppress(UndefinedStep):
            return super().center()
        # omega has no least value, so an inner point stands in.
        center: Vector = self.domain.to_point(self._inner.copy())
        return center


def _shown(z: Vector) -> str:
    return np.array2string(z, threshold=6, precision=3, edgeitems=2)

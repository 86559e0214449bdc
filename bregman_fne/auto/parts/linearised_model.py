"""The subproblem of sequential quadratic programming, and its solution without any call.

With d = x - origin, it is the saddle problem of

    <y, losses + J d> + dᵀ B d / 2.

Pivots solve it if it is small. Otherwise `DualProx` does, with Newton steps on its envelope.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from geometries import Face
from geometries.toolkit.inputs import Vector, as_array
from geometries.toolkit.numerics import EPS

from ...numerics.damped_hessian import DampedHessian
from ...numerics.pivoting import WarmPivoting
from ...problems.jacobian import Jacobian
from ..hand_over import GiveWay
from .dual_prox import DualProx
from .envelope import Envelope, Response
from .newton_systems import can_solve, newton_direction

# A model is solved once neither player can gain more than this fraction of the step's gain.
_ACCURACY = 0.05
# With constraints it is this fraction, since what a step misses them by stays.
_ACCURACY_WITH_CONSTRAINTS = 1e-7
# A constraint that needs a penalty this many times stiffer is taken to be impossible to meet.
MOST_STIFFENING = 1e10


@dataclass(eq=False)
class Model:
    """The subproblem, as a `Source` for an envelope."""

    origin: Vector
    losses: Vector
    jacobian: Jacobian
    hessian: DampedHessian

    has_value = True
    value_is_free = True
    linear_in_y = True
    precision = EPS

    def __post_init__(self) -> None:
        self._x: Vector | None = None

    def _move_to(self, x: Vector) -> None:
        if x is not self._x:
            d = x - self.origin
            self._x = x
            self._losses = self.losses + self.jacobian.push(d)
            self._slope = self.hessian.times(d)
            self._quadratic = 0.5 * float(d @ self._slope)

    def grad_x(self, x: Vector, y: Vector) -> Vector:
        self._move_to(x)
        return self.jacobian.pull(y) + self._slope

    def grad_y(self, x: Vector, y: Vector) -> Vector:
        self._move_to(x)
        return self._losses

    def quadratic(self, x: Vector) -> float:
        """dᵀ B d / 2, which at the solution is about what the step gains."""
        self._move_to(x)
        return self._quadratic

    def value(self, x: Vector, y: Vector) -> float:
        return self.quadratic(x) + float(y @ self._losses)


class ModelEnvelope(Envelope):
    """The envelope of a model, whose Hessian is known on the faces of both players.

    Attributes
    ----------
    pivoting
        What solves a model exactly, if the sets are small polyhedra.
    """

    source: Model
    pivoting: WarmPivoting | None = None
    # The end of the last Newton step, and what identifies the quadratic piece that it assumed.
    _last_step: tuple[Vector, Hashable] | None = None

    def recentre(self, centre: Vector, sigma: float) -> None:
        super().recentre(centre, sigma)
        self._last_step = None

    def solve_by_pivots(self, model: Model) -> Response | None:
        """The saddle point of `model`, whose y becomes the centre, if pivots find it."""
        if self.pivoting is None or model.jacobian.is_operator:
            return None
        J, B = as_array(model.jacobian.matrix, "the Jacobian"), model.hessian.matrix()
        x, y, n = model.origin, self.centre, model.origin.size
        matrix = np.zeros((n + y.size, n + y.size))
        matrix[:n, :n], matrix[:n, n:], matrix[n:, :n] = B, J.T, -J
        has_multipliers = self.Y.domain.circumradius() == math.inf
        if has_multipliers:
            # Their rows are stiff but not rigid, lest redundant ones send them off.
            scaled = J / math.sqrt(MOST_STIFFENING * model.hessian.scale)
            matrix[n:, n:] = np.diag(np.vecdot(scaled, scaled))
        field = np.concatenate([y @ J, -model.losses])
        z = self.pivoting.solve(matrix, field, np.concatenate([x, y]))
        if z is None:
            return None
        dx, dy = z[:n] - x, z[n:] - y
        # Rows that give way this much cannot be met.
        if has_multipliers and not dy @ matrix[n:, n:] @ dy <= _ACCURACY * (dx @ B @ dx):
            return None
        self.recentre(self.Y.domain.project(z[n:]), self.sigma)
        return Response(z[:n], self.centre, 0.0, model.losses + J @ dx)

    def newton(self, sample: Response, face: Face | None) -> Vector | None:
        model, last = self.source, self._last_step
        mobility = self.Y.mobility(sample.y)
        y_face = self.Y.domain.face_at(sample.y, -sample.grad_y)
        if mobility is None or not (y_face and face and can_solve(model.jacobian, y_face, face)):
            # First-order steps on a model are as many as on the problem itself.
            raise GiveWay
        # The rate at which each entry of y responds to its loss.
        rates = self.sigma * mobility / (1 if y_face.bend is None else 1 + self.sigma * y_face.bend)
        piece = model, face.key(), y_face.key(), rates.tobytes()
        # A whole step that has stayed on its piece is at the minimum.
        if last and piece == last[1] and face.is_flat and np.array_equal(sample.x, last[0]):
            return np.zeros(sample.x.size)
        gradient = self.gradient(sample)
        step = newton_direction(model.jacobian, model.hessian, rates, y_face, gradient, face)
        self._last_step = None if step is None else (sample.x + step, piece)
        return step


def saddle_point(outer: DualProx, model: Model, x: Vector) -> Response:
    """An approximate saddle point of `model`, sought from `x` and the centre of `outer`."""
    envelope = outer.envelope
    assert isinstance(envelope, ModelEnvelope)
    if found := envelope.solve_by_pivots(model):
        return found
    envelope.source = model
    centre, sigma = envelope.centre, envelope.sigma
    has_constraints = outer.largest_sigma < math.inf
    accuracy = _ACCURACY_WITH_CONSTRAINTS if has_constraints else _ACCURACY
    point, first_term = envelope.at(x), None
    for point, ends_inner_loop in outer.steps(point):  # noqa: B020
        if not ends_inner_loop:
            continue
        if point.proximal_term + envelope.predicted <= accuracy * model.quadratic(point.x):
            break
        first_term = point.proximal_term if first_term is None else first_term
        if envelope.sigma >= outer.largest_sigma:
            if point.proximal_term < first_term:
                # The multipliers have settled, and only the step is too short to be found exactly.
                break
            # The linearised constraints cannot be met, so they are only penalised.
            envelope.recentre(centre, sigma)
            return next(p for p, is_last in outer.steps(envelope.at(x)) if is_last)
    return point

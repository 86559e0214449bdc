"""The fast method when a Jacobian is known: sequential quadratic programming.

Each step solves, without calling the user, the problem whose losses are linearised and whose
curvature is a BFGS matrix. Pivots do that if it is small, and else the fast method's outer loop.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from geometries import Face
from geometries.toolkit.inputs import NonFiniteError, Vector, as_array
from geometries.toolkit.numerics import EPS, length

from ...engines.lbfgs.hessian import DampedHessian
from ...engines.lbfgs.line_search import DECREASE, MOST_TRIALS, ROUNDINGS
from ...engines.lbfgs.steps import first_step_size
from ...engines.pivoting import Tracking
from ...oracle.base import GiveWay, Oracle, State
from ...probes.first_step import first_sigma
from ...problems.jacobian import Jacobian
from ..task import MOST_IDLE, Task
from .dual_prox import DualProx
from .envelope import Envelope, Response
from .newton import can_solve, newton_direction

# The model is solved once neither player can gain more than this share of the step's gain:
# the second share if it has constraints, since what a step misses them by stays.
_ACCURACY = 0.05, 1e-7
# In a model a constraint starts between these many times stiffer than the objective. Stiffer ones
# take fewer rounds but find their faces slowly, so the choice aims at this much work a model.
_SOFTEST, _STIFFEST, _WORK = 1e2, 1e4, 60
# One that must be stiffened this much more is taken to be impossible to meet.
_STIFFENING = 1e10
# The model's own pieces hold the first step back, so it may be this much bolder than a plain one.
_BOLDNESS = 5.0


@dataclass(eq=False)
class _Model:
    """<y, losses + J d> + d B d / 2, where d = x - origin: a source for an envelope."""

    origin: Vector
    losses: Vector
    jacobian: Jacobian
    hessian: DampedHessian

    has_value = value_is_free = linear_in_y = True
    precision = EPS

    def __post_init__(self) -> None:
        self._x: Vector | None = None

    def _move(self, x: Vector) -> None:
        if x is not self._x:
            d = x - self.origin
            self._x, self._losses = x, self.losses + self.jacobian.push(d)
            self._slope = self.hessian.times(d)
            self._quadratic = 0.5 * float(d @ self._slope)

    def grad_x(self, x: Vector, y: Vector) -> Vector:
        self._move(x)
        return self.jacobian.pull(y) + self._slope

    def grad_y(self, x: Vector, y: Vector) -> Vector:
        self._move(x)
        return self._losses

    def quadratic(self, x: Vector) -> float:
        self._move(x)
        return self._quadratic

    def value(self, x: Vector, y: Vector) -> float:
        return self.quadratic(x) + float(y @ self._losses)


class _ModelEnvelope(Envelope):
    """The envelope of a model, whose Hessian is known on the faces of both players."""

    source: _Model
    tracking: Tracking | None = None
    # The end of the last Newton step, and what identifies the quadratic piece that it assumed.
    _aimed: tuple[Vector, Hashable] | None = None

    def recentre(self, centre: Vector, sigma: float) -> None:
        super().recentre(centre, sigma)
        self._aimed = None

    def exactly(self, model: _Model) -> Response | None:
        """The saddle point of a small `model`, which becomes the centre, if pivots find it.

        Multipliers' rows are stiff but not rigid, lest redundant ones send them off.
        """
        if self.tracking is None or model.jacobian.is_operator:
            return None
        J, x, y = as_array(model.jacobian.matrix, "the Jacobian"), model.origin, self.centre
        matrix, n, B = np.zeros((x.size + y.size,) * 2), x.size, model.hessian.matrix()
        matrix[:n, :n], matrix[:n, n:], matrix[n:, :n] = B, J.T, -J
        if is_open := self.Y.domain.circumradius() == math.inf:
            scaled = J / math.sqrt(_STIFFENING * model.hessian.scale)
            matrix[n:, n:] = np.diag(np.vecdot(scaled, scaled))
        field, origin = np.concatenate([y @ J, -model.losses]), np.concatenate([x, y])
        if (z := self.tracking.solve(matrix, field, origin)) is None:
            return None
        step, change = z[:n] - x, z[n:] - y
        # Rows that give way this much cannot be met.
        if is_open and not change @ matrix[n:, n:] @ change <= _ACCURACY[0] * (step @ B @ step):
            return None
        self.recentre(self.Y.domain.project(z[n:]), self.sigma)
        return Response(z[:n], self.centre, 0.0, model.losses + J @ step)

    def newton(self, sample: Response, face: Face | None) -> Vector | None:
        model, aimed = self.source, self._aimed
        mobility, own = self.Y.mobility(sample.y), self.Y.domain.face_at(sample.y, -sample.grad_y)
        if mobility is None or not (own and face and can_solve(model.jacobian, own, face)):
            # First-order steps on a model are as many as on the problem itself.
            raise GiveWay
        weights = self.sigma * mobility / (1 if own.bend is None else 1 + self.sigma * own.bend)
        piece = model, face.key(), own.key(), weights.tobytes()
        # A whole step that has stayed on its piece is at the minimum.
        if aimed and piece == aimed[1] and face.is_flat and np.array_equal(sample.x, aimed[0]):
            return np.zeros(sample.x.size)
        g = self.gradient(sample)
        step = newton_direction(model.jacobian, model.hessian, weights, own, g, face)
        self._aimed = None if step is None else (sample.x + step, piece)
        return step


def _solve(outer: DualProx, model: _Model, x: Vector) -> Response:
    """An approximate saddle point of `model`, from `x`."""
    envelope = outer.envelope
    assert isinstance(envelope, _ModelEnvelope)
    if found := envelope.exactly(model):
        return found
    envelope.source, centre, sigma = model, envelope.centre, envelope.sigma
    point, accuracy = envelope.at(x), _ACCURACY[outer.most < math.inf]
    for point, last in outer.steps(point):  # noqa: B020
        if last and point.penalty + envelope.promise <= accuracy * model.quadratic(point.x):
            break
        if last and envelope.sigma >= outer.most:
            # The linearised constraints cannot be met, so they are only penalised.
            envelope.recentre(centre, sigma)
            return next(p for p, last in outer.steps(envelope.at(x)) if last)
    return point


def _search(
    oracle: Oracle, outer: DualProx, model: _Model, target: Response
) -> tuple[_Model, bool] | None:
    """The model at a point towards `target` where the true envelope is lower, and if visibly so."""
    merit = Envelope(oracle, outer.envelope.Y, oracle.regions[1])
    merit.recentre(outer.envelope.centre, min(outer.envelope.sigma, outer.most / _STIFFENING))
    x, direction, h = model.origin, target.x - model.origin, oracle.regions[0].value
    here = merit.of_losses(model.losses) + h(x)
    exact = target.y is merit.centre
    there = float(target.y @ target.grad_y) if exact else merit.of_losses(target.grad_y)
    slope = min(there + h(target.x) - here, 0.0)
    size = np.abs(target.y) @ np.abs(model.losses) + np.abs(x) @ np.abs(
        model.jacobian.pull(target.y)
    )
    error = ROUNDINGS * oracle.precision * float(size + h(x))
    t, corrected, bend = 1.0, False, np.zeros(x.size)
    for _ in range(MOST_TRIALS):
        try:
            trial = oracle.X.domain.project(x + t * direction + t * t * bend)
            losses = oracle.grad_y(trial, target.y)
            rise = merit.of_losses(losses) + h(trial) - here
            if rise <= DECREASE * t * slope + error:
                return _Model(
                    trial, losses, oracle.jacobian(trial).explicit(), model.hessian
                ), rise < -error
            if t == 1 and not corrected:
                # Curved pieces can spoil a good step. Solving again with their error added in
                # bends the step to follow them, for no new Jacobian.
                shifted = replace(model, losses=model.losses + (losses - target.grad_y))
                corrected, correction = True, _solve(outer, shifted, target.x).x - target.x
                if length(correction) < length(direction):
                    bend = correction
                    continue
            t *= min(max(-t * slope / (2 * (rise - t * slope)), 0.1), 0.5)
        except NonFiniteError:
            t *= 0.1
    return None


def model(oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """Yield states, one or two for each Jacobian, until no step makes progress."""
    traits, X, x = task.traits, oracle.X.domain, start.x
    envelope = _ModelEnvelope(oracle, traits.Y, oracle.regions[1])
    # A geometry with a boundary could not step away from an exact vertex.
    if traits.Y.smoothness < math.inf and traits.pivoting:
        envelope.tracking = Tracking(traits.pivoting)
    sigma = first_sigma(oracle, traits.Y, start, traits.away)
    outer = DualProx(envelope, traits.descent(oracle.regions[0]), start, sigma, task)
    # The gradient at the start may cancel, as it does on pieces of both signs; this one does not.
    gradient = outer.envelope.gradient(outer.envelope.respond(x, start.grad_y))
    hessian = DampedHessian(x.size, 1 / (_BOLDNESS * first_step_size(X, x, gradient)))
    model, unseen = _Model(x, start.grad_y, oracle.jacobian(x).explicit(), hessian), 0
    stiff = _SOFTEST
    while unseen < MOST_IDLE:
        sigma = outer.envelope.sigma
        began = oracle.work
        if Y := oracle.stiffened(model.origin, stiff * hessian.scale / sigma):
            outer.change_geometry(Y, _STIFFENING * sigma)
        target = _solve(outer, model, model.origin)
        y = target.y
        stiff = min(max(stiff * (_WORK / (oracle.work - began or 1)) ** 2, _SOFTEST), _STIFFEST)
        yield (old := State(model.origin, y, model.jacobian.pull(y), model.losses))
        found = _search(oracle, outer, model, target)
        if found is None:
            return
        model, unseen = found[0], 0 if found[1] else unseen + 1
        new = State(model.origin, y, model.jacobian.pull(y), model.losses)
        # A small model is solved as quickly as a state is judged, and gives this x a better y.
        if envelope.tracking is None:
            yield new
        hessian.update(new.x - old.x, new.grad_x - old.grad_x)

"""The envelope of any F that is concave in y, whose maximiser takes a loop in y."""

from dataclasses import dataclass
from functools import cached_property

from geometries.toolkit.inputs import Vector

from ...numerics.lbfgs.descent import Descent
from ...numerics.lbfgs.objective import Objective
from .envelope import Envelope, Response


@dataclass(frozen=True)
class MaximisationRule:
    # The loop ends when it predicts this fraction of the decrease that the step in x does,
    accuracy: float = 0.03
    # or this fraction of its own largest prediction,
    deepest: float = 1e-8
    # or after this many steps.
    most_steps: int = 100
    # The last loop's weight in the running mean of their lengths.
    recency: float = 0.3


_RULE = MaximisationRule()


class _LoopingEnvelope(Envelope):
    def _response(self, x: Vector, y: Vector, grad_y: Vector, steps: int) -> Response:
        self.mean_steps_in_y = (1 - _RULE.recency) * self.mean_steps_in_y + _RULE.recency * steps
        return Response(x, y, self.Y.divergence(y, self.centre) / self.sigma, grad_y)


class CurvedEnvelope(_LoopingEnvelope):
    """By L-BFGS in y. Each loop starts from the last one's end, and with its curvature."""

    @cached_property
    def _ascent(self) -> Descent:
        return Descent(self.region, self.Y.chart(), has_stiff_pieces=True)

    def recentre(self, centre: Vector, sigma: float) -> None:
        super().recentre(centre, sigma)
        self._last_y = centre

    def at(self, x: Vector) -> Response:
        loss = _Loss(self, x)
        trial, count, enough = loss.at(self._last_y), 0, _RULE.accuracy * self.predicted
        try:
            for count, (reached, predicted) in enumerate(self._ascent.steps(loss, trial)):
                trial, enough = reached, max(enough, _RULE.deepest * predicted)
                loss.is_done = predicted <= enough or count == _RULE.most_steps
            y, grad_y = trial.x, trial.grad_y
        except _LastStep as last:
            # That step all but cancels the gradient along the set.
            y, L = last.end, 1 / self._ascent.step_size
            grad_y = trial.grad_y - L * self.region.step(trial.x, trial.gradient, L)[0]
        self._last_y = y
        return self._response(x, y, grad_y, count)


class MirrorEnvelope(_LoopingEnvelope):
    """For a steep geometry with no chart, where Euclidean steps would meet ω's pole.

    Each mirror step takes F to be curved like ω, by the multiple μ that the last step met:

        ∇ω(y+) = ∇ω(y) + (grad_y F(x, y) + (∇ω(centre) - ∇ω(y)) / σ) / (1/σ + μ).
    """

    _mu = 0.0

    def recentre(self, centre: Vector, sigma: float) -> None:
        super().recentre(centre, sigma)
        self._last = centre, self.dual

    def at(self, x: Vector) -> Response:
        Y, (y, dual) = self.Y, self._last
        grad_y, enough, count = self.source.grad_y(x, y), _RULE.accuracy * self.predicted, 0
        while count < _RULE.most_steps:
            size = 1 / (1 / self.sigma + self._mu)
            force = Y.domain.reduced_gradient(y, grad_y) + (self.dual - dual) / self.sigma
            new = self._mirror(dual + size * force, size)
            new_dual = Y.dual_point(new)
            # The symmetrised divergence of the step. Over `size`, it is the predicted gain.
            spread = float((new_dual - dual) @ (new - y))
            enough = max(enough, _RULE.deepest * spread / size)
            if not spread / size > enough:
                # The last step is taken without a call.
                y, dual, grad_y = new, new_dual, grad_y - self._mu * (new_dual - dual)
                break
            new_grad_y = self.source.grad_y(x, new)
            count += 1
            self._mu = max(float((grad_y - new_grad_y) @ (new - y)) / spread, 0.0)
            # A step more than twice too long has lost ground, and is not taken.
            if size * (self._mu + 1 / self.sigma) < 2:
                y, dual, grad_y = new, new_dual, new_grad_y
        self._last = y, dual
        return self._response(x, y, grad_y, count)


@dataclass(slots=True, eq=False)
class _Trial:
    """A trial y, in the role of `x`, with F's gradient in y and that of the function minimised."""

    x: Vector
    grad_y: Vector
    gradient: Vector


class _LastStep(Exception):
    """Carries the `end` of a step that is taken without a call."""

    def __init__(self, end: Vector) -> None:
        self.end = end


class _Loss(Objective[_Trial]):
    """D(y, centre) / σ - F(x, y), known by its gradients. Once it `is_done`, it makes no call."""

    gradient_is_free = True

    def __init__(self, envelope: Envelope, x: Vector) -> None:
        self.is_done = False
        self._envelope = envelope
        self._x = x

    def at(self, x: Vector) -> _Trial:
        if self.is_done:
            raise _LastStep(x)
        envelope, y = self._envelope, x
        grad_y = envelope.source.grad_y(self._x, y)
        of_divergence = (envelope.Y.dual_point(y) - envelope.dual) / envelope.sigma
        return _Trial(y, grad_y, of_divergence - grad_y)

    def gradient(self, sample: _Trial) -> Vector:
        return sample.gradient

    def rise(self, old: _Trial, new: _Trial, step: Vector) -> tuple[float, float]:
        return 0.5 * float((old.gradient + new.gradient) @ step), 0.0

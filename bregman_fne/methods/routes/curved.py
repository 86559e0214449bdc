"""The envelope of any F that is concave in y, by quasi-Newton or mirror steps in y."""

from dataclasses import dataclass
from functools import cached_property

from geometries.toolkit.inputs import Vector

from ...engines.lbfgs.descent import Descent
from ...engines.lbfgs.line_search import Objective
from .envelope import Envelope, Response

# The maximisation may err by this share of the decrease that the step in x promises. If that is
# nothing, it ends at the second share of its own first promise, or after so many steps.
_SHARE, _DEEPEST, _MOST_STEPS = 0.03, 1e-8, 100


@dataclass(slots=True, eq=False)
class _Reply:
    """A trial y, in the role of `x`, with F's gradient in y and that of the function minimised."""

    x: Vector
    grad_y: Vector
    gradient: Vector


class _Enough(Exception):
    """Carries the end of the next step, which is taken on trust."""


class _Loss(Objective[_Reply]):
    """D(y, centre) / σ - F(x, y), known by its gradients. Once `done` it makes no more calls."""

    gradient_is_free, done = True, False

    def __init__(self, envelope: Envelope, x: Vector) -> None:
        self.envelope, self._x = envelope, x

    def at(self, x: Vector) -> _Reply:
        if self.done:
            raise _Enough(x)
        e = self.envelope
        grad_y = e.source.grad_y(self._x, x)
        return _Reply(x, grad_y, (e.Y.dual_point(x) - e.dual) / e.sigma - grad_y)

    def gradient(self, sample: _Reply) -> Vector:
        return sample.gradient

    def rise(self, old: _Reply, new: _Reply, step: Vector) -> tuple[float, float]:
        return 0.5 * float((old.gradient + new.gradient) @ step), 0.0


class MirrorEnvelope(Envelope):
    """For a geometry with a boundary and no chart, where Euclidean steps would meet ω's pole.

    Each mirror step takes F to be curved like ω, by the multiple that the last step met.
    """

    _bend = 0.0

    def recentre(self, centre: Vector, sigma: float) -> None:
        super().recentre(centre, sigma)
        self._last = centre, self.dual

    def at(self, x: Vector) -> Response:
        Y, (y, dual) = self.Y, self._last
        c, wanted, count = self.source.grad_y(x, y), _SHARE * self.promise, 0
        while (count := count + 1) < _MOST_STEPS:
            size = 1 / (1 / self.sigma + self._bend)
            force = Y.domain.reduced_gradient(y, c) + (self.dual - dual) / self.sigma
            new = self._mirror(dual + size * force, size)
            turn = (reached := Y.dual_point(new)) - dual
            spread = float(turn @ (new - y))
            if not spread / size > (wanted := max(wanted, _DEEPEST * spread / size)):
                y, dual, c = new, reached, c - self._bend * turn
                break
            slope = self.source.grad_y(x, new)
            self._bend = max(float((c - slope) @ (new - y)) / spread, 0.0)
            # A step more than twice too long has lost ground.
            if size * (self._bend + 1 / self.sigma) < 2:
                y, dual, c = new, reached, slope
        self._last, self.effort = (y, dual), 0.7 * self.effort + 0.3 * (count - 1)
        return Response(x, y, Y.divergence(y, self.centre) / self.sigma, c)


class CurvedEnvelope(Envelope):
    """Each maximisation starts from the last one's end, and with its curvature."""

    @cached_property
    def _ascent(self) -> Descent:
        return Descent(self.region, self.Y.chart(), stiff=True)

    def recentre(self, centre: Vector, sigma: float) -> None:
        super().recentre(centre, sigma)
        self._last = centre

    def at(self, x: Vector) -> Response:
        loss, Y = _Loss(self, x), self.Y
        reply, count, wanted = loss.at(self._last), 0, _SHARE * self.promise
        try:
            for count, (reached, promise) in enumerate(self._ascent.steps(loss, reply)):
                reply, wanted = reached, max(wanted, _DEEPEST * promise)
                loss.done = promise <= wanted or count == _MOST_STEPS
            y, c = reply.x, reply.grad_y
        except _Enough as end:
            # That step all but cancels the gradient along the set.
            y, L = end.args[0], 1 / self._ascent.step_size
            c = reply.grad_y - L * self.region.step(reply.x, reply.gradient, L)[0]
        self._last, self.effort = y, 0.7 * self.effort + 0.3 * count
        return Response(x, y, Y.divergence(y, self.centre) / self.sigma, c)

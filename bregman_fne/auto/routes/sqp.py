"""Sequential quadratic programming, for F = <y, losses(x)> with a known Jacobian J.

Each step solves, without calling the user,

    (d, y) = the saddle point of  <y, losses(x) + J(x) d> + dᵀ B d / 2 + h(x + d),

where x + d and y keep to their sets, h is x's penalty, and B is a damped BFGS estimate of the
Hessian of <y, losses>. Then

    x+ = P(x + t d + t² e),

with t from a line search on the merit h(x) + max over y of <y, losses(x)> - D(y, centre) / σ, which
is the augmented Lagrangian. The centre and σ are those at which `DualProx` solved the model. The
second-order correction e is zero unless the whole step is refused. Constraints are losses too,
whose weights are their multipliers.

References
----------
J. Nocedal and S. J. Wright, Numerical Optimization, second edition, 2006, chapter 18.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import sqrt
from typing import NamedTuple

import numpy as np

from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import length

from ...engines.arguments import may_be_steep
from ...numerics.damped_hessian import DampedHessian
from ...numerics.first_step import first_step_size
from ...numerics.line_search import ARMIJO, ROUNDING_ERRORS, Retry, parabola_minimiser, search
from ...numerics.pivoting import WarmPivoting
from ...oracle.base import Oracle
from ...oracle.state import State
from ...probes.first_step import first_sigma
from ..knowledge.geometries import Geometries
from ..knowledge.second_point import SecondPoint
from ..knowledge.small_polyhedra import SmallPolyhedra
from ..parts.dual_prox import DualProx
from ..parts.envelope import Envelope, Response
from ..parts.linearised_model import MOST_STIFFENING, Model, ModelEnvelope, saddle_point
from ..situation import Situation


@dataclass(frozen=True)
class SqpRule:
    # The route applies up to this many variables for each loss. L-BFGS learns a few stiff losses
    # among more variables in less time than a model is solved.
    variables_per_loss: int = 10
    # It always applies up to this many variables.
    few_variables: int = 100
    # The model's own losses hold the first step back, so it may be this multiple of a plain one.
    first_lengthening: float = 5.0
    # The turn ends after this many steps in a row whose gain is lost in rounding.
    most_invisible_steps: int = 6
    # In a model, the penalty on a constraint starts between this many times the curvature of B,
    softest: float = 1e2
    # and this many.
    stiffest: float = 1e4
    # Stiffer ones take fewer rounds but find their faces slowly, so the choice aims at this work.
    work_per_model: float = 60.0
    # The size by which a constraint is scaled falls to no less than this fraction in one step.
    size_kept: float = 0.3


_RULE = SqpRule()


def applies(situation: Situation) -> bool:
    oracle, start = situation.oracle, situation.start
    if not oracle.has_jacobian or oracle.penalties[1] or situation.about(Geometries).X.chart():
        return False
    if situation.about(Geometries).y_is_on_trial():
        # Each model would take hundreds of its mirror maps.
        return False
    return start.x.size <= max(_RULE.variables_per_loss * start.y.size, _RULE.few_variables)


def states(situation: Situation, start: State) -> Iterator[State]:
    """Yield states, one or two for each Jacobian, until no step makes progress."""
    oracle, (outer, envelope) = situation.oracle, _model_solver(situation, start)
    # The gradient at the start may cancel, as it does on losses of both signs; this one does not.
    gradient = envelope.gradient(envelope.respond(start.x, start.grad_y))
    step_size = _RULE.first_lengthening * first_step_size(oracle.X.domain, start.x, gradient)
    B = DampedHessian(start.x.size, 1 / step_size)
    model = Model(start.x, start.grad_y, oracle.jacobian(start.x).explicit(), B)
    scaling = _ConstraintScaling(oracle) if oracle.constraints else None
    invisible_steps = 0
    while invisible_steps < _RULE.most_invisible_steps:
        if scaling:
            target = scaling.solve(outer, model)
        else:
            target = saddle_point(outer, model, model.origin)
        old = _state_at(model, target.y)
        yield old

        step = _line_search(oracle, outer, model, target)
        if step is None:
            return
        model = step.model
        invisible_steps = 0 if step.gain_is_visible else invisible_steps + 1
        new = _state_at(model, target.y)
        # Pivots solve the next model as quickly as a state is judged, and give this x a better y.
        if envelope.pivoting is None:
            yield new
        B.update(new.x - old.x, new.grad_x - old.grad_x)


def _state_at(model: Model, y: Vector) -> State:
    return State(model.origin, y, model.jacobian.pull(y), model.losses)


def _model_solver(situation: Situation, start: State) -> tuple[DualProx, ModelEnvelope]:
    oracle, geometries = situation.oracle, situation.about(Geometries)
    Y = geometries.for_y()
    envelope = ModelEnvelope(oracle, Y, oracle.regions[1])
    # A steep geometry could not step away from the exact vertex that pivots find.
    if not may_be_steep(Y) and (pivoting := situation.about(SmallPolyhedra).pivoting):
        envelope.pivoting = WarmPivoting(pivoting)
    sigma = first_sigma(oracle, Y, start, situation.about(SecondPoint).get())
    return DualProx(envelope, geometries.descent(), start, sigma, situation.task), envelope


class _ConstraintScaling:
    """Scales the multipliers for each model, so that every constraint is equally stiff in it."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self._stiffness = _RULE.softest
        self._row_sizes: Vector | float = 0.0

    def solve(self, outer: DualProx, model: Model) -> Response:
        oracle, sigma = self._oracle, outer.envelope.sigma
        sizes = np.maximum(oracle.row_sizes(model.origin), _RULE.size_kept * self._row_sizes)
        self._row_sizes = sizes
        # A row with gradient a then adds the curvature σ · unit² · |a|² = stiffness · B's scale.
        units = sqrt(self._stiffness * model.hessian.scale / sigma) / sizes
        outer.change_geometry(oracle.geometry_in(units), MOST_STIFFENING * sigma)
        began = oracle.budget.work
        target = saddle_point(outer, model, model.origin)
        # The work grows about as the square root of the stiffness.
        ease = _RULE.work_per_model / (oracle.budget.work - began or 1)
        self._stiffness = min(max(self._stiffness * ease**2, _RULE.softest), _RULE.stiffest)
        return target


class _Step(NamedTuple):
    """The `model` at the new point, and whether the merit fell there by more than rounding."""

    model: Model
    gain_is_visible: bool


def _line_search(oracle: Oracle, outer: DualProx, model: Model, target: Response) -> _Step | None:
    """A step towards `target` that lowers the merit: the envelope of the true losses, plus h."""
    merit = Envelope(oracle, outer.envelope.Y, oracle.regions[1])
    sigma = min(outer.envelope.sigma, outer.largest_sigma / MOST_STIFFENING)
    merit.recentre(outer.envelope.centre, sigma)
    x, y, h = model.origin, target.y, oracle.regions[0].value
    d = target.x - x
    here = merit.of_losses(model.losses) + h(x)
    # Pivots leave the exact maximiser y as the centre, so the model's merit needs no prox.
    predicted = float(y @ target.grad_y) if y is merit.centre else merit.of_losses(target.grad_y)
    slope = min(predicted + h(target.x) - here, 0.0)
    terms = np.abs(y) @ np.abs(model.losses) + np.abs(x) @ np.abs(model.jacobian.pull(y))
    rounding = ROUNDING_ERRORS * oracle.precision * float(terms + h(x))
    e, has_corrected = np.zeros(x.size), False

    def attempt(t: float) -> _Step | Retry:
        nonlocal e, has_corrected
        trial = oracle.X.domain.project(x + t * d + t * t * e)
        losses = oracle.grad_y(trial, y)
        rise = merit.of_losses(losses) + h(trial) - here
        if rise <= ARMIJO.sufficient_decrease * t * slope + rounding:
            jacobian = oracle.jacobian(trial).explicit()
            return _Step(Model(trial, losses, jacobian, model.hessian), rise < -rounding)
        if t == 1 and not has_corrected:
            # Curved losses can spoil a good step. Solving again with their error added in bends
            # the step to follow them, for no new Jacobian.
            has_corrected = True
            shifted = replace(model, losses=model.losses + (losses - target.grad_y))
            correction = saddle_point(outer, shifted, target.x).x - target.x
            if length(correction) < length(d):
                e = correction
                return Retry(t)
        return ARMIJO.cut(t, parabola_minimiser(rise, t * slope))

    return search(attempt)

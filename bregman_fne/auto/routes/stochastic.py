"""Steps on single batches, for as long as they pay. It is the first route of a problem with data.

1. A race picks the step size: a few sizes each take the same few batches from the start.
2. Cycles of 1, 2, 4, ... epochs follow, in each of which the steps cool linearly to zero.
3. After each cycle a whole pass judges its point. One that has not lowered the worst case is
   undone, and the steps are shortened once.
4. It ends when a cycle gains too little for its length, and full batches go on from the best point.

Dropout and batch normalisation are in the user's modes during a cycle, and frozen in each pass.
`parts.batch_steps` has the steps. All of this is heuristic, and no certificate rests on it.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geometries.toolkit.inputs import NonFiniteError

from ...measures import euclidean_measures
from ...oracle.base import Oracle
from ...oracle.state import State
from ...problems.data.batched import Batched
from ...problems.data.sums import Evaluator, Job, Sums
from ..parts.batch_steps import Adam, Adversary, adversary_at
from ..situation import Knowledge, Situation

NAME = "stochastic"


@dataclass(frozen=True)
class StochasticRule:
    # With fewer batches than this, a step on one saves too little of a pass.
    least_batches: int = 16
    # Each runner of the race takes this fraction of the batches, but within these counts.
    race_share: float = 0.2
    shortest_race: int = 10
    longest_race: int = 30
    # It takes no more than one epoch, unless that is fewer steps than this.
    fewest_steps: int = 4
    # The first moves each entry by this fraction of their root mean square,
    first_size: float = 0.1
    # or by what would change a batch's F by this fraction, if that is more.
    first_change: float = 0.03
    # The others' sizes are this factor apart, and there are at most so many.
    spacing: float = 3.0
    most_runners: int = 7
    # The winner must gain this fraction of the value, and a cycle as much for each of its epochs.
    least_gain: float = 5e-3
    # In place of the value stands its whole fall, if that is less, but at least this part of it.
    least_whole_fall: float = 0.1


_RULE = StochasticRule()


class _Layers(Knowledge):
    _train: bool | None = None

    def train(self) -> bool:
        """Whether the model's answer on a batch depends on the modes of its layers."""
        if self._train is None:
            data, start = _data_of(self.oracle), self.situation.latest
            x, y = _arguments(self.oracle, start)
            with data.evaluator.model.seeded(0):
                job = Job(*next(data.epoch(np.random.default_rng(0))), None)
                losses = [
                    data.step(e, x, y, job).losses for e in (data.evaluator, data.in_training())
                ]
            self._train = not np.allclose(
                losses[0], losses[1], rtol=math.sqrt(data.precision), atol=0.0
            )
        return self._train


def _data_of(oracle: Oracle) -> Batched:
    assert isinstance(oracle.source, Batched)
    return oracle.source


def _arguments(oracle: Oracle, state: State) -> tuple[Any, Any]:
    x, *y = oracle.forms.arguments(state.x, state.y)
    return x, y[0] if _data_of(oracle).evaluator.model.role == "F" else None


def applies(situation: Situation) -> bool:
    oracle, data = situation.oracle, situation.oracle.source
    if not isinstance(data, Batched) or NAME in situation.log.routes:
        return False
    # On a cluster, a step on one shard would leave all the other workers idle.
    if oracle.has_constraints or not data.stream.is_local or data.census is None:
        return False
    return data.census.batches >= _RULE.least_batches or situation.about(_Layers).train()


def states(situation: Situation, start: State) -> Iterator[State]:
    phase = _Phase(situation.oracle, start, situation.about(_Layers).train())
    size, epochs, has_shortened = phase.race(), 1, False
    while size:
        before = phase.height
        state = phase.cycle(size, epochs)
        if state is not None:
            yield state
        if state is not phase.best:
            if has_shortened:
                break
            size, has_shortened = size / _RULE.spacing, True
        elif before - phase.height < _RULE.least_gain * epochs * phase.scale:
            return
        else:
            epochs *= 2
    if size:
        yield phase.best


class _Phase:
    """It holds the `best` state so far, and its `height`."""

    def __init__(self, oracle: Oracle, start: State, layers_train: bool) -> None:
        self._oracle, self._data, self._layers_train = oracle, _data_of(oracle), layers_train
        assert self._data.census is not None
        self._census = self._data.census
        self._rng = np.random.default_rng(0)
        self._steps = 0
        self._is_bounded = oracle.Y is None or self._gap(start) < math.inf
        self.best, self.height = start, self._height_of(start)
        self._first_height = self.height
        if layers_train:
            self._data.hold_at(oracle.forms.x.argument(start.x), self._data.evaluator)

    @property
    def scale(self) -> float:
        """That against which a gain is held."""
        size = abs(self.height)
        return min(size, max(self._first_height - self.height, _RULE.least_whole_fall * size))

    def race(self) -> float:
        """The step size whose later batches have the least F; zero if none gains enough."""
        count = round(_RULE.race_share * self._census.batches)
        count = min(max(count, _RULE.shortest_race), _RULE.longest_race)
        count = min(count, max(self._census.batches, _RULE.fewest_steps))
        adversary, still = self._adversary(), Adam(self._oracle, self.best)
        level = self._runner(still, adversary, 0.0, count)
        typical = math.sqrt(np.mean(self._oracle.X.domain.tangent_part(still.dual) ** 2))
        by_value = _RULE.first_change * abs(level) / (float(still.scales.sum()) or math.inf)
        first, scores = max(_RULE.first_size * typical, by_value), dict[int, float]()

        def score(power: int) -> float:
            if power not in scores:
                size = first * _RULE.spacing**power
                scores[power] = self._runner(Adam(self._oracle, self.best), adversary, size, count)
            return scores[power]

        power, way = 0, 1 if score(0) < min(score(-1), level) else -1
        while len(scores) < _RULE.most_runners and not score(power + way) > score(power):
            power += way
        power = min(scores, key=score)
        has_gained = level - score(power) > _RULE.least_gain * abs(level)
        return first * _RULE.spacing**power if has_gained else 0.0

    def _runner(self, adam: Adam, adversary: Adversary, size: float, count: int) -> float:
        """The mean objective on the second half of `count` batches, each before its step."""
        evaluator, rng, values = self._evaluator(), np.random.default_rng(0), []
        stream = itertools.chain.from_iterable(map(self._data.epoch, itertools.repeat(rng)))
        try:
            with evaluator.model.seeded(0), self._oracle.caller.tentatively():
                for placed in itertools.islice(stream, count):
                    penalty = self._oracle.regions[0].value(adam.x)
                    sums = self._step(evaluator, adam, adversary, placed, size)
                    values.append(sums.weighted + penalty)
        except NonFiniteError:
            return math.inf
        return float(np.nan_to_num(np.mean(values[count // 2 :]), nan=math.inf))

    def cycle(self, size: float, epochs: int) -> State | None:
        """The state after so many epochs from the best one; None if they have blown up."""
        oracle, data, evaluator = self._oracle, self._data, self._evaluator()
        adam, adversary = Adam(oracle, self.best), self._adversary()
        steps, taken = epochs * self._census.batches, 0
        try:
            with (
                evaluator.model.seeded(int(self._rng.integers(2**62))),
                oracle.caller.tentatively(),
            ):
                for _ in range(epochs):
                    for placed in data.epoch(self._rng):
                        cooling, taken = max(steps - taken, 1) / steps, taken + 1
                        sums = self._step(evaluator, adam, adversary, placed, cooling * size)
                        adversary.step(sums, cooling)
            if self._layers_train:
                evaluator = replace(evaluator, model=evaluator.model.frozen())
                data.hold_at(oracle.forms.x.argument(adam.x), evaluator)
            with oracle.caller.tentatively():
                # In this order, one pass gives both gradients.
                gradient = oracle.grad_x(adam.x, adversary.y)
                state = State(adam.x, adversary.y, gradient, oracle.grad_y(adam.x, adversary.y))
                height = self._height_of(state)
        except NonFiniteError:
            return None
        if height < self.height:
            self.best, self.height, data.evaluator = state, height, evaluator
        return state

    def _step(
        self,
        evaluator: Evaluator,
        adam: Adam,
        adversary: Adversary,
        placed: tuple[Any, Any],
        size: float,
    ) -> Sums:
        if self._steps % self._census.batches == 0:
            self._oracle.budget.charge_call()
        self._steps += 1
        form, job = self._oracle.forms.x, Job(*placed, adversary.weigh())
        sums = self._data.step(evaluator, form.argument(adam.x), adversary.argument, job)
        adam.step(form.gradient(sums.gradients[0], "a batch's gradient"), size)
        return sums

    def _evaluator(self) -> Evaluator:
        return self._data.in_training() if self._layers_train else self._data.evaluator

    def _adversary(self) -> Adversary:
        weighs_losses = self._data.evaluator.model.role == "losses"
        return adversary_at(self._oracle, self._census, self.best, weighs_losses)

    def _gap(self, state: State) -> float:
        return self._oracle.regions[1].gap(state.y, -state.grad_y)

    def _height_of(self, state: State) -> float:
        """A bound on the worst case at `state`; or its residual, if y's set gives no such bound."""
        oracle = self._oracle
        if not self._is_bounded:
            return max(euclidean_measures(*side, 1.0)[0] for side in oracle.sides(state))
        value = oracle.value_at(state) + oracle.penalty_at(state)
        return value if oracle.Y is None else value + self._gap(state)

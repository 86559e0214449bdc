"""The rules of a round, on routes that only say who they are."""

from dataclasses import replace
from itertools import count, islice

import numpy as np
import pytest

from bregman_fne import Minimization, solve
from bregman_fne.auto.hand_over import nested_round
from bregman_fne.auto.policy import AUTO, L_BFGS
from bregman_fne.auto.route import Route
from bregman_fne.auto.situation import Knowledge, Log, Situation
from bregman_fne.oracle.connect import connect
from geometries import Reals
from geometries.toolkit.inputs import NonFiniteError
from geometries.toolkit.work import spend

BOWL = Minimization(lambda x: (0.5 * (x - 1) @ (x - 1), x - 1), True, Reals(2))


class Seen(Knowledge):
    count = 0

    def see(self, state):
        self.count += 1


def scripted(name, length, applies=lambda seen: True):
    """A route that yields its name, and applies according to the number of states so far."""
    return Route(name, lambda *_: iter(name * length), lambda s: applies(s.about(Seen).count))


def turns(*table):
    with connect(BOWL, None, None) as (oracle, x, y):
        situation = Situation(oracle, oracle.state(x, y), None, Log([]))
        return "".join(islice(nested_round(table, situation), 30))


def test_each_row_that_applies_has_one_turn_in_order():
    assert turns(scripted("a", 2), scripted("b", 1, lambda _: False), scripted("c", 3)) == "aaccc"


def test_an_earlier_row_cuts_in_and_the_interrupted_one_keeps_its_place():
    assert turns(scripted("a", 1, lambda seen: seen >= 2), scripted("b", 3)) == "bbabbb"


def test_a_row_that_no_longer_applies_may_come_back():
    assert turns(scripted("a", 1, lambda seen: seen in (1, 4)), scripted("b", 3)) == "babbabbb"


def test_a_test_that_meets_an_undefined_point_is_not_repeated():
    asked = []

    def undefined(seen):
        asked.append(seen)
        raise NonFiniteError("here")

    assert turns(scripted("a", 1, undefined), scripted("b", 3)) == "bbb" and asked == [0]


def with_first(states, **more):
    first = Route("first", states, lambda _: True, **more)
    return replace(AUTO, minimization=[first, L_BFGS])


def test_a_route_that_works_without_yielding_gives_way():
    def busy(situation, start):
        while True:
            spend()
        yield start

    result = solve(BOWL, method=with_first(busy))
    assert result.success and result.routes == ("first", "l-bfgs") and result.source == "l-bfgs"


def test_patience_is_counted_from_the_last_halving():
    def halving(situation, start):
        for k in count(1):
            spend(90)
            yield situation.oracle.state(1 - np.full(2, 0.4**k), start.y)

    assert solve(BOWL, tol=1e-9, method=with_first(halving, patience=100)).routes == ("first",)


def test_the_next_route_does_not_start_where_a_guess_has_blown_up():
    def wild(situation, start):
        for k in count(1):
            yield situation.oracle.state(np.full(2, -(100.0**k)), start.y)

    result = solve(BOWL, method=with_first(wild), keep_points=True)
    first = next(record for record in result.history if record.source == "l-bfgs")
    assert result.success and np.abs(first.x).max() < 2


def test_a_route_that_meets_an_undefined_point_ends_only_its_turn():
    def undefined(situation, start):
        raise NonFiniteError("here")

    assert solve(BOWL, method=with_first(undefined)).x == pytest.approx([1, 1])

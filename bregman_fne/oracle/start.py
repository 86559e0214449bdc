"""The first state of a run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain

import numpy as np

from geometries import ConvexSet
from geometries.programs import UnsolvedError, inner_point
from geometries.toolkit.deadline import if_there_is_time
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.sampling import extent, nearby

from ..engines.arguments import feasible
from .base import Oracle
from .caller import Answer
from .state import State

# Inner points are sought at these multiples of the set's extent, in turn.
_DISTANCES = (1.0, 1e-2, 1e2)
# The mean of this many random points is likely to be off every face.
_AVERAGED = 8


@contextmanager
def at_start() -> Iterator[None]:
    """Work at the user's own point: NumPy is silenced, and a NaN cannot be backed off from."""
    try:
        with np.errstate(all="ignore"):
            yield
    except UnsolvedError:
        raise
    except NonFiniteError as error:
        raise NonFiniteError(
            f"{error}. This is at the starting point: check the function, or start where it is "
            "defined. If an infinite cost forbids an entry, make it finite and let the set fix "
            "that entry, as TransportPolytope's allowed= does"
        ) from None


def _inner_points(domain: ConvexSet, z: Vector) -> Iterator[Vector]:
    """Points off the faces that `z` is on: along the diagonal, at random, and by a program."""
    rng = np.random.default_rng(0)
    for multiple in _DISTANCES:
        distance = multiple * extent(domain, z)
        above, below = domain.project(z + distance), domain.project(z - distance)
        yield (z + above + below) / 3
        yield 0.5 * (z + above)
        yield np.mean([nearby(domain, z, distance, rng) for _ in range(_AVERAGED)], axis=0)
    if form := domain.linear_form():
        yield domain.project(inner_point(form))


def where_defined(oracle: Oracle, x: Vector, attempt: Callable[[Vector], Answer]) -> Answer:
    """`attempt` at the feasible point nearest to `x`.

    If the library chose `x` and the functions are undefined there, it looks farther inside.
    """
    if not oracle.start_was_chosen:
        return attempt(feasible(oracle.X.domain, x))
    # That start misses the set by rounding at most.
    with if_there_is_time():
        x = feasible(oracle.X.domain, x)
    for point in chain([x], _inner_points(oracle.X.domain, x)):
        with suppress(NonFiniteError), oracle.caller.tentatively():
            return attempt(point)
    return attempt(x)


def first_state(oracle: Oracle, x: Vector, y: Vector) -> State:
    """The state at the start, at which the value is defined too."""

    def with_y(y: Vector) -> State:
        def attempt(x: Vector) -> State:
            state = oracle.state(x, y)
            oracle.require_defined(state)
            return state

        return where_defined(oracle, x, attempt)

    if oracle.Y is None:
        return with_y(y)
    y = feasible(oracle.Y.domain, y)
    if oracle.y_was_chosen and not oracle.linear_in_y:
        for point in chain([y], _inner_points(oracle.Y.domain, y)):
            with suppress(NonFiniteError), oracle.caller.tentatively():
                return with_y(point)
    return with_y(y)

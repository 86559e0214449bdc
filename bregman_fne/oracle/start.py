"""The first state of a run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain

import numpy as np

from geometries import ConvexSet
from geometries.toolkit.inputs import NonFiniteError, Vector
from geometries.toolkit.sampling import extent, nearby

from ..engines.arguments import feasible
from .base import Answer, Oracle, State

# Points whose mean is taken to find one that is off every face.
_AVERAGED = 8


@contextmanager
def at_start() -> Iterator[None]:
    """Work at the user's own point: NumPy is silenced, and a NaN cannot be backed off from."""
    try:
        with np.errstate(all="ignore"):
            yield
    except NonFiniteError as error:
        raise NonFiniteError(
            f"{error}. This is at the starting point: check the function, or start where it is "
            "defined"
        ) from None


def _inner_points(domain: ConvexSet, z: Vector) -> Iterator[Vector]:
    """Points off the faces that `z` is on: level ones first, then random ones."""
    rng, reach = np.random.default_rng(0), extent(domain, z)
    for share in (1.0, 1e-2, 1e2):
        above, below = (domain.project(z + sign * share * reach) for sign in (1, -1))
        yield (z + above + below) / 3
        yield 0.5 * (z + above)
        yield np.mean([nearby(domain, z, share * reach, rng) for _ in range(_AVERAGED)], axis=0)


def where_defined(oracle: Oracle, x: Vector, attempt: Callable[[Vector], Answer]) -> Answer:
    """`attempt` at the feasible point nearest to `x`.

    If the library chose `x` and the functions are undefined there, it looks farther inside.
    """
    x = feasible(oracle.X.domain, x)
    if oracle.chose_start:
        for point in chain([x], _inner_points(oracle.X.domain, x)):
            with suppress(NonFiniteError), oracle.tentatively():
                return attempt(point)
    return attempt(x)


def first_state(oracle: Oracle, x: Vector, y: Vector) -> State:
    """The state at the start, at which the value is defined too."""
    y = y if oracle.Y is None else feasible(oracle.Y.domain, y)

    def attempt(x: Vector) -> State:
        oracle.require_defined(state := oracle.state(x, y))
        return state

    return where_defined(oracle, x, attempt)

"""The constants of a ready-made problem, which are computed only when they are asked for."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

from .by_norm import ByNorm
from .source import Problem, Source

Constants = TypeVar("Constants")


@dataclass(frozen=True)
class Deferred:
    """What `source` says of players in the named `norms`: one for a minimisation, or two."""

    source: Source
    norms: tuple[str, ...]

    def get(self, exact: bool = True) -> Any:
        found = self.source.constants(*self.norms) if exact else self.source.bounds(*self.norms)
        return found if found is None or len(self.norms) == 2 else found.xx


class OnDemand(Generic[Constants]):
    """A dataclass field, None by default, that gives the value of a `Deferred` or a `ByNorm`."""

    def __get__(self, problem: Any, kind: type | None = None) -> Constants | None:
        held = None if problem is None else as_held(problem)
        if isinstance(held, ByNorm):
            held = problem._stated_in_own_norms(held)
        found: Constants | None = held.get() if isinstance(held, Deferred) else held
        return found

    def __set__(
        self, problem: object, value: Constants | Mapping[Any, Constants] | Deferred | ByNorm | None
    ) -> None:
        vars(problem)["lipschitz"] = value


def as_held(problem: object) -> Any:
    """A problem's `lipschitz`, without asking for it."""
    return vars(problem)["lipschitz"]


def changed(problem: Problem, **changes: Any) -> Problem:
    """A checked copy with these `changes`. Constants that are deferred stay so."""
    twin: Any = copy.copy(problem)
    vars(twin).update(changes)
    twin.__post_init__()
    return cast(Problem, twin)


def with_cheap_constants(problem: Problem) -> Problem:
    """`problem` with upper bounds for deferred constants, for a run that does not step by them.

    A bound costs one pass over the data, and only makes the measures stricter.
    """
    held = as_held(problem)
    if isinstance(held, Deferred):
        return changed(problem, lipschitz=held.get(exact=False))
    return problem

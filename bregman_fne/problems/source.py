"""What the maker of a problem knows beyond its functions."""

from collections.abc import Callable
from typing import Any, Protocol, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from geometries import ConvexSet
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS

from .forms import Form
from .lipschitz import Lipschitz

Function: TypeAlias = Callable[..., Any]
Owner = TypeVar("Owner")
Problem = TypeVar("Problem", bound="Posed")


class Source:
    """An object whose methods are all of a problem's functions: a model, or a ready-made problem.

    A problem finds its source through those functions. One that is rebuilt with any function
    replaced has none, and so cannot inherit knowledge that has become false.
    """

    # The data, if F is a function of matrix @ x.
    matrix: Any = None

    @property
    def precision(self) -> float:
        """The relative rounding error of the float type in which the functions compute."""
        return EPS

    @property
    def passes(self) -> float | None:
        """Those that this run has made over the data, if that comes in batches."""
        return None

    @property
    def in_series(self) -> bool:
        """Whether each run starts where the last ended, on a problem that has changed a little."""
        return False

    @property
    def has_constants(self) -> bool:
        return type(self).constants is not Source.constants

    def constants(self, *norms: str) -> Lipschitz | None:
        """Constants for players measured in the named norms, if tighter than conversion gives."""
        return None

    def bounds(self, *norms: str) -> Lipschitz | None:
        """Constants that may be larger than `constants`, if that makes them much cheaper."""
        return self.constants(*norms)

    def for_run(self, domain: ConvexSet, x0: Any, name: str) -> tuple[Self, Form, Any]:
        """The source that one run from `x0` uses, the form of x, and the start."""
        return self, Form.of_start(x0, domain, name), x0

    def for_series(self) -> Self:
        """The source for runs in a row, between which the data does not change."""
        return self

    @property
    def can_be_restricted(self) -> bool:
        return False

    def restricted(self, entries: NDArray[np.intp]) -> Self:
        """The source in these entries of x when the others are zero, if it `can_be_restricted`."""
        raise NotImplementedError

    def hessian(self, x: Vector) -> Vector | None:
        """An estimate at `x`, a point just asked about, from `matrix`. Nobody may change it."""
        return None

    def close(self) -> None:
        """Undo what a run has left behind."""


def owner(kind: type[Owner], *functions: object) -> Owner | None:
    """The `kind` of object of which all `functions` are methods, if there is one."""
    first, *others = (getattr(function, "__self__", None) for function in functions)
    return first if isinstance(first, kind) and all(first is other for other in others) else None


class Posed(Protocol):
    """A problem, as far as its source is concerned."""

    def _functions(self) -> dict[str, Function]:
        """The functions that its maker was given, by name."""

    def _with_functions(self, functions: dict[str, Function]) -> Self: ...


def source_of(problem: Posed) -> Source:
    """The problem's source, or one that knows nothing."""
    return owner(Source, *problem._functions().values()) or Source()


def posed_on(source: Source, problem: Problem) -> Problem:
    """`problem` with the same methods of `source` for its functions, if it has such methods."""
    functions = problem._functions()
    if (old := owner(Source, *functions.values())) is None or old is source:
        return problem
    return problem._with_functions({k: getattr(source, f.__name__) for k, f in functions.items()})

"""What the maker of a problem knows beyond its functions."""

from collections.abc import Callable
from typing import Any, Self, TypeAlias, TypeVar

from geometries import ConvexSet

from .forms import Form
from .lipschitz import Lipschitz

Function: TypeAlias = Callable[..., Any]
Owner = TypeVar("Owner")


class Source:
    """An object whose methods are all of a problem's functions: a model, or a ready-made problem.

    A problem finds its source through those functions. One that is rebuilt with any function
    replaced has none, and so cannot inherit knowledge that has become false.
    """

    def constants(self, *norms: str) -> Lipschitz | None:
        """Constants for players measured in the named norms, if tighter than conversion gives."""
        return None

    def for_run(self, domain: ConvexSet, x0: Any, name: str) -> tuple[Self, Form, Any]:
        """The source that one run from `x0` uses, the form of x, and the start."""
        return self, Form.of_start(x0, domain, name), x0


def owner(kind: type[Owner], *functions: object) -> Owner | None:
    """The `kind` of object of which all `functions` are methods, if there is one."""
    first, *others = (getattr(function, "__self__", None) for function in functions)
    return first if isinstance(first, kind) and all(first is other for other in others) else None


def rebound(function: Any, source: Source) -> Any:
    """The same method of another `source`. What is no method stays as it is."""
    return getattr(source, function.__name__) if callable(function) else function

"""Plain minimisation problems."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from geometries.toolkit.inputs import as_positive

from ..engines.arguments import as_geometry, require_callable
from .forms import Form
from .lipschitz import Lipschitz
from .players import Choice, Stored, constants_in, geometry_on
from .source import Function, Source, owner, rebound


@dataclass(frozen=True, eq=False)
class Minimization:
    """min over x of a smooth f: the arguments of `minimize`, held for `solve` and `compare`.

    Parameters
    ----------
    value
        `value(x)` returns f(x). It may be None.
    grad
        `grad(x)` returns the gradient. True means that `value` returns the pair (f, gradient), so
        that shared work is done once.
    x
        The geometry; a bare set means Euclidean.
    lipschitz
        The gradient's Lipschitz constant in that geometry's norm, if known.
    """

    value: Function | None
    grad: Function | Literal[True]
    x: Stored
    lipschitz: float | None = None

    def __post_init__(self) -> None:
        require_callable(self.value, "value", optional=self.grad is not True)
        if self.grad is not True:
            require_callable(self.grad, "grad (or True, if value returns the gradient too)")
        if self.lipschitz is not None:
            constant = as_positive(self.lipschitz, "lipschitz", or_zero=True)
            object.__setattr__(self, "lipschitz", constant)
        object.__setattr__(self, "x", as_geometry(self.x, "geometry"))

    def with_geometry(self, x: Choice | None = None) -> "Minimization":
        """The same problem in another geometry, with its constant converted or dropped."""
        new = self.x if x is None else geometry_on(self.x.domain, x, "x")
        stated = Lipschitz(self.lipschitz)
        constants = constants_in((new, None), (self.x, None), stated, self._source())
        return replace(self, x=new, lipschitz=constants.xx if constants else None)

    def _source(self) -> Source | None:
        return owner(Source, *filter(callable, (self.value, self.grad)))


def for_run(problem: Minimization, x0: Any, name: str) -> tuple[Minimization, Form, Any]:
    """The problem as one run from `x0` uses it, the form of x, and the start."""
    old = problem._source() or Source()
    new, form, start = old.for_run(problem.x.domain, x0, name)
    if new is not old:
        problem = replace(
            problem, value=rebound(problem.value, new), grad=rebound(problem.grad, new)
        )
    return problem, form, start

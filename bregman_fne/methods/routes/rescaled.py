"""Any route, in variables whose units have been evened out, or whose data has been centred."""

from collections.abc import Iterator

from ...oracle.base import Oracle, State
from ...oracle.view import View
from ...probes.traits import Traits
from ..task import Method, Task


def rescaled(method: Method, oracle: Oracle, start: State, task: Task) -> Iterator[State]:
    """The states of `method`."""
    variables = task.traits.centred or task.traits.units
    assert variables
    Y = oracle.balanced(start.x, start.y, variables.units) or (oracle.Y and task.traits.Y)
    view = View(oracle, variables, Y, start)
    task.traits.set_aside(0)

    def tol() -> tuple[float, float]:
        return task.tol()[0] * variables.units.min(), task.tol()[1]

    traits = Traits(view, view.start, False, False, {})
    return map(view.inner_state, method(view, view.start, Task(traits, task.options, tol)))

"""Open a problem for one run: build its oracle, and read the start."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

import numpy as np

from geometries import Geometry
from geometries.toolkit.deadline import if_there_is_time
from geometries.toolkit.inputs import NonFiniteError, Vector, as_vector

from ..engines.arguments import center_of, feasible
from ..problems.constraints import Constraint
from ..problems.forms import Form
from ..problems.min_max import MinMax, pieces_of
from ..problems.minimization import Minimization
from ..problems.shapes import require_fit
from ..problems.source import Problem as Part
from ..problems.source import Source, owner, posed_on, source_of
from .base import Oracle
from .caller import Caller
from .forms import UserForms
from .kinds import MinimizationOracle, MinMaxOracle, WorstCaseOracle
from .lagrangian import Lagrangian
from .start import at_start, where_defined
from .state import NO_Y


def as_problem(problem: object) -> MinMax | Minimization:
    if not isinstance(problem, MinMax | Minimization):
        raise TypeError(f"problem must be a MinMax or a Minimization, got {problem!r:.60}")
    return problem


@contextmanager
def connect(
    problem: object, x0: Any, y0: Any, names: tuple[str, str] = ("x0", "y0")
) -> Iterator[tuple[Oracle, Vector, Vector]]:
    """The problem's oracle for one run, and the two starts as flat vectors, not yet projected.

    A missing start is the centre of its geometry. Errors call the starts by their `names`.
    """
    problem = as_problem(problem)
    domain, caller = problem.x.domain, Caller()
    with ExitStack() as stack:

        def for_this_run(part: Part) -> tuple[Part, Form, Any]:
            """`part` on a source of this run's own, with the form of x and the start."""
            source, form, start = source_of(part).for_run(domain, x0, names[0])
            stack.enter_context(closing(source))
            caller.precision = max(caller.precision, source.precision)
            return posed_on(source, part), form, start

        posed, x_form, start = for_this_run(problem)
        oracle = _oracle_of(posed, caller, UserForms(x_form))
        oracle.start_was_chosen = start is None
        oracle.sampler = posed.sample
        if posed.sample and owner(Source, posed.sample) is source_of(problem):
            oracle.sampler = getattr(oracle.source, posed.sample.__name__)
        x = _centre_in_time(oracle.X) if start is None else x_form.flatten(start, names[0])
        require_fit(x_form.layout("x"), domain, oracle.penalties[0])
        if isinstance(oracle, WorstCaseOracle) and oracle.Y is None:
            if y0 is not None:
                as_vector(y0, None, names[1])
            x = feasible(domain, x)
            _count_losses(oracle, x)
        y = _read_y(oracle, y0, names[1])
        if problem.constraints:
            constraints = tuple(
                for_this_run(c)[0] if owner(Source, c.function) else c for c in problem.constraints
            )
            oracle, x, y = _constrained(oracle, constraints, x, y)
        yield oracle, x, y


def _centre_in_time(geometry: Geometry) -> Vector:
    """The centre; or any point of the set, if the centre would outlast the run."""
    with if_there_is_time():
        return center_of(geometry)
    return geometry.domain.support_point(np.zeros(geometry.domain.dim))


def _oracle_of(problem: MinMax | Minimization, caller: Caller, forms: UserForms) -> Oracle:
    if isinstance(problem, Minimization):
        return MinimizationOracle(problem, caller, forms)
    if pieces := pieces_of(problem):
        return WorstCaseOracle(problem, pieces, caller, forms)
    return MinMaxOracle(problem, caller, forms)


def _count_losses(oracle: WorstCaseOracle, x: Vector) -> None:
    """Call the losses to learn their number. They need not be finite to show it."""
    with np.errstate(all="ignore"), suppress(NonFiniteError), oracle.caller.tentatively():
        oracle.losses(x)
    if oracle.Y is None:
        with at_start():
            oracle.losses(x)


def _read_y(oracle: Oracle, y0: Any, name: str) -> Vector:
    """The start for y as a flat vector. From now on the functions receive y in its form."""
    if oracle.Y is None:
        if y0 is not None:
            raise ValueError(f"{name} was given, but a minimisation has no y; leave it out")
        return NO_Y
    domain = oracle.Y.domain
    form = Form.of_start(y0, domain, name)
    oracle.forms.y, oracle.forms.y_size = form, domain.dim
    oracle.y_was_chosen = y0 is None
    y = _centre_in_time(oracle.Y) if y0 is None else form.flatten(y0, name)
    require_fit(form.layout("y"), domain, oracle.penalties[1])
    return y


def _constrained(
    unconstrained: Oracle, constraints: tuple[Constraint, ...], x: Vector, y: Vector
) -> tuple[Oracle, Vector, Vector]:
    if unconstrained.Y is not None:
        y = feasible(unconstrained.Y.domain, y)
    with at_start():
        oracle, x = where_defined(
            unconstrained, x, lambda x: (Lagrangian(unconstrained, constraints, x, y), x)
        )
    return oracle, x, oracle.with_multipliers(y)

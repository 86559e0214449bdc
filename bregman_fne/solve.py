"""`solve` and `minimize`: check the input, pick a method, and drive it."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from geometries import Penalty
from geometries.toolkit.deadline import measuring_until

from .auto.route import Policy
from .certificate import measure_constants, moreau_constant
from .engines.arguments import Player, as_geometry, is_bounds
from .methods.adapter import OwnMethod
from .methods.catalogue import Named
from .methods.task import Tolerance
from .oracle.base import Oracle
from .oracle.connect import as_problem, connect
from .problems.autodiff.jax_modes import refusing_traces
from .problems.bounds import as_box, within
from .problems.deferred import with_cheap_constants
from .problems.min_max import MinMax
from .problems.minimization import Minimization
from .problems.source import Function, Problem
from .result import Record, Result
from .run.criteria import DEFAULT_TOL
from .run.settings import MAX_CALLS, Settings
from .searches import find_method, search_for


def solve(
    problem: MinMax | Minimization,
    x0: Any = None,
    y0: Any = None,
    tol: Tolerance | None = None,
    method: str | OwnMethod = "auto",
    max_calls: int | None = MAX_CALLS,
    max_time: float | None = None,
    callback: Callable[[Record], Any] | None = None,
    progress: bool = False,
    *,
    criterion: Literal["nash", "gap", "moreau", "bregman"] = "nash",
    keep_points: bool = False,
    measures: bool | None = None,
    bounds: Any = None,
    **options: Any,
) -> Result:
    """Find a certified first-order Nash equilibrium.

    Parameters
    ----------
    problem
        A `MinMax`, or a `Minimization`, for which see `minimize`.
    x0, y0
        The start; by default the centre of each geometry. It is projected onto the sets. A matrix
        is passed to the problem's functions, and returned, in its shape. An earlier `Result` as
        `x0` resumes from its x, y and multipliers.
    tol
        The bound on the Euclidean strong measures: a number, or (eps_x, eps_y). By default it
        follows the problem's own units, and is 1e-6 or less unless rounding forbids; the
        certificate records it. For "theory", and with any other `criterion`, it is 1e-6.
    method
        "auto", "quasi-newton", "adaptive" or "theory"; the baselines "gda", "optimistic",
        "popov", "smoothed-gda", "perturbed-smoothed-gda", "tiada", "mirror-prox", "multistep" and
        "prox-diag"; or a generator of your own, called as `method(oracle, x, y, **options)` with a
        `MethodOracle`.
    max_calls, max_time
        Budgets in calls of the problem's functions and in seconds. The first is never exceeded.
    callback
        Called with a `Record` for each judged point. Returning True stops the run at that point.
    progress
        Show a tqdm bar with the residual.
    criterion
        With "gap", `tol` bounds `gap_x + gap_y`, and both sets must be bounded.
        With "moreau", `tol` bounds the gradient of the primal function's Moreau envelope: it is
        turned into the (eps_x, eps_y) that make `certificate.moreau_bound <= tol`.
        With "bregman", `tol` bounds `bregman_x` and `bregman_y`, the paper's measures in the
        players' own geometries, at the certificate's `L_x` and `L_y`. They are weaker than the
        default's near a boundary.
    keep_points
        Keep x and y in the history.
    measures
        Record gaps, Bregman measures and values for plots. By default, for your own method only.
    bounds
        On x, as in SciPy. They become part of its set if that is a box, and else constraints.
    **options
        For "theory": `gap`, a bound on the initial primal gap (needed if x is unbounded),
        `strong_concavity`, and `early_stop`, which ends each loop as soon as is proven safe, and
        admits any strongly convex geometry and penalties.
        For the single-loop baselines: `steps=(step_x, step_y)`. The manual
        lists the rest. Those of your own method go to it as they are.

    Returns
    -------
    Result
        The best point found. An exception from a function, or Ctrl-C, passes through with that
        result as its `partial_result`.

    Examples
    --------
    >>> import numpy as np
    >>> from geometries import Reals
    >>> towns = np.array([[0.0, 0.0], [4.0, 0.0], [2.0, 1.0]])
    >>> problem = MinMax.worst_case(
    ...     lambda x: ((x - towns) ** 2).sum(axis=1), jacobian=lambda x: 2 * (x - towns), x=Reals(2)
    ... )
    >>> result = solve(problem)
    >>> result.success, round(result.fun, 5)
    (True, 4.0)
    """
    measures = callable(method) if measures is None else measures
    settings = Settings.checked(
        tol, max_calls, max_time, callback, progress, keep_points, criterion, measures, **options
    )
    if bounds is not None:
        problem = within(as_problem(problem), bounds)
    with refusing_traces():
        return solve_with(settings, problem, x0, y0, method)


def solve_with(
    settings: Settings,
    problem: MinMax | Minimization,
    x0: Any,
    y0: Any,
    method: str | OwnMethod,
    multipliers: Any = None,
) -> Result:
    """`solve`, for settings that have been checked, and from these `multipliers` if any."""
    started = time.perf_counter()
    chosen = find_method(problem, method)
    settings = replace(settings, options=chosen.checked_options(settings.options))
    if settings.tol is None and settings.criterion != "nash":
        settings = replace(settings, tol=(DEFAULT_TOL, DEFAULT_TOL))
    problem = with_constants_for(as_problem(problem), chosen, settings.criterion)
    earlier = x0 if isinstance(x0, Result) else None
    if earlier is not None:
        if earlier.x is None:
            raise ValueError("x0 is the result of a run that failed before its start; give a point")
        x0, y0 = earlier.x, earlier.y if y0 is None else y0
        multipliers = earlier.multipliers
    end = started + settings.max_time
    with measuring_until(end), connect(problem, x0, y0) as (oracle, x, y):
        if multipliers:
            y = oracle.with_multipliers(y, multipliers)
        if settings.criterion == "moreau":
            oracle.constant_check.is_relied_on = True
            settings = replace(settings, tol=_moreau_tolerances(oracle, settings))
        settings = settings.for_constants(oracle.lipschitz)
        return search_for(oracle, chosen, settings, started).run(x, y)


def with_constants_for(problem: Problem, method: Named, criterion: str) -> Problem:
    """`problem`, with cheap bounds for its deferred constants if nothing needs the exact ones."""
    if isinstance(method, Policy) and criterion != "moreau":
        return with_cheap_constants(problem)
    return problem


def _moreau_tolerances(oracle: Oracle, settings: Settings) -> tuple[float, float]:
    """Tolerances under which 4 S_x² and 8 L gap_y are each at most eps² / 2."""
    eps, L = min(settings.tol or ()), moreau_constant(oracle)
    if L is None:
        raise ValueError(
            'criterion="moreau" needs the constant that defines the envelope: give the problem '
            "lipschitz=Lipschitz(xx=...), and x a geometry in the l2 or l1 norm"
        )
    L_x, L_y = measure_constants(oracle, settings.judged_by)
    # S grows no faster than sqrt(L), and gap_y <= 2 R S_y + S_y² / (2 L_y).
    gap, R = eps * eps / (16 * L), 0.0 if oracle.Y is None else oracle.Y.domain.circumradius()
    if math.inf == R or oracle.penalties[1]:
        raise ValueError('criterion="moreau" needs a bounded set for y, and no penalty on it')
    return eps * math.sqrt(min(L_x / L, 1.0) / 8), gap / (R + math.sqrt(R * R + gap / (2 * L_y)))


def minimize(
    value: Function | None,
    grad: Function | Literal[True],
    geometry: Player | None,
    x0: Any = None,
    tol: float | None = None,
    method: str | OwnMethod = "auto",
    max_calls: int | None = MAX_CALLS,
    max_time: float | None = None,
    callback: Callable[[Record], Any] | None = None,
    progress: bool = False,
    *,
    lipschitz: float | None = None,
    penalty: Penalty | None = None,
    constraints: Any = (),
    relative_smoothness: float | None = None,
    keep_points: bool = False,
    bounds: Any = None,
    **options: Any,
) -> Result:
    """Find a certified stationary point of a smooth function.

    The arguments that are not described here are those of `solve`.

    Parameters
    ----------
    value, grad
        Each is called as `f(x)`. `value` may be None. With `grad=True`, `value` returns the pair
        (value, gradient), which counts as one call.
    geometry
        The geometry; a bare set or SciPy's `Bounds` means Euclidean. None leaves it to `bounds`.
    method
        "auto", "quasi-newton", "fgm", "restart", "proximal-point", "steepest", "bregman-gradient"
        or "accelerated-bregman". All step in `geometry`; "auto" may also step on faces.
        Or a generator of your own, called as `method(oracle, x, **options)`.
    lipschitz
        The gradient's Lipschitz constant in the geometry's norm. Without it, it is estimated.
    penalty
        A term such as `L1(0.1)` that is added to the value, and taken by its prox.
    constraints
        One or a list of SciPy's `LinearConstraint`, `NonlinearConstraint` and dict, with a `jac`.
        The problem is then min-max in its multipliers, and `method` is one of those of `solve`.
    relative_smoothness
        For the last two methods: an L for which L * omega - f is convex. Without it, it is found.
    **options
        For "restart" with `lipschitz`: `strong_convexity` runs Algorithm 2, and `radius`, a bound
        on the distance to a minimiser, runs the regularised search. Otherwise, and in a geometry
        that cannot be re-centred, restarts are adaptive. For "proximal-point": `recenter=True`
        uses the squared norm in place of the divergence.

    Returns
    -------
    Result
        The best point found, as from `solve`.

    Examples
    --------
    >>> from geometries import L1Ball
    >>> target = [3.0, 1.5, 0.5]
    >>> minimize(None, lambda x: x - target, L1Ball(3, radius=2)).x.round(4)
    array([1.75, 0.25, 0.  ])
    """
    start = x0.x if isinstance(x0, Result) else x0
    if geometry is None and bounds is not None:
        geometry, bounds = as_box(bounds, None if start is None else np.size(start)), None
    elif is_bounds(geometry):
        geometry = as_geometry(geometry, "geometry", np.size(start))
    problem = Minimization(
        value, grad, geometry, lipschitz, penalty=penalty, constraints=constraints
    )
    if relative_smoothness is not None:
        options["relative_smoothness"] = relative_smoothness
    return solve(
        problem, x0, None, tol, method, max_calls, max_time, callback, progress,
        keep_points=keep_points, bounds=bounds, **options,
    )  # fmt: skip

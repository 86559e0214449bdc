"""What a run returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .certificate import Certificate
from .display import brief, html_table
from .plotting.curves import View
from .plotting.runs import plot_run
from .trace import Record as Record
from .trace import records_of, row_of, trace_of

# What each status means, and what to try.
ADVICE = {
    "converged": "The strong measures are within tol.",
    "max_calls": "The budget of calls ran out. Raise max_calls or loosen tol; to resume, pass "
    "this result as x0.",
    "max_time": "The time ran out. Raise max_time or loosen tol; to resume, pass this result as "
    "x0.",
    "max_iterations": "The experiment ran all its iterations.",
    "callback": "The callback stopped the run. To resume, pass this result as x0.",
    "interrupted": "An exception ended the run. To resume, pass this result as x0.",
    "rounding": "tol is below what rounding allows for this problem. Loosen tol, or rescale and "
    "centre the variables.",
    "ill_conditioned": "The gradient is small, but a gap or a lower point shows that this is not "
    "yet a solution, and the method cannot get there. Centre any column of data that is nearly "
    "constant, such as a time stamp, or use an orthogonal basis; or state tol.",
    "low_precision": "The functions seem to compute in float32 or less, which allows no more "
    "accuracy. Loosen tol or leave it out; or use float64, as by .double() on a model and its "
    "data.",
    "not_smooth": "The gradients jump between very close points, so F is not smooth. Write a max "
    "or an absolute value with worst_case, and replace a ReLU by a smooth activation.",
    "not_deterministic": "A function is not deterministic: it answers differently at the same "
    "point. Use all the data or one fixed batch, and call eval() on a model with dropout.",
    "unbounded": "The value falls without end along a ray of feasible points. Bound x's set or add "
    "a penalty.",
    "diverged": "The iterates and their gradients have blown up, though no ray was found along "
    "which the value falls without end. If you gave steps, shorten them; else rescale the "
    "variables, or bound x's set.",
    "infeasible": "The constraints cannot be met near this point, where their violation is least. "
    "Relax them; if they are not convex, another start may succeed.",
    "not_concave": "F is not concave in y here. If it should be, check grad_y with check_problem. "
    "If it is only slightly convex, subtract w |y - y0|² / 2 from it, with y0 this y and w above "
    "the curvature shown, resume from this point, and repeat until y settles.",
    "not_linear": "linear_in_y=True is false: grad_y depends on y. Set it to False.",
    "wrong_gradient": "A gradient disagrees with the value. Correct it; check_problem can help.",
    "lipschitz_too_small": "A stated Lipschitz constant is too small. Raise it or leave it out; "
    "check_problem estimates them.",
    "non_finite": "A function returns NaN or infinity where the iterates lead. If it takes "
    "logarithms of weights, give their set the Entropy geometry, which stays off the boundary; "
    "else shrink the set to where F is smooth. If you gave steps, shorten them.",
    "schedule_exhausted": "The theorem's schedule ended without a certificate, so one of its "
    "assumptions is false. Raise gap, and try check_problem.",
    "method_ended": "The method ended before it reached a solution. Let it loop without end: the "
    "run stops it.",
    "method_failed": "The method broke the protocol. It must call the oracle, and yield finite "
    "points of the start's size.",
    "stalled": "No step makes progress, probably because of rounding or poor scaling. Loosen tol, "
    "rescale the variables, or try check_problem.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best point of a run.

    Attributes
    ----------
    x, y
        The point, in the form of the start. y is None in a minimisation.
    fun
        F at the point, with its penalties; None if the problem has no `value`.
    success
        Whether the Euclidean strong measures at the point are within the certificate's tolerances.
        With `criterion="gap"`, whether the two gaps sum to at most `tol`; with "bregman", whether
        the measures in the players' own geometries are.
    status, message
        Why the run ended, as one word such as "converged" or "max_calls", and with what to try.
    method
        The family of the method that ran. If a fallback took a turn, or a geometry was set aside,
        that follows after a "+".
    routes
        The true names of all that ran: the method, or the routes of "auto" in the order of their
        first turns, and any wrapper that contributed a point, such as "polish".
    source
        Which of the `routes` made the returned point, or "start". Each `Record` has one too.
    calls, time
        Calls of the user's functions, and seconds.
    trace
        A dict of arrays, which `pandas.DataFrame` takes, with a row for each judged point and NaN
        for what was not measured there. `history` shows each row as a `Record`.
    certificate
        The measures at the point.
    multipliers
        An array m for each constraint c, in the Lagrangian F + <m, c(x)>: positive where an upper
        bound holds x back, and negative where a lower bound does.
    violation
        The most by which any constraint is missed. With `success` it is within `tol_y`.
    judging_calls
        How many of the `calls` were made only to judge points, and not by the method.
    passes
        Those over the data, if the problem has `data`. A batch counts by its share of the samples.
    constants
        Those that a named method has used, such as its L.
    is_experiment
        Whether it comes from `experiment`, so that its trace has a row for every point.

    Examples
    --------
    >>> from bregman_fne import minimize
    >>> from geometries import Reals
    >>> result = minimize(None, lambda x: x - 3, Reals(1))
    >>> result.status, result.x.round(6)
    ('converged', array([3.]))
    """

    x: Any
    y: Any
    fun: float | None
    success: bool
    status: str
    message: str
    method: str
    calls: int
    time: float
    trace: dict[str, Any]
    certificate: Certificate
    multipliers: Sequence[Any] = ()
    violation: float = 0.0
    judging_calls: int = 0
    routes: tuple[str, ...] = ()
    source: str = ""
    constants: Mapping[str, Any] | None = None
    passes: float | None = None
    is_experiment: bool = False

    @property
    def own_calls(self) -> int:
        """The calls that the method itself made."""
        return self.calls - self.judging_calls

    @cached_property
    def history(self) -> list[Record]:
        """The rows of `trace` as records."""
        return records_of(self.trace, self.method)

    def __getstate__(self) -> dict[str, Any]:
        return {name: held for name, held in vars(self).items() if name != "history"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "trace" not in state:
            # Formats 1 to 4 hold the records, and for an experiment its trace beside them.
            trace, records = state.pop("_trace", None), state.pop("history")
            state |= {
                "is_experiment": bool(trace),
                "trace": trace or trace_of(map(row_of, records)),
            }
        vars(self).update(state)

    def plot(
        self,
        against: str = "calls",
        ax: Any = None,
        *,
        show: str = "residual",
        label: str | None = None,
        least: bool | None = None,
        optimum: float | None = None,
    ) -> Any:
        """Plot the run against "calls", "own_calls", "passes" or "time", and return the axes.

        `show` is the least "residual", "weak", "gap" or "bregman" measure so far; or the "value",
        or its "excess" over the last, or over a known `optimum`. `least=False` draws the raw
        measure, as an experiment does by default, which can also show any of its metrics.
        A cross ends a run that did not converge, and a grey line marks the tolerance.
        """
        return plot_run(
            self,
            View(against, show, least, optimum=optimum),
            ax,
            self.method if label is None else label,
        )

    def _rows(self) -> dict[str, str]:
        c = self.certificate
        rows = {"status": f"{self.status}: {self.message}", "method": self.method}
        if self.routes not in ((), (self.method,)):
            rows["routes"] = f"{', '.join(self.routes)} (the point is from {self.source})"
        if self.fun is not None:
            rows["fun"] = f"{self.fun:.10g}"
        for player in "x" if self.y is None and not self.multipliers else "xy":
            strong, L, tol = (getattr(c, f"{name}_{player}") for name in ("strong", "L", "tol"))
            bound = "" if tol is None else f"tol = {tol:.3g}, "
            rows[f"strong_{player}"] = f"{strong:.3g} ({bound}L = {L:.3g})"
        if self.y is not None:
            rows["gap_y"] = f"{c.gap_y:.3g}"
            if self.fun is not None and not self.success:
                rows["worst case"] = f"{self.fun + c.gap_y:.10g} at most at this x (fun + gap_y)"
        if self.multipliers:
            rows["violation"] = f"{self.violation:.3g}"
        rows["calls"] = f"{self.calls:,} in {self.time:.3g} s"
        if self.passes is not None:
            rows["passes"] = f"{self.passes:,.1f}"
        points = {"x": self.x, "y": self.y}
        return rows | {name: brief(z) for name, z in points.items() if z is not None}

    def __repr__(self) -> str:
        lines = (f"{name:>10}: {text}" for name, text in self._rows().items())
        return "\n".join([f"Result(success={self.success})", *lines])

    def _repr_html_(self) -> str:
        return html_table(["Result", f"success={self.success}"], *self._rows().items())

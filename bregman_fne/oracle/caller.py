"""The one place where a user's function is called."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np

from geometries.toolkit.inputs import NonFiniteError, Vector, quiet
from geometries.toolkit.numerics import EPS

from ..problems.source import Function
from .budget import Budget

Answer = TypeVar("Answer")

# How the math module refuses the logarithm of zero, and NumPy and PyTorch a singular matrix.
_UNDEFINED = re.compile("LinAlgError|math domain error|expected a (positive|nonnegative) input")


class Remembered(NamedTuple):
    """A function's last `answer`, and the very arrays at which it was asked.

    The call took these `seconds`. They are None once two callers have the answer.
    """

    x: Vector
    y: Vector
    answer: Any
    seconds: float | None = None


def _apply(function: Function, *arguments: Any) -> Any:
    return function(*arguments)


class Caller:
    """Makes the calls of one run. All the oracles of that run share it.

    Attributes
    ----------
    budget
        It is charged for each call.
    last
        The last answer of each function, by name. Points are recognised by identity, so no solver
        may change an array in place once it has shared it.
    precision
        The relative rounding error of the coarsest float type that the functions are known to
        compute in, or have returned.
    undefined
        How many answers have held a NaN or an infinity.
    as_user
        Applies a function under the user's own settings for NumPy's warnings, which the solvers
        otherwise silence.
    partner, borrowed_seconds
        In an experiment, the method and its measurements each have a caller. A call that one has
        made serves the other too, which is charged for it, and adds up the seconds that it took.
    """

    def __init__(self) -> None:
        self.budget = Budget()
        self.last: dict[str, Remembered] = {}
        self.precision = EPS
        self.undefined = 0
        self.as_user: Callable[..., Any] = np.errstate(**np.geterr())(_apply)
        self.partner: Caller | None = None
        self.seconds_of_last_call = self.borrowed_seconds = 0.0

    def call(self, function: Function, read: Callable[[Any], Answer], *arguments: Any) -> Answer:
        """`read(function(*arguments))`, where `read` checks the answer and copies it."""
        self.budget.charge_call()
        began = time.perf_counter()
        raw = self.as_user(function, *arguments)
        self.seconds_of_last_call = time.perf_counter() - began
        self.note_precision(raw)
        try:
            return read(raw)
        except NonFiniteError:
            self.undefined += 1
            raise

    def borrowed(self, name: str, x: Vector, y: Vector) -> Remembered | None:
        """The partner's answer at an equal point. Each is lent once."""
        if self.partner is None or (lent := self.partner.last.get(name)) is None:
            return None
        if (
            lent.seconds is None
            or lent.x.tobytes() != x.tobytes()
            or lent.y.tobytes() != y.tobytes()
        ):
            return None
        self.budget.charge_call()
        self.borrowed_seconds += lent.seconds
        self.precision = max(self.precision, self.partner.precision)
        self.partner.last[name] = Remembered(lent.x, lent.y, lent.answer)
        return Remembered(x, y, lent.answer)

    def note_precision(self, raw: Any) -> None:
        dtype = getattr(raw, "dtype", None)
        if isinstance(dtype, np.dtype) and dtype.itemsize < 8 and dtype.kind == "f":
            self.precision = max(self.precision, float(np.finfo(dtype).eps))

    @contextmanager
    def tentatively(self) -> Iterator[None]:
        """Ask at a point of the library's choosing, where a function may well be undefined.

        NumPy is silenced, and the other ways of saying "undefined" become NonFiniteError.
        """
        as_user, self.as_user = self.as_user, quiet(_apply)
        try:
            yield
        except (ValueError, RuntimeError, ArithmeticError) as error:
            if isinstance(error, ArithmeticError) or _UNDEFINED.search(repr(error)):
                raise NonFiniteError(f"a function raised {error!r}") from error
            raise
        finally:
            self.as_user = as_user

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Ask `tentatively`, and then remember again the answers that a method is working with."""
        last = dict(self.last)
        try:
            with self.tentatively():
                yield
        finally:
            self.last = last

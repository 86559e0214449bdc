"""What a method of the user's own, or a baseline, may ask of a problem."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geometries import Geometry
from geometries.toolkit.inputs import Vector, as_positive

from ..engines.backtracking import INWARD
from ..engines.composite import prox_pair
from ..engines.work import spend
from ..oracle.base import NOBODY, Oracle, Stop
from ..probes.curvature import guessed_constants, guessed_steps
from ..problems.lipschitz import Lipschitz
from .task import Task


def _same(a: Vector, b: Vector) -> bool:
    return a.dtype == b.dtype and a.shape == b.shape and a.tobytes() == b.tobytes()


class MethodOracle:
    """The first argument of a method. Points and gradients are flat float64 vectors.

    Every answer is a new array, and every argument is copied, so a method may work in place. An
    answer that is not finite raises `NonFiniteError`, which a method may catch to shorten its step.

    Attributes
    ----------
    X, Y : Geometry
        The players' geometries. A minimisation has None for Y. With constraints, F is the
        Lagrangian and y ends with the multipliers.
    lipschitz : Lipschitz
        The constants that the problem states, in those geometries' norms; None where it does not.
    """

    def __init__(self, oracle: Oracle, task: Task, name: str) -> None:
        self._oracle, self._task, self._name = oracle, task, name
        self.X = self._metered(oracle.X)
        self.Y: Any = oracle.Y and self._metered(oracle.Y)
        self.lipschitz = oracle.lipschitz or Lipschitz()
        # Each player's last point, and what has been asked there.
        self._points: list[Vector] = [NOBODY, NOBODY]
        self._asked: set[str] = set()
        # The last ends of each player's prox, with dual points that rounding has not touched.
        self._duals: tuple[list[tuple[Vector, Vector]], ...] = [], []
        self._idle = 0

    @property
    def tol(self) -> tuple[float, float]:
        """The strong measures that x and y should reach."""
        return self._task.tol()

    def grad_x(self, x: ArrayLike, y: ArrayLike) -> Vector:
        """The gradient of F in x, without any penalty."""
        return self._oracle.grad_x(*self._at("grad_x", x, y)).copy()

    def grad_y(self, x: ArrayLike, y: ArrayLike) -> Vector:
        """The gradient of F in y, without any penalty."""
        return self._oracle.grad_y(*self._at("grad_y", x, y)).copy()

    def grad(self, x: ArrayLike) -> Vector:
        """The gradient in a minimisation."""
        return self._oracle.grad_x(*self._at("grad_x", x, None)).copy()

    def value(self, x: ArrayLike, y: ArrayLike | None = None) -> float:
        """F without any penalty. A minimisation has no y."""
        if not self._oracle.has_value:
            raise ValueError(f"method {self._name!r} asks for values; give the problem value=")
        return self._oracle.value(*self._at("value", x, y))

    def prox_x(self, x: ArrayLike, gradient: ArrayLike, step: float) -> Vector:
        """A step down: the u that minimises step · (<gradient, u> + penalty_x(u)) + D(u, x)."""
        return self._prox(0, x, gradient, step)

    def prox_y(self, y: ArrayLike, gradient: ArrayLike, step: float) -> Vector:
        """A step up: the v that maximises step · (<gradient, v> - penalty_y(v)) - D(v, y)."""
        return self._prox(1, y, gradient, step)

    def constants(self, x: ArrayLike, y: ArrayLike | None = None) -> Lipschitz:
        """`lipschitz`, with each missing constant guessed by a few calls near this point."""
        return guessed_constants(self._oracle, *self._at("probe", x, y))

    def steps(self, x: ArrayLike, y: ArrayLike) -> tuple[float, float]:
        """A guess at a step size for each player, by a few calls near this point."""
        return guessed_steps(self._oracle, *self._at("probe", x, y))

    def _metered(self, geometry: Geometry) -> Geometry:
        """A copy whose own `prox` keeps to the run's budgets."""

        def prox(z: ArrayLike, zeta: ArrayLike) -> Vector:
            self._count_idle()
            return geometry.prox(z, zeta)

        twin = copy.copy(geometry)
        vars(twin)["prox"] = prox
        return twin

    def _count_idle(self) -> None:
        spend()
        self._idle += 1
        if not self._oracle.can_afford(self._idle / 100):
            raise Stop("max_calls")

    def _kept(self, player: int, given: Any) -> Vector:
        """A private copy: the same array for the same point, so that calls there share work."""
        if (geometry := self.Y if player else self.X) is None:
            return NOBODY
        if type(given) is np.ndarray and given.size and _same(given, self._points[player]):
            return self._points[player]
        if not _same(z := geometry.domain.to_vector(given, "xy"[player]), self._points[player]):
            self._points[player] = z.copy()
            self._asked.clear()
        return self._points[player]

    def _at(self, question: str, x: Any, y: Any) -> tuple[Vector, Vector]:
        if (y is None) != (self.Y is None):
            wanted = "grad(x) and value(x)" if self.Y is None else "grad_x(x, y) and grad_y(x, y)"
            raise TypeError(f"method {self._name!r} must ask this problem for {wanted}")
        self._task.notes.pop("call", None)
        point = self._kept(0, x), self._kept(1, y)
        if question in self._asked:
            # A question that is repeated is a new call, so that no loop runs for free.
            self._points[0], self._asked = point[0].copy(), set()
        self._asked.add(question)
        self._idle = 0
        return self._points[0], point[1]

    def _prox(self, player: int, given: Any, gradient: Any, step: float) -> Vector:
        self._count_idle()
        self._task.notes.pop(f"penalty {player}", None)
        oracle, duals = self._oracle, self._duals[player]
        geometry, step = oracle.adversary if player else oracle.X, as_positive(step, "step")
        z = geometry.domain.to_vector(given, "xy"[player])
        force = geometry.domain.reduced_gradient(z, geometry.domain.to_vector(gradient, "gradient"))
        dual = next((dual for point, dual in duals if _same(z, point)), None)
        dual = geometry.dual_point(z, INWARD) if dual is None else dual
        theta = dual + (step if player else -step) * force
        end = prox_pair(geometry, oracle.penalties[player], theta, step)
        if geometry.smoothness == math.inf:
            duals[:] = [end, *duals[:2]]
        return np.array(end[0])

"""What a method of the user's own, or a baseline, may ask of a problem."""

import copy
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geometries import Geometry
from geometries.toolkit.inputs import Vector, as_positive
from geometries.toolkit.work import spend

from ..engines.arguments import may_be_steep
from ..engines.backtracking import INWARD
from ..engines.composite import prox_pair
from ..oracle.base import Oracle
from ..oracle.budget import Stop
from ..oracle.state import NO_Y
from ..problems.lipschitz import Lipschitz
from .curvature import guessed_constants, guessed_steps
from .task import Task

# This many proxes in a row count against the budget like one call.
_PROXES_PER_CALL = 100
# The dual points of this many proxes are remembered. An extragradient step needs three.
_REMEMBERED_PROXES = 3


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
    rng : numpy.random.Generator
        Seeded afresh for each run, by `experiment`'s `seeds` or else by 0.

    Examples
    --------
    >>> from bregman_fne import minimize
    >>> from geometries import Reals
    >>> def halving(oracle, x):
    ...     while True:
    ...         x = oracle.prox_x(x, oracle.grad(x), 0.5)
    ...         yield x
    >>> minimize(None, lambda x: x - 3, Reals(1), method=halving).x.round(4)
    array([3.])
    """

    def __init__(self, oracle: Oracle, task: Task, name: str) -> None:
        self._oracle, self._task, self._name = oracle, task, name
        self.X = self._metered(oracle.X)
        self.Y: Any = oracle.Y and self._metered(oracle.Y)
        self.lipschitz = oracle.lipschitz or Lipschitz()
        self.rng = task.rng
        # Each player's last point, and what has been asked there.
        self._points: list[Vector] = [NO_Y, NO_Y]
        self._asked: set[str] = set()
        # The last ends of each player's prox, with dual points that rounding has not touched.
        self._recent_ends: list[deque[tuple[Vector, Vector]]] = [
            deque(maxlen=_REMEMBERED_PROXES) for _ in "xy"
        ]
        self._proxes_since_a_call = 0

    @property
    def tol(self) -> tuple[float, float]:
        """The strong measures that x and y should reach."""
        return self._task.aims

    def grad_x(self, x: ArrayLike, y: ArrayLike) -> Vector:
        """The gradient of F in x, without any penalty."""
        return self._oracle.grad_x(*self._at("grad_x", x, y)).copy()

    def grad_y(self, x: ArrayLike, y: ArrayLike) -> Vector:
        """The gradient of F in y, without any penalty."""
        return self._oracle.grad_y(*self._at("grad_y", x, y)).copy()

    def grad(self, x: ArrayLike) -> Vector:
        """The gradient in a minimisation."""
        return self._oracle.grad_x(*self._at("grad_x", x, None)).copy()

    def sample(self, x: ArrayLike, y: ArrayLike | None = None) -> Any:
        """A random estimate of the gradient, or in a game of both, drawn from `rng` in one call.

        If the problem has no `sample`, it is exact.
        """
        in_x, in_y = self._oracle.sample(self.rng, *self._at("grad_x", x, y))
        return in_x.copy() if self.Y is None else (in_x.copy(), in_y.copy())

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
        found = guessed_constants(self._oracle, *self._at("probe", x, y))
        self._task.constants.update({f"L_{name}": L for name, L in vars(found).items() if L})
        return found

    def steps(self, x: ArrayLike, y: ArrayLike | None = None) -> tuple[float, float]:
        """A guess at a step size for each player, by a few calls near this point.

        Without a y, both are that of x.
        """
        return guessed_steps(self._oracle, *self._at("probe", x, y))

    def _metered(self, geometry: Geometry) -> Geometry:
        """A copy of `geometry` whose own `prox` keeps to the run's budgets."""

        def prox(z: ArrayLike, zeta: ArrayLike) -> Vector:
            self._charge_prox()
            return geometry.prox(z, zeta)

        twin = copy.copy(geometry)
        vars(twin)["prox"] = prox
        return twin

    def _charge_prox(self) -> None:
        """Make sure that a loop which takes proxes and never calls the functions ends too."""
        spend()
        self._proxes_since_a_call += 1
        if not self._oracle.budget.can_afford(self._proxes_since_a_call / _PROXES_PER_CALL):
            raise Stop("max_calls")

    def _copy_of(self, player: int, given: Any) -> Vector:
        """A private copy: the same array for the same point, so that calls there share work."""
        geometry = self.Y if player else self.X
        if geometry is None:
            return NO_Y
        if type(given) is np.ndarray and given.size and _same(given, self._points[player]):
            return self._points[player]
        z = geometry.domain.to_vector(given, "xy"[player])
        if not _same(z, self._points[player]):
            self._points[player] = z.copy()
            self._asked.clear()
        return self._points[player]

    def _at(self, question: str, x: Any, y: Any) -> tuple[Vector, Vector]:
        """The arrays at which to put this `question` to the oracle."""
        if (y is None) != (self.Y is None):
            wanted = "grad(x) and value(x)" if self.Y is None else "grad_x(x, y) and grad_y(x, y)"
            raise TypeError(f"method {self._name!r} must ask this problem for {wanted}")
        self._task.notes.pop("call", None)
        x, y = self._copy_of(0, x), self._copy_of(1, y)
        if question in self._asked:
            # A question that is repeated is a new call, so that no loop runs for free.
            x = self._points[0] = x.copy()
            self._asked.clear()
        self._asked.add(question)
        self._proxes_since_a_call = 0
        return x, y

    def _prox(self, player: int, given: Any, gradient: Any, step: float) -> Vector:
        self._charge_prox()
        name = "xy"[player]
        self._task.notes.pop(f"prox_{name}", None)
        geometry = self._oracle.adversary if player else self._oracle.X
        domain, step = geometry.domain, as_positive(step, "step")
        z = domain.to_vector(given, name)
        force = domain.reduced_gradient(z, domain.to_vector(gradient, "gradient"))
        recent = self._recent_ends[player]
        dual = next((dual for point, dual in recent if _same(z, point)), None)
        if dual is None:
            dual = geometry.dual_point(z, INWARD)
        theta = dual + (step if player else -step) * force
        end = prox_pair(geometry, self._oracle.penalties[player], theta, step)
        if may_be_steep(geometry):
            recent.appendleft(end)
        return np.array(end[0])

"""What every penalty offers."""

from abc import ABC, abstractmethod
from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from ..euclidean import Euclidean
from ..geometry import Geometry
from ..sets.face import Face
from ..sets.reals import Reals
from ..toolkit.inputs import Vector


class Penalty(ABC):
    """A convex function h that is finite on a player's set, and need not be smooth.

    A new penalty writes `value` and `prox`, and then serves `Reals` in the Euclidean geometry; the
    other methods are capabilities. They receive float64 vectors, which they must not change. Test
    it with `check_penalty`.

    Examples
    --------
    >>> from geometries import L1, GroupL1
    >>> (L1(1) + GroupL1(1, [0, 0])).value(np.array([3.0, 0.0]))
    6.0
    """

    @abstractmethod
    def value(self, z: Vector) -> float:
        """h(z)."""

    @abstractmethod
    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        """A dual point whose mirror maximises <theta, z> - omega(z) - step * h(z).

        On `Reals` in the Euclidean geometry that is the usual prox of `step` times h at `theta`.
        """

    def prox_near(self, z: Vector, theta: Vector, step: float, plain: Euclidean) -> Vector:
        """`prox`, which may err by a small part of the way from the point `z` of the set.

        Only heuristics ask for it. It spares an iterative prox the digits that a long step wastes.
        """
        return self.prox(theta, step, plain)

    def has_quick_prox(self, plain: Euclidean) -> bool:
        """False if the prox is a search, so that solvers spare it what they can."""
        return True

    def suits(self, geometry: Geometry) -> bool:
        """Whether `prox` is exact in `geometry`. Any other pairing is refused."""
        return isinstance(geometry, Euclidean) and isinstance(geometry.domain, Reals)

    def tangent(self, z: Vector, zeta: Vector, L: float, plain: Euclidean) -> tuple[Vector, float]:
        """A subgradient s at the end z⁺ of a Euclidean prox step, and its linearisation error at z.

        The error is h(z) - h(z⁺) - <s, z - z⁺>. The step is against `zeta` / `L` from `z`, in the
        geometry `plain`. The certificate is made of these. The default subtracts values of h, which
        limits tolerances to about 1e-7.
        """
        target = z - zeta / L
        shrunk = self.prox(target, 1 / L, plain)
        end = plain.mirror(shrunk)
        subgradient = L * (target - shrunk)
        error = self.value(z) - self.value(end) - float(subgradient @ (z - end))
        return subgradient, max(error, 0.0)

    def gradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector | None:
        """The gradient of h on its face at `z`, and off that face the one that opposes `zeta` most.

        With `face_at` it allows steps that keep between the kinks. Otherwise steps use `prox`.
        """
        return None

    def face_at(self, z: Vector, plain: Euclidean) -> Face | None:
        """The entries in which h is smooth at `z`, and signs to keep; None if it has no kink."""
        return None

    def longest_step(self, z: Vector, move: Vector, plain: Euclidean) -> float | None:
        """The t at which z + t · `move` meets a new kink, if the signs of its face do not tell."""
        return None

    def restricted(self, entries: NDArray[np.intp]) -> "Penalty | None":
        """h of these entries when the others are zero, if known, for working-set steps."""
        return None

    def rescaled(self, units: Vector) -> "Penalty | None":
        """h as a function of z / `units`, if known, for diagonal preconditioning."""
        return None

    def __add__(self, other: "Penalty") -> "Penalty":
        """Their sum. It suits every set in the Euclidean geometry, if both suit `Reals`."""
        if not isinstance(other, Penalty):
            return NotImplemented
        # Sums are built on this class, so they cannot be imported before it.
        total: Penalty = import_module(".sums", __package__).added(self, other)
        return total

    def __radd__(self, other: object) -> "Penalty":
        """Python's `sum` starts from zero."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

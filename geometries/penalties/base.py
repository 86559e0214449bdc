"""What every penalty offers, and the sum of penalties, which `+` makes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..euclidean import Euclidean
from ..geometry import Geometry
from ..sets.base import ConvexSet
from ..sets.face import Face
from ..toolkit.inputs import Vector
from ..toolkit.krylov import LinearMap
from .maximum import Maximum
from .splitting import Splitting
from .terms import Term


def is_plain(geometry: Geometry) -> bool:
    """Whether omega is |z|² / 2, so that a point of the set is its own dual point."""
    return geometry.is_euclidean and not geometry.grad_omega(np.zeros(geometry.domain.dim)).any()


class Penalty(ABC):
    """A convex function h that is finite on a player's set, and need not be smooth.

    A new penalty writes `value` and `prox`, and then serves `Reals` in the Euclidean geometry; the
    other methods are capabilities. They receive float64 vectors, which they must not change. Test
    it with `check_penalty`.

    Attributes
    ----------
    geometry : Geometry or None
        The one that it belongs to, if any. A player that is given as a bare set takes it, and the
        default method takes the penalty's prox in no other.

    Examples
    --------
    >>> from geometries import L1, GroupL1
    >>> (L1(1) + GroupL1(1, [0, 0])).value(np.array([3.0, 0.0]))
    6.0
    """

    geometry: Geometry | None = None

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

    def as_maximum(self, plain: Euclidean, unit: float) -> Maximum | None:
        """h as a maximum over multipliers, if known, with rows of about the length `unit`.

        It is asked for only if the prox is not quick. The multipliers then join the other player.
        """
        return None

    def prox_derivative(self, theta: Vector, step: float, geometry: Geometry) -> LinearMap | None:
        """The derivative of `prox` in `theta`, if known, for the derivative of a solution."""
        return None

    def has_quick_prox(self, plain: Euclidean) -> bool:
        """False if the prox is a search, so that solvers spare it what they can."""
        return True

    def suits(self, geometry: Geometry) -> bool:
        """Whether `prox` is exact in `geometry`. Any other pairing is refused."""
        return geometry.domain.structure().is_whole_space and is_plain(geometry)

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

    def best_tangent(self, z: Vector, zeta: Vector) -> tuple[Vector, float] | None:
        """As `tangent`, at the least of <`zeta`, .> + h, if that is known. It makes gaps exact."""
        return None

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

    def on_rows(self, rows: Geometry) -> "Penalty | None":
        """The sum of h over the `rows`, which `Rows` made, if that needs no loop."""
        return None

    def terms(self, dim: int) -> list[Term]:
        """The terms g(K z - c) that a sum splits it into, on `dim` entries; by default itself."""
        return [Term(self, dim)]

    def joined(self, other: "Penalty") -> "Penalty | None":
        """Its sum with `other`, if that has a better prox than a splitting."""
        return None

    def __add__(self, other: "Penalty") -> "Penalty":
        """Their sum. It suits every set in the Euclidean geometry, if both suit `Reals`."""
        if not isinstance(other, Penalty):
            return NotImplemented
        return other.joined(self) or self.joined(other) or Sum([self, other])

    def __radd__(self, other: object) -> "Penalty":
        """Python's `sum` starts from zero."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Composable(Penalty):
    """The sum of its `terms`, whose prox a `Splitting` finds."""

    # The splitting on the last set that it was used on.
    _split: Splitting | None = None

    @abstractmethod
    def terms(self, dim: int) -> list[Term]:
        """For a point of `dim` entries. A wrong size raises ValueError."""

    def _on(self, domain: ConvexSet) -> Splitting:
        split = self._split
        if split is None or split.domain is not domain:
            split = self._split = Splitting(self.terms(domain.dim), domain)
        return split

    def suits(self, geometry: Geometry) -> bool:
        self.terms(geometry.domain.dim)
        return is_plain(geometry)

    def has_quick_prox(self, plain: Euclidean) -> bool:
        return False

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        return self._on(geometry.domain).prox(theta, step)

    def prox_near(self, z: Vector, theta: Vector, step: float, plain: Euclidean) -> Vector:
        return self._on(plain.domain).prox(theta, step, z)

    def as_maximum(self, plain: Euclidean, unit: float) -> Maximum | None:
        return self._on(plain.domain).as_maximum(unit)

    def prox_derivative(self, theta: Vector, step: float, geometry: Geometry) -> LinearMap | None:
        return self._on(geometry.domain).prox_derivative(theta, step)

    def tangent(self, z: Vector, zeta: Vector, L: float, plain: Euclidean) -> tuple[Vector, float]:
        return self._on(plain.domain).tangent(z, zeta, L)

    def gradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector:
        return self._on(plain.domain).gradient(z, zeta)

    def face_at(self, z: Vector, plain: Euclidean) -> Face | None:
        return self._on(plain.domain).face_at(z)

    def longest_step(self, z: Vector, move: Vector, plain: Euclidean) -> float | None:
        return self._on(plain.domain).longest_step(z, move)

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "_split"}


class Sum(Composable):
    """The sum of the `parts`, each of which is built in, or suits `Reals`."""

    def __init__(self, parts: Sequence[Penalty]) -> None:
        flat = (h.parts if isinstance(h, Sum) else [h] for h in parts)
        self.parts: tuple[Penalty, ...] = tuple(part for some in flat for part in some)
        self.point_shape = max((getattr(h, "point_shape", ()) for h in parts), key=len)

    def value(self, z: Vector) -> float:
        return sum(float(h.value(z)) for h in self.parts)

    def terms(self, dim: int) -> list[Term]:
        terms = [term for h in self.parts for term in h.terms(dim)]
        for term in terms:
            if not term.simple.suits(term.space):
                raise ValueError(
                    f"{term.simple!r} is in a sum, so it must suit Reals({dim}), but does not; "
                    "check its size, or add a smooth penalty to the function itself"
                )
        # Thresholding entries first, and groups after, is the exact prox of their sum.
        return sorted(terms, key=lambda term: term.l1_weights() is None)

    def rescaled(self, units: Vector) -> Penalty | None:
        parts = [part for h in self.parts if (part := h.rescaled(units))]
        return Sum(parts) if len(parts) == len(self.parts) else None

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

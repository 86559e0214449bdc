"""The sum of penalties, which `+` makes."""

from collections.abc import Sequence

from scipy import sparse

from ..euclidean import Euclidean
from ..geometry import Geometry
from ..sets.face import Face
from ..sets.polyhedral_face import PolyhedralFace
from ..toolkit.inputs import Vector
from .base import Penalty
from .composable import Composable
from .divergence import Divergence
from .norms import L1
from .terms import Term


def added(first: Penalty, second: Penalty) -> Penalty:
    """A `Divergence` stays outermost, since it joins any penalty in closed form."""
    for one, other in ((second, first), (first, second)):
        if isinstance(one, Divergence):
            return WithDivergence(other, one)
    for one, other in ((second, first), (first, second)):
        if isinstance(one, WithDivergence):
            return WithDivergence(added(other, one.rest), one.divergence)
    return Sum([part for h in (first, second) for part in (h.parts if isinstance(h, Sum) else [h])])


class Sum(Composable):
    """The sum of the `parts`, each of which is built in, or suits `Reals`."""

    def __init__(self, parts: Sequence[Penalty]) -> None:
        self.parts = tuple(parts)
        self.point_shape = max((getattr(h, "point_shape", ()) for h in parts), key=len)

    def value(self, z: Vector) -> float:
        return sum(float(h.value(z)) for h in self.parts)

    def _terms(self, dim: int) -> list[Term]:
        terms = []
        # Thresholding entries first, and groups after, is the exact prox of their sum.
        for h in sorted(self.parts, key=lambda part: not isinstance(part, L1)):
            own = h._terms(dim) if isinstance(h, Composable) else [Term(h, dim)]
            if not own[0].simple.suits(own[0].space):
                raise ValueError(
                    f"{h!r} is in a sum, so it must suit Reals({dim}), but does not; check its "
                    "size, or add a smooth penalty to the function itself"
                )
            terms += own
        return terms

    def rescaled(self, units: Vector) -> Penalty | None:
        parts = [part for h in self.parts if (part := h.rescaled(units))]
        return Sum(parts) if len(parts) == len(self.parts) else None

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


class WithDivergence(Penalty):
    """`rest` plus a `divergence`, in that one's geometry. With `L1` it is the elastic net."""

    def __init__(self, rest: Penalty, divergence: Divergence) -> None:
        self.rest, self.divergence, self.geometry = rest, divergence, divergence.geometry
        self.point_shape = getattr(rest, "point_shape", ())

    def value(self, z: Vector) -> float:
        return self.rest.value(z) + self.divergence.value(z)

    def suits(self, geometry: Geometry) -> bool:
        return self.divergence.suits(geometry) and self.rest.suits(geometry)

    def has_quick_prox(self, plain: Euclidean) -> bool:
        return self.rest.has_quick_prox(plain)

    def prox(self, theta: Vector, step: float, geometry: Geometry) -> Vector:
        """The divergence adds to omega, which shortens the step of the rest."""
        mean = self.divergence.prox(theta, step, geometry)
        return self.rest.prox(mean, step / (1 + step * self.divergence.weight), geometry)

    def tangent(self, z: Vector, zeta: Vector, L: float, plain: Euclidean) -> tuple[Vector, float]:
        divergence = self.divergence
        stiffer = L + divergence.weight * (type(self.geometry) is Euclidean)
        force = zeta + divergence.gradient(z, zeta, plain)
        slope, above = self.rest.tangent(z, force, stiffer, plain)
        own_slope, own_above = divergence.tangent(z, zeta + slope, L, plain)
        return slope + own_slope, above + own_above

    def gradient(self, z: Vector, zeta: Vector, plain: Euclidean) -> Vector | None:
        own = self.divergence.gradient(z, zeta, plain)
        slope = self.rest.gradient(z, zeta + own, plain)
        return None if slope is None else slope + own

    def face_at(self, z: Vector, plain: Euclidean) -> Face | None:
        if type(self.rest).gradient is Penalty.gradient:
            # Its kinks are unknown, so no move is known to be smooth.
            return PolyhedralFace.of_normals(sparse.csr_array(sparse.eye_array(z.size)))
        return self.rest.face_at(z, plain)

    def longest_step(self, z: Vector, move: Vector, plain: Euclidean) -> float | None:
        return self.rest.longest_step(z, move, plain)

    def __repr__(self) -> str:
        return f"{self.rest!r} + {self.divergence!r}"

"""A problem as one function of z, which holds both players."""

from collections.abc import Callable, Sequence

import numpy as np

from geometries import Geometry
from geometries.toolkit.inputs import Vector
from geometries.toolkit.numerics import EPS, largest
from geometries.toolkit.sampling import size_of

from ..engines.composite import Composite

Product = Callable[[Vector], Vector]

# A central difference is most accurate over about this fraction of the point.
CENTRAL_STEP = 6e-6
# A move must keep within this fraction of the way to a bound, where a logarithm may have its pole.
_ROOM = 1e-3


class System:
    """The `players`, each a geometry with its set and penalty, and F's `gradient` in z.

    Without `hessian_at`, which gives the product with the Hessian at a point, differences stand in.
    """

    name_of_y = "y"

    def __init__(
        self,
        players: Sequence[tuple[Geometry, Composite]],
        gradient: Product,
        hessian_at: Callable[[Vector], Product] | None = None,
        precision: float = EPS,
    ) -> None:
        self.precision = precision
        self.players, self.gradient, self._hessian_at = players, gradient, hessian_at
        self.has_exact_hessian = hessian_at is not None
        self._cut = players[0][0].domain.dim

    def split(self, z: Vector) -> list[Vector]:
        return [z[: self._cut], z[self._cut :]][: len(self.players)]

    def projected(self, z: Vector) -> Vector:
        pairs = zip(self.players, self.split(z), strict=True)
        return np.concatenate([region.domain.project(part) for (_, region), part in pairs])

    def hessian_at(self, z: Vector, stretch: float = 1.0) -> Product:
        """The product, for moves along the face of `z`. `stretch` lengthens any differences."""
        if self._hessian_at is not None:
            return self._hessian_at(z)

        def times(v: Vector) -> Vector:
            # Each player moves alone, since their units differ.
            total = np.zeros(z.size)
            for k, part in enumerate(self.split(v)):
                if part.any():
                    move = np.zeros(z.size)
                    self.split(move)[k][:] = part
                    size = stretch * self._step(k, self.split(z)[k], part)
                    ahead, behind = (
                        self.gradient(self.projected(z + s * move)) for s in (size, -size)
                    )
                    total += (ahead - behind) / (2 * size)
            return total

        return times

    def _step(self, player: int, z: Vector, v: Vector) -> float:
        """A multiple of `v` for a difference, which keeps well within the player's face."""
        domain, size = self.players[player][1].domain, CENTRAL_STEP * size_of(z) / largest(v)
        form = domain.linear_form()
        if form is not None:
            room = np.minimum(z - form.low, form.high - z)
            moves = (room > 0) & (v != 0)
            size = min(size, _ROOM * float((room[moves] / np.abs(v[moves])).min(initial=np.inf)))
        return size

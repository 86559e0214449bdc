"""Keep a player inside its set where the functions are undefined on the boundary."""

from geometries import Geometry
from geometries.toolkit.inputs import Vector

from ..engines.arguments import may_be_steep


class Boundary:
    """Knows whether a player's points touch the boundary of its geometry, and may not.

    Attributes
    ----------
    forbidden
        Whether a function has proved undefined there.
    """

    def __init__(self, geometry: Geometry | None) -> None:
        self._geometry = geometry if geometry and may_be_steep(geometry) else None
        self.forbidden = False
        # The oracle remembers points by identity, so the same point gets the same answer.
        self._recent: list[tuple[Vector, Vector]] = []

    def inside(self, z: Vector) -> Vector:
        """`z` if it is off the boundary, or else a point that is, too near for a measure to see."""
        if self._geometry is None or not z.size:
            return z
        for given, found in self._recent:
            if z is given or z is found:
                return found
        self._recent = [(z, self._geometry.off_boundary(z)), *self._recent[:2]]
        return self._recent[0][1]

    def allowed(self, z: Vector) -> Vector:
        """The point at which the functions are called for `z`."""
        return self.inside(z) if self.forbidden else z

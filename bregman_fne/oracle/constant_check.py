"""Hold stated Lipschitz constants against the gradients that a run sees anyway."""

from geometries import Geometry
from geometries.toolkit.inputs import Vector

from ..problems.lipschitz import Lipschitz

# Differences below this share of the gradients may be float32 rounding, and prove nothing.
NOISE = 1e-5


class ConstantCheck:
    """Compares each gradient with the one before it.

    Attributes
    ----------
    violation
        What was seen, once a constant has been disproved.
    """

    def __init__(self, stated: Lipschitz | None) -> None:
        self.stated = stated
        self.violation: str | None = None
        self._last: dict[bool, tuple[Vector, Vector, Vector, float]] = {}

    def see(
        self, of_x: bool, X: Geometry, Y: Geometry | None, x: Vector, y: Vector, gradient: Vector
    ) -> None:
        """Take in grad_x, or grad_y unless `of_x`, at (x, y)."""
        own = X if of_x else Y
        if self.stated is None or own is None or self.violation:
            return
        x0, y0, before, size = self._last.get(of_x, (x, y, gradient, 0.0))
        size = max(size, own.dual_norm(gradient))
        self._last[of_x] = x, y, gradient, size
        names, bound, blamed = ("xx", "xy") if of_x else ("xy", "yy"), 0.0, []
        for name, geometry, move in zip(names, (X, Y), (x - x0, y - y0), strict=True):
            if geometry is not None and (distance := geometry.norm(move)):
                if (constant := getattr(self.stated, name)) is None:
                    return
                bound += constant * distance
                blamed.append(f"{name} = {constant:g}")
        allowed, change = bound * (1 + NOISE) + NOISE * size, gradient - before
        if not blamed or (seen := own.dual_norm(change)) <= allowed:
            return
        # What no move within the set can feel need not be bounded. Centring can double a max norm.
        if own.dual_norm(own.domain.tangent_part(change)) > allowed * min(own.smoothness, 2):
            self.violation = (
                f"the gradient in {'x' if of_x else 'y'} changed by {seen:.3g} between two "
                f"points, where {' and '.join(blamed)} would allow {bound:.3g}"
            )

"""Hold stated Lipschitz constants against the gradients that a run sees anyway."""

from typing import Literal, NamedTuple

from geometries import Geometry
from geometries.toolkit.inputs import Vector

from ..problems.lipschitz import Lipschitz
from .budget import Stop

# Differences below this fraction of the gradients may be float32 rounding, and prove nothing.
NOISE = 1e-5
# Removing the mean of a vector can double its max norm.
_CENTRING_GROWTH = 2
# A test costs as much as a cheap call. Unless the method steps by the constants, so many gradients
# are tested, and then one in so many.
_ALWAYS, _THEN_EVERY = 200, 7
# The first tests also end once they have passed over so many entries.
_FIRST_ENTRIES = 200_000


class _Seen(NamedTuple):
    x: Vector
    y: Vector
    gradient: Vector
    largest_norm: float
    number: int


class ConstantCheck:
    """Tests |g - g'| <= L_x |x - x'| + L_y |y - y'| on each gradient g and the one before it.

    Attributes
    ----------
    violation
        What was seen, once a constant has been disproved.
    is_relied_on, may_stop
        Whether the method steps by the constants, and whether a violation then ends the run.
    """

    def __init__(self, stated: Lipschitz | None) -> None:
        self.stated = stated
        self.violation: str | None = None
        self.is_relied_on = False
        self.may_stop = True
        self._last: dict[str, _Seen] = {}

    def see(
        self,
        player: Literal["x", "y"],
        X: Geometry,
        Y: Geometry | None,
        x: Vector,
        y: Vector,
        gradient: Vector,
    ) -> None:
        """Take in the `player`'s gradient at (x, y)."""
        own = X if player == "x" else Y
        last = self._last.get(player) or _Seen(x, y, gradient, 0.0, 0)
        if (
            own is not None
            and not self.violation
            and (gradient is not last.gradient or not last.number)
        ):
            size = last.largest_norm
            is_early = last.number < min(_ALWAYS, _FIRST_ENTRIES / (x.size + y.size))
            if self.is_relied_on or is_early or last.number % _THEN_EVERY == 0:
                size = max(size, own.dual_norm(gradient))
                distances = X.norm(x - last.x), 0.0 if Y is None else Y.norm(y - last.y)
                self._compare(player, own, gradient - last.gradient, distances, size)
            self._last[player] = _Seen(x, y, gradient, size, last.number + 1)
        if self.violation and self.is_relied_on and self.may_stop:
            raise Stop("lipschitz_too_small", self.violation)

    def _compare(
        self,
        player: str,
        own: Geometry,
        change: Vector,
        distances: tuple[float, float],
        size: float,
    ) -> None:
        bound, blamed = 0.0, []
        names = ("xx", "xy") if player == "x" else ("xy", "yy")
        for name, distance in zip(names, distances, strict=True):
            if distance:
                constant = getattr(self.stated, name)
                if constant is None:
                    return
                bound += constant * distance
                blamed.append(f"{name} = {constant:g}")
        allowed = bound * (1 + NOISE) + NOISE * size
        seen = own.dual_norm(change)
        if not blamed or seen <= allowed:
            return
        # The part of a gradient that no move within the set can feel need not be bounded.
        tangent = own.dual_norm(own.domain.tangent_part(change))
        if tangent > allowed * (1 if own.is_euclidean else _CENTRING_GROWTH):
            self.violation = (
                f"the gradient in {player} changed by {seen:.3g} between two points, where "
                f"{' and '.join(blamed)} would allow {bound:.3g}"
            )

"""The geometry in which each player steps: its own, or the Euclidean one if that does better."""

from geometries import Euclidean, Geometry

from ...engines.arguments import center_of, may_be_steep
from ...methods.curvature import CurvatureProbe
from ...numerics.lbfgs.descent import Descent
from ...probes.shape import has_pole, uniform_curvature
from ..situation import Knowledge, Situation

# How `Result.method` says that the geometry of x, or of y, was set aside.
_DETOURS = ("faces", "euclidean-y")


class Geometries(Knowledge):
    """Chooses the geometries, from a few calls at the start of the round.

    Attributes
    ----------
    X
        The geometry for x.
    x_may_be_euclidean
        Whether a route may take Euclidean steps in x.
    x_needs_mirror_maps
        Whether only its mirror map can give steps in x's geometry.
    """

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self.X = self.set_aside(0) if self._is_avoided(0) else self.oracle.X
        self.x_may_be_euclidean = situation.may_set_aside or self.X.is_euclidean
        self.x_needs_mirror_maps = not (self.X.is_euclidean or self.X.chart())
        self._Y: Geometry | None = None
        self._probe: CurvatureProbe | None = None
        self._curvature: float | None = 0.0
        self._curvature_is_known = self.oracle.linear_in_y

    def set_aside(self, player: int) -> Geometry:
        """The Euclidean geometry of x (0) or y (1). The result says if it is not their own."""
        own = self.oracle.adversary if player else self.oracle.X
        if own.is_euclidean:
            return own
        if _DETOURS[player] not in self.situation.log.detours:
            self.situation.log.detours.append(_DETOURS[player])
            self.situation.task.notes[_DETOURS[player]] = (
                f"The geometry of {'xy'[player]} was set aside for some Euclidean steps."
            )
        return Euclidean(own.domain)

    def _is_avoided(self, player: int) -> bool:
        oracle = self.oracle
        return (
            self.situation.avoids_steep_geometries
            and any(g is not None and may_be_steep(g) for g in (oracle.X, oracle.Y))
            and not oracle.boundaries[player].forbidden
            and oracle.regions[player].has_euclidean_prox
        )

    def _first_probe(self) -> CurvatureProbe:
        """A probe at the start, in the geometry that y has before its curvature is looked at."""
        if self._probe is None:
            oracle, start = self.oracle, self.situation.start
            Y = self.set_aside(1) if self._is_avoided(1) else oracle.balanced_geometry(start)
            self._probe = CurvatureProbe(oracle, Euclidean(self.X.domain), Y, start)
        return self._probe

    def for_y(self) -> Geometry:
        """y's own geometry if F is linear in y, is curved like its ω, or has a pole."""
        if self._Y is None:
            self._Y = self.set_aside(1) if self._y_is_mismatched() else self._first_probe().Y
        return self._Y

    def _y_is_mismatched(self) -> bool:
        oracle, probe = self.oracle, self._first_probe()
        if oracle.linear_in_y or probe.Y.is_euclidean:
            return False
        if not (self.situation.may_set_aside and oracle.regions[1].has_euclidean_prox):
            return False
        if uniform_curvature(probe, probe.Y) is not None:
            return False
        if uniform_curvature(probe, Euclidean(probe.Y.domain)) is not None:
            return True
        return not self._y_has_pole()

    def _y_has_pole(self) -> bool:
        return may_be_steep(self.oracle.adversary) and has_pole(
            self.oracle, self.situation.start, 1
        )

    def y_is_on_trial(self) -> bool:
        """Whether y steps in a geometry without a chart, which is set aside if it proves slow."""
        oracle = self.oracle
        own = oracle.unconstrained.Y
        if own is None or own.is_euclidean or own.chart() or self.for_y().is_euclidean:
            return False
        may_project = self.situation.may_set_aside and oracle.regions[1].has_euclidean_prox
        return may_project and oracle.linear_in_y

    def give_up_y(self) -> None:
        self._Y = self.set_aside(1)

    def curvature_in_y(self) -> float | None:
        """The multiple of y's ω by which F is curved in y; None if it is curved otherwise."""
        if not self._curvature_is_known:
            self._curvature = uniform_curvature(self._first_probe(), self.for_y())
            self._curvature_is_known = True
        return self._curvature

    def probe(self) -> CurvatureProbe:
        """A probe at the start, in the Euclidean norm for x and that of `for_y`."""
        probe, Y = self._first_probe(), self.for_y()
        return probe if probe.Y is Y else CurvatureProbe(self.oracle, probe.X, Y, probe.state)

    def descent(self, by_mirror_maps: bool = False) -> Descent:
        """L-BFGS for x, with an empty memory: in its chart if it has one, and else on faces.

        It keeps to x's geometry `by_mirror_maps` if asked to, or if that may not be set aside.
        """
        region, chart = self.oracle.regions[0], self.X.chart()
        if (by_mirror_maps or not self.situation.may_set_aside) and self.x_needs_mirror_maps:
            return Descent(region, geometry=self.X)
        # A chart needs a smooth objective, so with kinks the steps keep to the faces between them.
        if not chart or (region.penalty and not region.is_smooth(center_of(self.X))):
            chart = self.set_aside(0).chart()
        return Descent(region, chart, has_stiff_pieces=self.oracle.Y is not None)

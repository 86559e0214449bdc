"""The judge for `criterion="gap"`."""

import math
from dataclasses import replace

import numpy as np

from geometries.toolkit.inputs import NonFiniteError
from geometries.toolkit.numerics import EPS

from ..engines.arguments import feasible
from ..oracle.base import Oracle, State
from ..probes.scale import players
from .judge import Judge, Verdict
from .settings import Settings
from .tolerance import Target


class GapJudge(Judge):
    """Grants success when what the players could gain on the linearised F sums to at most tol."""

    def __init__(self, oracle: Oracle, settings: Settings, polish: bool) -> None:
        super().__init__(oracle, settings, polish=False)
        assert settings.tol is not None
        if settings.tol[0] != settings.tol[1]:
            raise ValueError('tol must be one number with criterion="gap": it bounds the sum')
        radii = [(g or oracle.X).domain.circumradius() for g in (oracle.X, oracle.Y)]
        if max(radii) == math.inf:
            raise ValueError(
                'criterion="gap" needs a bounded set for each player, and no constraints; give '
                'each a Ball, a Box or a Polyhedron that holds the answer, or use "nash"'
            )
        # A gap is at most about the set's diameter times the strong measure.
        self._most, (x, y) = settings.tol[0], (settings.tol[0] / (4 * r or 1.0) for r in radii)
        self.targets = Target(x, x), Target(y, y)

    def weigh(self, state: State) -> Verdict:
        total = sum(
            region.gap(z, zeta) + 4 * EPS * float(np.abs(zeta) @ np.abs(z))
            for region, z, zeta in players(self.oracle, state)
        )
        score = total / self._most if total >= 0 else math.inf
        return replace(super().weigh(state), scores=(score, score if self.oracle.Y else 0.0))

    def _prove(self, verdict: Verdict) -> Verdict:
        oracle, s = self.oracle, verdict.state
        x, y = feasible(oracle.X.domain, s.x), feasible(oracle.Y.domain, s.y) if oracle.Y else s.y
        try:
            return self._check(verdict if x is s.x and y is s.y else self.weigh(oracle.state(x, y)))
        except NonFiniteError:
            return verdict

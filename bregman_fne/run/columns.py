"""The columns of a trace that describe a point. Each is computed only if it is asked for."""

from collections.abc import Collection
from typing import Any

from geometries.toolkit.inputs import Vector

from ..certificate import bregman_measure, measure_constants
from ..measures import euclidean_measures
from ..oracle.base import Oracle
from ..oracle.state import State
from ..problems.lipschitz import Lipschitz

# The columns that need the gradients at a point.
MEASURES = ("residual", "weak", "bregman", "gap")


def measures_at(
    oracle: Oracle, state: State, judged_by: Lipschitz | None, names: Collection[str]
) -> dict[str, float]:
    """Those of the `MEASURES` that are among the `names`."""
    sides, found = oracle.sides(state), {}
    constants = measure_constants(oracle, judged_by)
    if "residual" in names or "weak" in names:
        pairs = (euclidean_measures(*side, L) for side, L in zip(sides, constants, strict=False))
        found["residual"], found["weak"] = map(max, zip(*pairs, strict=True))
    if "bregman" in names:
        players = zip(filter(None, (oracle.X, oracle.Y)), sides, constants, strict=False)
        found["bregman"] = max(bregman_measure(g, *side, L) for g, side, L in players)
    if "gap" in names:
        found["gap"] = sum(region.gap(z, gradient) for region, z, gradient in sides)
    return found


def points_of(oracle: Oracle, x: Vector, y: Vector) -> dict[str, Any]:
    """Copies in the user's forms."""
    points = zip("xy", oracle.forms.restore(x, y), strict=True)
    return {name: point for name, point in points if point is not None}

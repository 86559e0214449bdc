"""Check that a set, a geometry or a penalty keeps its promises."""

from .of_geometries import check_geometry
from .of_penalties import check_penalty
from .of_sets import check_set
from .trials import GeometryReport, Violation

__all__ = ["GeometryReport", "Violation", "check_geometry", "check_penalty", "check_set"]

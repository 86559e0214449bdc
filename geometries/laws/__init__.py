"""Check that a set or a geometry keeps its promises."""

from .of_geometries import check_geometry
from .of_sets import check_set
from .trials import GeometryReport, Violation

__all__ = ["GeometryReport", "Violation", "check_geometry", "check_set"]

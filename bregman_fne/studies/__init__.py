"""Comparisons between geometries and methods, and ready-made problems to run them on."""

from .comparison import compare
from .problems import cvar, least_squares, logistic_regression, matrix_game, worst_group
from .study import Study

__all__ = [
    "Study",
    "compare",
    "cvar",
    "least_squares",
    "logistic_regression",
    "matrix_game",
    "worst_group",
]

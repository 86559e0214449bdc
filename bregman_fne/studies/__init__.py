"""Comparisons between geometries and methods, and ready-made problems to run them on."""

from .comparison import compare
from .likelihoods import d_optimal_design, mixture_weights, poisson_regression, state_tomography
from .paths import Path, path
from .problems import (
    cvar,
    least_squares,
    linear_loss,
    logistic_regression,
    matrix_game,
    worst_group,
)
from .study import Study

__all__ = [
    "Path",
    "Study",
    "compare",
    "cvar",
    "d_optimal_design",
    "least_squares",
    "linear_loss",
    "logistic_regression",
    "matrix_game",
    "mixture_weights",
    "path",
    "poisson_regression",
    "state_tomography",
    "worst_group",
]

"""Comparisons between geometries and methods, and ready-made problems to run them on."""

from .comparison import compare
from .experiments import experiment
from .instances import Instance, bilinear_chain, cumulative_fit, nesterov_worst
from .likelihoods import d_optimal_design, mixture_weights, poisson_regression, state_tomography
from .nonconvex_instances import nonconvex_chain, repelling_saddle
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
    "Instance",
    "Path",
    "Study",
    "bilinear_chain",
    "compare",
    "cumulative_fit",
    "cvar",
    "d_optimal_design",
    "experiment",
    "least_squares",
    "linear_loss",
    "logistic_regression",
    "matrix_game",
    "mixture_weights",
    "nesterov_worst",
    "nonconvex_chain",
    "path",
    "poisson_regression",
    "repelling_saddle",
    "state_tomography",
    "worst_group",
]

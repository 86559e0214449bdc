"""The paper's building blocks and two for relative smoothness, each written once for any geometry.

The functions named `..._steps` are iterators; the others run one for a proven number of steps.
"""

from .bregman_gradient import accelerated_bregman_steps, bregman_gradient_steps
from .fast_gradient import fgm, fgm_steps, strongly_convex_fgm_steps
from .proximal_point import proximal_operator, proximal_point_steps, steepest_descent_steps
from .restart import (
    near_stationary_point,
    near_stationary_steps,
    restart_schedule,
    restart_steps,
    restarted_fgm,
)

__all__ = [
    "accelerated_bregman_steps",
    "bregman_gradient_steps",
    "fgm",
    "fgm_steps",
    "near_stationary_point",
    "near_stationary_steps",
    "proximal_operator",
    "proximal_point_steps",
    "restart_schedule",
    "restart_steps",
    "restarted_fgm",
    "steepest_descent_steps",
    "strongly_convex_fgm_steps",
]

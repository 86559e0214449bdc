"""A point with its gradients."""

from dataclasses import dataclass

import numpy as np

from geometries.toolkit.inputs import Vector

# Stands for y, and for its gradient, in a minimisation.
NO_Y: Vector = np.zeros(0)


@dataclass(frozen=True, slots=True, eq=False)
class State:
    """A feasible point with the gradients of F that were taken there, without any penalty."""

    x: Vector
    y: Vector
    grad_x: Vector
    grad_y: Vector

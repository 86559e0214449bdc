"""The same quantities from cvxpy, to check a geometry or a result against. No solver uses them.

For a geometry of your own, pass `omega=`: a function from a cvxpy variable to omega as a cvxpy
expression. Expect about 1e-8 in values and 1e-5 in points. `worst_case_rate` finds a
method's exact worst case over a class of problems.
"""

from .quantities import convex_minimum, moreau_proximal_point, omega_radius, prox, strong_measure
from .worst_case.rate import WorstCase, worst_case_rate

__all__ = [
    "WorstCase",
    "convex_minimum",
    "moreau_proximal_point",
    "omega_radius",
    "prox",
    "strong_measure",
    "worst_case_rate",
]

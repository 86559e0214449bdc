"""The same quantities from cvxpy, to check a geometry or a result against. No solver uses them.

For a geometry of your own, pass `omega=`: a function from a cvxpy variable to omega as a cvxpy
expression. Expect about 1e-8 in values and 1e-5 in points.
"""

from .quantities import convex_minimum, moreau_proximal_point, omega_radius, prox, strong_measure

__all__ = ["convex_minimum", "moreau_proximal_point", "omega_radius", "prox", "strong_measure"]

"""Linear programs by HiGHS and quadratic ones by PIQP. No other module calls a solver.

Each program is equilibrated, keeps the run's deadline, yields to Ctrl-C, and has its answer checked
by duality. A solver's failure is an `UnsolvedError`, and never a value or a claim of emptiness.
"""

from .duality import UnsolvedError
from .linear import is_empty, least
from .quadratic import inner_point, least_quadratic

__all__ = ["UnsolvedError", "inner_point", "is_empty", "least", "least_quadratic"]

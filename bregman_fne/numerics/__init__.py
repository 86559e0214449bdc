"""Numerical tools of the default method: L-BFGS, one line search, and small dense solvers."""

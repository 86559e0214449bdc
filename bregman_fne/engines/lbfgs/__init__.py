"""L-BFGS on a set: its steps, its curvature memory and its line search."""

"""Feasible sets, one a file. Import them from `geometries`."""

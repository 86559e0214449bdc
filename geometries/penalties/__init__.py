"""Convex penalties that are handled by their prox. Import them from `geometries`."""

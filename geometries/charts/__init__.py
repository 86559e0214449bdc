"""Coordinates in which a geometry looks Euclidean: the base class, and the built-in ones."""

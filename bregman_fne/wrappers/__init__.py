"""Heuristics that `solve` puts around a method. Each names itself as the source of its points."""

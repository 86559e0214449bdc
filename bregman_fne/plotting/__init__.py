"""Convergence plots and performance profiles."""

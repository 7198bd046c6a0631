"""Solvers, interpolation and compiled arithmetic."""

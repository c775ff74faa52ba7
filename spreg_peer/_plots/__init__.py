"""Plots. Each takes and returns a matplotlib axis."""

"""Stage 10: plots. Each takes and returns a matplotlib axis."""

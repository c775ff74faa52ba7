"""Stage 9: data with a known truth, and studies on such data."""

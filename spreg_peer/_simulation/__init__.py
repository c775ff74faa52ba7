"""Data with a known truth, and studies on such data."""

"""Stage 7: results as text, tables and plots."""

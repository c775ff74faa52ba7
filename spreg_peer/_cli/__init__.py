"""Stage 11: the command line."""

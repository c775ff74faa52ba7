"""Stage 8: the public calls, which only pass data from one stage to the next."""

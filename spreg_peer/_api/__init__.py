"""The public calls, which only pass data from one stage to the next."""

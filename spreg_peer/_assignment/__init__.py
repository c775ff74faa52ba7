"""Stage 5: tests of random assignment. Arrays in, a `Verdict` out."""

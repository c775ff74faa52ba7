"""Tests of random assignment. Arrays in, a `Verdict` out."""

"""Estimators of the peer model. Arrays in, an `Estimate` out."""

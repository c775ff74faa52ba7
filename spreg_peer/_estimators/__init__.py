"""Stage 4: estimators of the peer model. Arrays in, an `Estimate` out."""

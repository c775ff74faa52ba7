"""From a call's input to its results: the sample, the fit, and what is wrong with it."""

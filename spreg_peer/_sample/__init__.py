"""Stage 2: the sample rules, which turn a `Roster` into a cleaned and sorted `Sample`."""

"""Expected outcomes for new covariates, new people or a new assignment."""

from typing import Any

import pandas as pd

from spreg_peer._input.frames import as_table, select
from spreg_peer._results.prediction import Scene, expected_outcomes
from spreg_peer._results.results import Results


def predict(results: Results, x: Any, match: str, **given: Any) -> pd.Series:
    """``given`` holds group, w, urn and absorb. Left out, they are the formula's columns."""
    data = None if x is None else as_table(x, "x")
    if data is not None:
        columns = results.origin.columns
        if given["group"] is None and given["w"] is None:
            given["group"] = columns.get("group")
        if given["urn"] is None and (given["group"] is not None or given["w"] is not None):
            given["urn"] = columns.get("urn")
        given |= {key: select(data, given[key]) for key in ("group", "urn", "absorb")}
    return expected_outcomes(results, Scene.of(results, data, match, **given))

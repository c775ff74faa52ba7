"""Expected outcomes for new covariates, new people or a new assignment."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._input.covariates import Recipe
from spreg_peer._input.frames import Table, align, as_table, select
from spreg_peer._input.labels import Labels
from spreg_peer._input.roster import Roster, Setting, read_setting
from spreg_peer._input.variables import stack
from spreg_peer._messages import Note, emit, listed
from spreg_peer._operators.columns import term_matrix
from spreg_peer._operators.structure import Structure
from spreg_peer._results.fitted import expected_outcomes
from spreg_peer._results.peer_fit import PeerFit
from spreg_peer._sample.build import build_sample
from spreg_peer._sample.sample import Rules, Sample
from spreg_peer._types import Vector


def predict(
    model: PeerFit, recipe: Recipe, columns: dict[str, Any], rules: Rules, x: Any, **given: Any
) -> pd.Series:
    """``given`` holds group, w and urn; ``columns`` their names in a formula's data."""
    model._check_stable()
    tables = {} if x is None else {"x": as_table(x, "x")}
    if x is not None:
        data = tables["x"]
        if given["group"] is None and given["w"] is None:
            given["group"] = columns.get("group")
        if given["urn"] is None and (given["group"] is not None or given["w"] is not None):
            given["urn"] = columns.get("urn")
        given |= {key: select(data, given[key]) for key in ("group", "urn")}
    reassigned = given["group"] is not None or given["w"] is not None
    if reassigned:
        sample, setting, labels = _new_sample(model, recipe, rules, tables, given)
        n, index = setting.peers.n, setting.index if x is not None else model._index
    elif given["urn"] is not None:
        raise ValueError("New urns need new peers too. Pass group= or w=.")
    else:
        sample, labels, n, index = model._sample, model._urn_labels, model._n_input, model._index
        if x is not None:
            sample = replace(sample, values=_new_values(model, recipe, tables["x"]))
            if (name := model._group_name) in tables["x"].frame:
                text = f"predict kept the fitted groups. To use those in x, pass group={name!r}."
                emit([Note(text)])

    peers = Structure(sample.layout).whole
    regressors = term_matrix(peers, sample.values, model._fit.terms)
    predicted = np.full(n, np.nan)
    alpha = _urn_effects(
        model, labels, strict=reassigned and (x is not None or given["urn"] is not None)
    )
    predicted[sample.layout.rows] = expected_outcomes(peers, regressors, alpha, model._fit)
    return pd.Series(predicted, index, name=model.name_y)


def _as_fitted(model: PeerFit, table: Table | None = None) -> dict[str, Table]:
    """An empty frame with the model's rows, to align other arguments with."""
    index = pd.RangeIndex(model._n_input) if model._index is None else model._index
    fitted = Table(pd.DataFrame(index=index), model._index is not None, False)
    return {"the fitted data": fitted} | ({} if table is None else {"x": table})


def _new_values(model: PeerFit, recipe: Recipe, table: Table) -> Vector:
    """New covariates for the people, and in the order, of the model's sample."""
    columns = recipe.columns(align(_as_fitted(model, table))[0]["x"])
    values = stack([("", np.zeros(model._n_input)), *columns.items()], model._n_input)[0]
    values = values[model._sample.layout.rows]
    if np.isnan(values).any():
        raise ValueError(
            "x has missing values for people in the sample. Fill them, or pass group=."
        )
    return values


def _new_sample(
    model: PeerFit, recipe: Recipe, rules: Rules, tables: dict[str, Table], given: dict[str, Any]
) -> tuple[Sample, Setting, pd.Index]:
    same_people = not tables
    setting, aligned = read_setting(tables or _as_fitted(model), **given)
    n = setting.peers.n
    outcome = np.zeros(n)
    if same_people:
        fitted = model._sample
        values = np.zeros((n, fitted.values.shape[1]))
        values[fitted.layout.rows] = fitted.values
        columns = dict(zip(model._variables[1:], values.T[1:], strict=True))
        outcome = np.full(n, np.nan)
        outcome[fitted.layout.rows] = 0
    else:
        columns = recipe.columns(aligned["x"])
    if given["urn"] is None and setting.peers.urn is None:
        codes = np.zeros(n, dtype=np.intp)
        if same_people:
            sizes = fitted.layout.urn_sizes
            codes[fitted.layout.rows] = np.repeat(np.arange(len(sizes)), sizes)
        elif len(model._urn_labels) > 1:
            raise ValueError(
                f"The model has urn effects, so new data need urn= ({model.name_urn})."
            )
        setting = replace(setting, urn=Labels(codes, model._urn_labels))
    roster = Roster.of(setting, [("not in the fitted sample", outcome), *columns.items()])
    sample = build_sample(
        roster, Rules(crossing=rules.crossing, keep_lone_groups=True, warn_broken=False)
    )
    emit(Note(f"In predict: {text}", warn) for text, warn in sample.notes)
    return sample, setting, setting.urn.names.take(sample.layout.urn_codes)


def _urn_effects(model: PeerFit, labels: pd.Index, strict: bool) -> Vector:
    known = model.alpha
    found = known.index.to_flat_index().get_indexer(labels.to_flat_index())
    if strict and (found < 0).any():
        raise ValueError(
            f"The model has no effect for these urns: {listed(labels[found < 0])}. They were not "
            f"in its sample, which has {listed(known.index, 4)}. Drop their rows, or assign them "
            "to a known urn."
        )
    return np.where(found < 0, np.nan, known.to_numpy()[found])

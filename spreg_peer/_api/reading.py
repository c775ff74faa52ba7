"""The arguments of either model, from arrays or from a formula, as a setting and its terms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pandas as pd

from spreg_peer._api.several import PeerModels
from spreg_peer._input.context import callers_names
from spreg_peer._input.formula import Formula, parse_formula
from spreg_peer._input.frames import Table, as_table, one_column, select
from spreg_peer._input.labels import code_labels
from spreg_peer._input.roster import read_setting
from spreg_peer._input.values import Values
from spreg_peer._input.variables import as_floats, rounding_of
from spreg_peer._terms.assemble import Input
from spreg_peer._terms.covariates import Covariates
from spreg_peer._terms.term import Column

M = TypeVar("M")


@dataclass(frozen=True)
class Written:
    """One outcome of a formula, which ``from_formula`` passes to a model as its ``y``."""

    data: Table
    formula: Formula
    outcome: int
    local: Mapping[str, Any]
    columns: dict[str, list[Any]] = field(default_factory=dict)


def read_input(
    y: Any,
    x: Any,
    peers: dict[str, Any],
    *,
    slx_lags: int,
    slx_vars: Any,
    name_y: str | None,
    name_x: Any,
    shared_peers: bool,
    further: Mapping[str, Table] | None = None,
) -> Input:
    """``peers`` holds the arguments of `read_setting`, and ``further`` other columns to align."""
    further = dict(further or {})
    if not isinstance(y, Written):
        tables = {"y": as_table(y, "y")} | ({} if x is None else {"x": as_table(x, "x")})
        setting, tables = read_setting(tables | further, **peers)
        column, name = one_column(tables["y"], "y", name_y)
        values = Values({"": as_floats(column, name)}, rounding=rounding_of(column))
        given = Covariates.from_table(tables.get("x"), name_x, slx_vars, slx_lags, shared_peers)
        return Input(setting, given, (Column.named(name), values), tables, {}, {})

    formula, frame = y.formula, y.data.frame
    if slx_lags == 0 and any(each.lone_mean for each in formula.terms.monomials):
        raise ValueError("slx_lags=0 contradicts peer(...) in the formula. Remove one of them.")
    given = Covariates(formula.terms, frame, y.local, slx_lags, shared_peers)
    outcome, values = given.outcome(formula.outcomes[y.outcome], name_y)
    setting, tables = read_setting({"data": y.data} | further, **peers)
    named = [] if "absorb" not in y.columns else [(name,) for name in y.columns["absorb"]]
    effects = {" x ".join(map(str, names)): list(names) for names in [*named, *formula.absorbed]}
    after_bar = [
        (name, code_labels(select(y.data, names).frame))
        for name, names in effects.items()
        if name not in dict(setting.absorbed)
    ]
    setting = replace(setting, absorbed=(*setting.absorbed, *after_bar))
    return Input(setting, given, (outcome, values), tables, y.columns, effects)


def fit_formula(
    model: Callable[..., M],
    formula: str,
    data: Any,
    context: Mapping[str, Any] | None,
    options: dict[str, Any],
    labels: tuple[str, ...] = ("group", "urn", "person", "absorb"),
) -> M | PeerModels:
    """A model for each outcome. The options in ``labels`` may name columns of the data."""
    if refused := sorted({"slx_vars", "name_x", "x", "y"} & set(options)):
        raise TypeError(f"from_formula takes no {refused[0]}: the formula gives the terms.")
    parsed, table = parse_formula(formula), as_table(data, "data")
    chosen = {key: select(table, options[key]) for key in labels if key in options}
    columns = {
        key: list(value.frame.columns) for key, value in chosen.items() if isinstance(value, Table)
    }
    local = callers_names(context) if _may_use_locals(parsed, table.frame) else {}
    names = _outcome_names(options.pop("name_y", None), parsed)
    models = {
        name or outcome.name: model(
            Written(table, parsed, i, local, columns), name_y=name, **options | chosen
        )
        for i, (outcome, name) in enumerate(zip(parsed.outcomes, names, strict=True))
    }
    return PeerModels(models) if len(models) > 1 else models.popitem()[1]


def _may_use_locals(formula: Formula, frame: pd.DataFrame) -> bool:
    factors = [*formula.outcomes, *formula.terms.factors()]
    return any(factor.code or factor.name not in frame.columns for factor in factors)


def _outcome_names(name_y: Any, formula: Formula) -> list[str | None]:
    count = len(formula.outcomes)
    if name_y is None:
        return [None] * count
    if isinstance(name_y, str):
        # One name cannot tell several outcomes apart, so each keeps its own beside it.
        return [name_y] if count == 1 else [f"{name_y} ({y.name})" for y in formula.outcomes]
    if len(set(names := list(name_y))) != count or len(names) != count:
        raise ValueError(f"name_y must hold a different name for each of the {count} outcomes.")
    return names

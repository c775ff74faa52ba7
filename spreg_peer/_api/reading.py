"""The arguments of any model, from arrays or from a formula, as a setting and its terms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from spreg_peer._api.several import PeerModels
from spreg_peer._input.columns import Data
from spreg_peer._input.context import callers_names
from spreg_peer._input.frames import Table, as_table, one_column, select
from spreg_peer._input.kernel import read_kernel
from spreg_peer._input.labels import Labels, code_labels, label_table
from spreg_peer._input.roster import LABELS, Setting, read_setting
from spreg_peer._input.sides import Formula, parse_formula
from spreg_peer._input.timeline import with_timeline
from spreg_peer._input.values import Values
from spreg_peer._input.variables import as_floats, rounding_of
from spreg_peer._input.written import Factor, Monomial, Terms, names_in
from spreg_peer._kinds import FormulaWarning, UsageWarning
from spreg_peer._messages import Message, listed
from spreg_peer._spelling import command, option
from spreg_peer._terms.assemble import Input
from spreg_peer._terms.builder import Grouping
from spreg_peer._terms.covariates import Covariates, lagged_names
from spreg_peer._terms.recipe import Recipe
from spreg_peer._terms.roster_terms import with_earlier_peers, within_notes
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


def checked_recenter(options: Mapping[str, Any]) -> bool:
    if not isinstance(recenter := options["recenter"], bool | np.bool_):
        raise ValueError(f"recenter must be True or False, not {recenter!r}.")
    return bool(recenter)


def read_input(
    y: Any,
    x: Any,
    options: Mapping[str, Any],
    model: str,
    further: Mapping[str, Table] | None = None,
    yend: Any = None,
    q: Any = None,
) -> Input:
    """The data of the class ``model``, from its ``options`` and ``further`` columns to align."""
    tables = dict(further or {})
    if options["strata"] is not None:
        tables["strata"] = label_table(options["strata"], "strata")
    linear = model != "GM_Peer"
    peers = {key: options[key] for key in (*LABELS, "w", "match")}
    peers |= {"optional": linear, "period_effects": not linear}
    if isinstance(y, Written):
        _check_instruments(y.formula, model)
        setting, tables = read_setting({"data": y.data} | tables, **peers)
        given = _from_formula(y, setting, tables, options, linear)
    else:
        columns = {"y": y, "x": x, "yend": yend, "q": q}
        tables = {
            k: as_table(v, k) for k, v in columns.items() if v is not None or k == "y"
        } | tables
        given = _from_columns(*read_setting(tables, **peers), options, linear)
    if not given.setting.peers.given and given.x.uses_groups:
        raise ValueError(
            f"Say who the peers are with either {option('group')} (labels) or {option('w')} "
            "(weights)."
            + " For a regression without peer means, pass slx_lags=0."
            * (x is not None)
        )
    if options.get("gwk") is None:
        return given
    kernel, doubts = read_kernel(options["gwk"], given.setting, given.tables, options["match"])
    return given._replace(kernel=kernel, notes=given.notes + doubts)


def _check_instruments(formula: Formula, model: str) -> None:
    if formula.instrumented and model != "TSLS_Peer":
        raise ValueError(
            f"The formula has instruments, which {command(model)} does not take. Use "
            f"{command('TSLS_Peer')}."
        )
    if not formula.instrumented and model == "TSLS_Peer":
        raise ValueError(
            "The formula has no instruments. Write 'y ~ x | a ~ z', where z instruments a; R's "
            f"ivreg would write that 'y ~ x + a | x + z'. Without instruments, use "
            f"{command('OLS_Peer')}."
        )


def _from_columns(
    setting: Setting, tables: dict[str, Table], options: Mapping[str, Any], linear: bool
) -> Input:
    column, name = one_column(tables["y"], "y", options["name_y"])
    values = Values({"": as_floats(column, name)}, rounding=rounding_of(column))
    x, name_x, slx_vars, instrumented = (
        tables.get("x"),
        options["name_x"],
        options["slx_vars"],
        None,
    )
    if "yend" in tables:
        x, slx_vars, instrumented = _with_instruments(tables, options)
        name_x = None
    given = Covariates.from_table(x, name_x, slx_vars, options["slx_lags"], not linear)
    return Input(setting, given, (Column.named(name), values), tables, {}, {}, instrumented)


def _with_instruments(
    tables: dict[str, Table], options: Mapping[str, Any]
) -> tuple[Table, list[str], tuple[Terms, Terms]]:
    """x, yend and q side by side; those that have peer means; and the last two as terms."""
    frames, stems = {}, {"x": "var", "yend": "endogenous", "q": "instrument"}
    for key in filter(tables.__contains__, stems):
        frame, names = tables[key].frame, options[f"name_{key}"]
        if names is None:
            count = range(1, frame.shape[1] + 1)
            names = (
                list(frame.columns) if tables[key].named else [f"{stems[key]}_{j}" for j in count]
            )
        names = [names] if isinstance(names, str) else list(map(str, names))
        if len(names) != frame.shape[1]:
            raise ValueError(f"{key} has {frame.shape[1]} columns but name_{key} has {len(names)}.")
        frames[key] = frame.set_axis(names, axis=1).set_axis(tables["y"].frame.index)
    for name, column in frames["yend"].items():
        if any(column.equals(other) for _, other in frames["q"].items()):
            raise ValueError(f"{name!r} is both endogenous and an instrument. Take it out of q.")
    exogenous = list(frames["x"]) if "x" in frames else []
    yend, q = (Terms(tuple(Monomial((Factor(n),)) for n in frames[key])) for key in ("yend", "q"))
    both = Table(pd.concat(frames.values(), axis=1), tables["y"].indexed, True)
    return both, lagged_names(exogenous, options["slx_vars"]), (yend, q)


def _from_formula(
    y: Written, setting: Setting, tables: dict[str, Table], options: Mapping[str, Any], linear: bool
) -> Input:
    formula, slx_lags = y.formula, options["slx_lags"]
    has_means = any(each.lone_mean for each in formula.terms.monomials)
    if slx_lags == 0 and has_means:
        raise ValueError(
            f"{option('slx_lags', 0)} contradicts peer(...) in the formula. Remove one of them."
        )
    given, notes = read_terms(
        formula.terms, y.local, setting, tables, options["crossing"], not linear, slx_lags
    )
    outcome = given.outcome(formula.outcomes[y.outcome], options["name_y"])
    notes = doubts_of(given, setting, options["crossing"], notes)
    named = [] if "absorb" not in y.columns else [(name,) for name in y.columns["absorb"]]
    effects = {" x ".join(map(str, names)): list(names) for names in [*named, *formula.absorbed]}
    after_bar = [
        (name, code_labels(select(y.data, names).frame))
        for name, names in effects.items()
        if name not in dict(setting.absorbed)
    ]
    setting = replace(setting, absorbed=(*setting.absorbed, *after_bar))
    notes += _like_ivreg(formula, dict(after_bar))
    if slx_lags > 1 and not has_means:
        text = "Higher orders of peer means were asked for, but the formula has no peer mean."
        advice = f"{option('slx_lags', slx_lags)} extends the terms in peer(...), so add those."
        notes += (Message(UsageWarning, text, advice),)
    return Input(
        setting, given, outcome, tables, y.columns, effects, formula.instrumented, notes=notes
    )


def read_terms(
    written: Terms,
    local: Mapping[str, Any],
    setting: Setting,
    tables: dict[str, Table],
    crossing: str,
    shared_peers: bool,
    slx_lags: int = 1,
) -> tuple[Covariates, tuple[Message, ...]]:
    """Some terms on the data, with their periods; and doubts about the order of those."""
    frame, recipe, notes = tables["data"].frame, Recipe(), tuple[Message, ...]()
    name = setting.peers.group_name
    grouping = Grouping(tuple(name.split(" x ")) if name else (), crossing == "keep")
    if setting.person and setting.period:
        frame, calendar, notes = with_timeline(frame, setting.person, tables["period"])
        recipe = Recipe(period_step=calendar.step, periods=calendar.periods)
    if shared_peers:
        written, frame, earlier = with_earlier_peers(
            written, Data(frame, local), setting, crossing, grouping
        )
        recipe = replace(recipe, earlier=earlier)
    return Covariates(written, frame, local, slx_lags, shared_peers, recipe, grouping), notes


def doubts_of(
    x: Covariates, setting: Setting, crossing: str, of_periods: tuple[Message, ...]
) -> tuple[Message, ...]:
    """Warnings of terms that may take the wrong rows."""
    notes = within_notes(x, setting, crossing)
    if of_periods and (x.has_lags or x.recipe.earlier):
        notes += of_periods
    if names := x.row_order_terms(setting.person.codes if setting.person else None):
        text = (
            f"{listed(names)} takes values from the rows above or below, so it runs from one "
            "person into the next and depends on the order of the file."
        )
        advice = (
            f"Pass {option('person')} and {option('period')}; then lag(x) is a person's own past."
        )
        notes.append(Message(FormulaWarning, text, advice))
    return tuple(notes)


def _like_ivreg(formula: Formula, effects: dict[str, Labels]) -> tuple[Message, ...]:
    """A warning if what follows the bar looks like a list of instruments."""
    regressors = {
        each.factors[0].name for each in formula.terms.monomials if len(each.factors) == 1
    }
    measured = [
        name
        for name, labels in effects.items()
        if labels.names.dtype.kind == "f" and (labels.names % 1 > 0).sum() > 20
    ]
    repeats = bool(regressors & set(effects)) and bool(set(effects) - regressors)
    continuous = any(len(effects[name].names) > len(effects[name].codes) / 4 for name in measured)
    if formula.instrumented or not (repeats or continuous):
        return ()
    text = (
        f"What follows '|' was absorbed as fixed effects, one for each value of {listed(effects)}, "
        "but it looks like a list of instruments, as in R's ivreg."
    )
    advice = f"For instruments use {command('TSLS_Peer')}, and write 'y ~ x | a ~ z'."
    return (Message(FormulaWarning, text, advice),)


def fit_formula(
    model: Callable[..., M],
    formula: str,
    data: Any,
    context: Mapping[str, Any] | None,
    options: dict[str, Any],
) -> M | PeerModels:
    """A model for each outcome. Labels and weights may name columns of the data."""
    if refused := sorted({"slx_vars", "name_x", "x", "y", "yend", "q"} & set(options)):
        raise TypeError(f"from_formula takes no {refused[0]}: the formula gives the terms.")
    parsed, table = parse_formula(formula), as_table(data, "data")
    chosen = {
        key: select(table, options[key]) for key in (*LABELS, "strata", "weights") if key in options
    }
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
    return any(factor.code or names_in(factor)[0] not in frame.columns for factor in factors)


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

"""What ``fit`` and ``ols`` share: reading a formula's columns, and showing the models."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from spreg_peer._cli.loading import Rows, load
from spreg_peer._cli.output import render
from spreg_peer._input.expression import Expression
from spreg_peer._input.formula import Formula, parse_formula
from spreg_peer._messages import PeerWarning, check_count, check_share
from spreg_peer._reports.table import Table
from spreg_peer._reports.tables import as_models, model_table

_FACTS = ("estimator", "n", "n_urns", "n_groups", "n_absorbed", "dropped")


@dataclass(frozen=True)
class Further:
    """A result beside a model's coefficients, in the form that each format needs."""

    name: str
    text: str
    # For CSV and for JSON.
    rows: list[dict[str, Any]]
    facts: Any
    # Rows for the table of models: labels with their cells.
    cells: dict[str, str] = field(default_factory=dict)


def read_model(
    args: Namespace, variables: Sequence[str] = (), labels: Sequence[str] = ()
) -> tuple[Rows, dict[str, Any]]:
    """The file, opened for these columns too, and the arguments that both models take."""
    check_count("--seed", args.seed, 0)
    check_share("--alpha", args.alpha)
    formula = parse_formula(args.formula)
    effects = [name for names in formula.absorbed for name in names]
    rows = load(args, [*formula.columns, *variables], [*effects, *(args.absorb or []), *labels])
    outcomes = [outcome.name for outcome in formula.outcomes if outcome.code is None]
    # Arithmetic and comparisons say whether they mean a labelled column's codes or its labels.
    settled = filter(rows.file.is_labelled_category, set(formula.columns) - set(_as_is(formula)))
    data = rows.variables(formula.columns, formula.declared.union(settled), outcomes)
    for name in effects:
        if name not in formula.columns:
            data[name] = rows.file.labels(name)
    return rows, {
        "formula": args.formula,
        "data": data,
        "context": {},
        "absorb": rows.labels(args.absorb),
        "slx_lags": args.slx_lags,
        "vm": args.vm,
        "name_ds": Path(args.file).name,
        **rows.peers(args),
    }


def _as_is(formula: Formula) -> Iterator[str]:
    """The columns that some term takes as they come, whether as numbers or as categories."""
    for factor in formula.terms.factors():
        if factor.code is None:
            yield factor.name
        else:
            code = Expression(factor.code)
            yield from (
                code.name(use)
                for use in code.uses
                if not code.is_number(use)
                and not code.matched(use, {})
                and code.name(use) not in code.declared
            )


def show_models(
    args: Namespace,
    about_file: list[str],
    result: Any,
    facts: Callable[[Any], dict[str, Any]],
    further: Callable[[Any], Iterable[Further]],
) -> str:
    """One model or several, each with its own ``facts`` for JSON and its ``further`` results."""
    with warnings.catch_warnings(record=True) as caught:
        models = {model: list(further(model)) for model in as_models(result)[0]}
    for each in caught:
        warnings.warn(each.message, stacklevel=1)
    # No model holds these, so they would be missing from its notes and from the table.
    own = {text for model in models for text in model.notes}
    texts = [str(each.message) for each in caught if each.category is PeerWarning]
    remarks = [text for text in dict.fromkeys(about_file + texts) if text not in own]
    objects = [
        {"outcome": model.name_y}
        | {key: getattr(model, key) for key in _FACTS}
        | facts(model)
        | {"notes": remarks + model.notes, "coefficients": model.tidy(args.alpha)}
        | {each.name: each.facts for each in results}
        for model, results in models.items()
    ]

    def text() -> str:
        parts = ([m.summary, *(each.text for each in results)] for m, results in models.items())
        return "\n\n".join(part for each in parts for part in each if part)

    def table() -> Table:
        cells = [{k: v for each in more for k, v in each.cells.items()} for more in models.values()]
        rows = {label: [own.get(label, "-") for own in cells] for own in cells for label in own}
        return model_table(result, digits=args.digits, custom_model_stats=rows, stats_order="sc")

    frame = _stacked(models, args.alpha)
    return render(args, remarks, text, frame, objects if len(objects) > 1 else objects[0], table)


def _stacked(models: dict[Any, list[Further]], alpha: float) -> pd.DataFrame:
    """Every result's rows, with a first column for the outcome and the result where they vary."""
    frames = {
        (model.name_y, name): rows.astype(object)
        for model, results in models.items()
        for name, rows in [
            ("coefficient", model.tidy(alpha)),
            *((r.name, pd.DataFrame(r.rows)) for r in results),
        ]
    }
    keys = ["outcome", "result"]
    frame = pd.concat(frames, names=keys).reset_index(keys)
    return frame.drop(columns=[key for key in keys if frame[key].nunique() == 1])

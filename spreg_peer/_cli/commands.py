"""What each command does. Each returns the text to print."""

import json
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from spreg_peer._api.balance import balance_table
from spreg_peer._api.model import GM_Peer
from spreg_peer._files.data_file import DataFile
from spreg_peer._files.row_filter import RowFilter
from spreg_peer._files.source import Hints
from spreg_peer._input.formula import declared_categorical, formula_variables, parse_formula
from spreg_peer._messages import Note, check_count, counted, emit
from spreg_peer._reports.escape import csv_text
from spreg_peer._reports.tables import Table, as_models, model_table
from spreg_peer._reports.text import paragraph
from spreg_peer._simulation.paper import FIGURES, KEYS, paper_cells, run_paper
from spreg_peer.datasets import load_star


def demo(args: Namespace) -> str:
    star, traits = load_star(), ["girl", "black", "free_lunch"]
    formula = "math ~ girl + black + free_lunch + small + peer(girl + black + free_lunch)"
    model = GM_Peer.from_formula(
        formula, star, group="classroom", urn="school", name_ds="Project STAR, kindergarten"
    )
    reading = (
        f"The row W_math is rho = {model.rho:.4f} ({model.std_err[-1]:.4f}): if the model holds, "
        f"one more point in classmates' mean score adds {model.rho:.2f} to a pupil's own, and the "
        "other W_ rows are the effects of classmates' traits. But classmates also share a "
        "teacher, and this estimator cannot tell such a common shock from a peer effect."
    )
    balance = balance_table(
        star, traits, group="classroom", urn="school", draws=4999, seed=0, progress=False
    )
    return "\n\n".join([model.summary, "\n".join(paragraph(reading)), balance.summary])


def _load(
    args: Namespace, columns: list[str], read: Callable[[DataFile, str], pd.Series]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The variables of the chosen rows, and their labels."""
    if args.output and Path(args.output).exists():
        if Path(args.output).samefile(args.file):
            raise ValueError("--output names the data file. Choose another name.")
        if not args.overwrite:
            raise ValueError(f"{args.output} exists. Pass --overwrite to replace it.")
    delimiter = "\t" if args.delimiter in ("tab", r"\t") else args.delimiter
    if delimiter and len(delimiter) > 1:
        raise ValueError(f"--delimiter takes one character or 'tab', not {delimiter!r}.")
    hints = Hints(
        args.encoding, delimiter, args.decimal, args.sheet, tuple(args.na), not args.no_value_labels
    )
    where = RowFilter(args.where) if args.where else None
    labelled = {"group": args.group, "urn": args.urn or []}
    variables = [*columns, *(where.columns if where else [])]
    file = DataFile(args.file, variables, [*args.group, *labelled["urn"]], hints)
    rows = file.filled & where.rows(file) if where else file.filled
    if not rows.any():
        raise ValueError(
            f"No row passes the filter {args.where!r}." if where else "The file has no rows."
        )
    data = pd.DataFrame({name: read(file, name) for name in columns})[rows]
    everyone = pd.DataFrame({name: file.labels(name) for name in args.group + labelled["urn"]})
    labels = {
        key: everyone.loc[rows, list(dict.fromkeys(names))]
        for key, names in labelled.items()
        if names
    }
    if where:
        file.notes += _cut_groups(everyone, rows)
    if not args.urn:
        file.notes.append(Note("No --urn was given, so everyone is taken to be in a single urn."))
    emit(file.notes)
    return data, labels


def _cut_groups(labels: pd.DataFrame, rows: pd.Series) -> list[Note]:
    """A warning if some groups have members both among ``rows`` and outside them."""
    cut = len(labels[rows].dropna().drop_duplicates().merge(labels[~rows].drop_duplicates()))
    text = (
        f"The filter cuts through {counted(cut, 'group')}: people who fail it are no "
        "longer anyone's peers. To keep them as peers, blank their outcome instead and "
        "use --missing keep."
    )
    return [Note(text)] if cut else []


def _render(
    args: Namespace,
    text: Callable[[], str],
    frame: pd.DataFrame,
    facts: Any,
    table: Callable[[], Table],
) -> str:
    if args.output:
        table().save(args.output, args.overwrite)
    formats = {
        "text": text,
        "csv": lambda: csv_text(frame).rstrip("\n"),
        "json": lambda: json.dumps(facts, indent=2, allow_nan=False),
        "latex": lambda: table().to_latex(),
        "html": lambda: table().to_html(),
    }
    return formats[args.format]()


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON, which has null and no NaN."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def fit(args: Namespace) -> str:
    formula = parse_formula(args.formula)
    outcomes = [name for term in formula.outcomes for name in formula_variables(term)]
    columns = [*outcomes, *formula_variables(formula.own), *formula_variables(formula.peer)]

    def read(file: DataFile, name: str) -> pd.Series:
        if name in formula.outcomes or f"`{name}`" in formula.outcomes:
            return file.numbers(name)
        return file.variable(name, declared_categorical(name, args.formula))

    data, labels = _load(args, list(dict.fromkeys(columns)), read)
    names = ("estimator", "missing", "crossing", "cluster", "w_lags", "slx_lags", "vm")
    options = {name: getattr(args, name) for name in names}
    result = GM_Peer.from_formula(
        args.formula, data, name_ds=Path(args.file).name, **labels, **options
    )
    facts = [
        {"outcome": model.name_y}
        | {
            key: getattr(model, key)
            for key in ("estimator", "n", "n_urns", "n_groups", "dropped", "notes")
        }
        | {"coefficients": _records(model.tidy())}
        for model in as_models(result)[0]
    ]
    shown = facts if len(facts) > 1 else facts[0]
    return _render(args, lambda: result.summary, result.tidy(), shown, lambda: model_table(result))


def balance(args: Namespace) -> str:
    check_count("--seed", args.seed, 0)
    data, labels = _load(args, list(dict.fromkeys(args.variables)), DataFile.variable)
    compare = args.method == "all"
    result = balance_table(
        data,
        args.variables,
        method="gmm" if compare else args.method,
        crossing=args.crossing,
        draws=args.draws,
        seed=args.seed,
        **labels,
    )
    frame = result.compare() if compare else result.table

    def table() -> Table:
        return result.report(methods=list(frame.columns) if compare else None)

    joint = _records(pd.DataFrame({"joint_pvalue": [result.joint_pvalue]}))[0]
    facts = {
        "method": args.method,
        **joint,
        "notes": result.notes,
        "table": _records(frame.reset_index()),
    }
    text = (lambda: table().to_text()) if compare else (lambda: result.summary)
    return _render(args, text, frame.reset_index().assign(**joint), facts, table)


def simulate(args: Namespace) -> str:
    check_count("--seed", args.seed, 0)
    cells = paper_cells(args.design, args.growing, args.groups, args.rho)
    table = run_paper(
        cells, reps=args.reps, seed=args.seed, n_jobs=args.jobs, checkpoint=args.checkpoint
    )
    counts = ["failed", "edge", "no_pvalue"]
    if args.format == "text":
        return table[[*KEYS, *FIGURES, *counts]].to_string(
            index=False, float_format="{:.3f}".format
        )
    failed, edge, untested = table.loc[table["parameter"] == "lambda", counts].sum()
    if failed or edge or untested:
        text = (
            f"Of the fits, {failed} failed, {edge} were on the edge and {untested} had no standard "
            "error for lambda. --format text counts them by cell."
        )
        emit([Note(text)])
    return csv_text(table[[*KEYS, *FIGURES]]).rstrip("\n")

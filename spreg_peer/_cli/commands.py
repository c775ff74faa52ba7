"""What each command does. Each returns the text to print."""

import json
import re
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from spreg_peer._api.balance import balance_table
from spreg_peer._api.model import GM_Peer
from spreg_peer._cli.loading import load
from spreg_peer._input.formula import parse_formula
from spreg_peer._messages import Note, check_count, emit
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
    columns, declared = formula.columns, list(formula.declared)
    bare = [outcome.name for outcome in formula.outcomes if outcome.code is None]
    rows = load(args, columns)
    data = rows.variables(columns, declared, bare)
    labels: dict[str, Any] = {"group": rows.labels(args.group), "urn": rows.labels(args.urn)}
    rows.warn()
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


def _traits(texts: list[str]) -> tuple[list[str], list[str]]:
    """The columns that some arguments name, and those of them written as ``C(name)``."""
    found = [re.fullmatch(r"C\(\s*`?(.+?)`?\s*\)", text) for text in texts]
    names = [match[1] if match else text for match, text in zip(found, texts, strict=True)]
    return list(dict.fromkeys(names)), [match[1] for match in found if match]


def balance(args: Namespace) -> str:
    check_count("--seed", args.seed, 0)
    names, declared = _traits(args.variables)
    rows = load(args, names)
    data = rows.variables(names, declared).astype(dict.fromkeys(declared, "category"))
    labels: dict[str, Any] = {"group": rows.labels(args.group), "urn": rows.labels(args.urn)}
    rows.warn()
    compare = args.method == "all"
    result = balance_table(
        data,
        names,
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

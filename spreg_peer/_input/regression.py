"""What only a regression takes: its rows, their weights and their clusters."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._input.evaluation import Data
from spreg_peer._input.expression import QUOTED, Expression
from spreg_peer._input.frames import Table, as_table, check_columns
from spreg_peer._input.variables import as_floats
from spreg_peer._messages import counted
from spreg_peer._types import Mask, Vector

_LOCAL = "_local_name_"
_AS_PYTHON = {"&": " and ", "|": " or ", "@": _LOCAL}


def condition(text: str, data: Table, local: Mapping[str, Any]) -> Table:
    """A condition as ``DataFrame.query`` reads it, but missing where a missing value decides it."""
    frame = data.frame
    if text in frame.columns:
        return data._replace(frame=frame[[text]])
    named = {word: local[word] for word in set(re.findall(r"\w+", text)) & set(local)}
    others = {word: value for word, value in named.items() if word not in frame.columns}

    def evaluate(code: str) -> Any:
        code = code.replace(_LOCAL, "@")
        return frame.eval(
            code, engine="python", resolvers=[others], local_dict=named, global_dict={}
        )

    try:
        values = _with_gaps(text, frame, evaluate)
    except Exception as error:
        if isinstance(error, NameError):
            check_columns(frame, re.findall(r"'(.+?)'", str(error)))
        raise ValueError(
            f"Cannot compute subset={text!r}: {error}. Write it as for DataFrame.query, or pass "
            "booleans."
        ) from None
    if np.shape(values) != (len(frame),):
        raise ValueError(f"subset={text!r} is no condition on the rows. Compare with ==, < or >.")
    return as_table(values, "subset")._replace(indexed=data.indexed)


def _with_gaps(text: str, frame: pd.DataFrame, evaluate: Callable[[str], Any]) -> Any:
    """pandas would pass a missing x for ``x != 1`` or ``not x > 1``. Use three-valued logic."""
    data = Data(frame, {})
    code = re.sub(rf"{QUOTED.pattern}|[&|@]", lambda m: _AS_PYTHON.get(m[0], m[0]), text)

    def gaps(code: str) -> Mask:
        needed = data.needed(code)
        return np.logical_or.reduce([np.zeros(len(frame), dtype=bool), *needed.values()])

    try:
        expression = Expression(code)
    except SyntaxError:
        return evaluate(text)

    def truth(node: ast.expr) -> pd.Series:
        if isinstance(node, ast.BoolOp):
            join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
            return reduce(join, map(truth, node.values))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert):
            return ~truth(node.operand)
        part = expression.text(node)
        return pd.Series(evaluate(part), frame.index).astype("boolean").mask(gaps(part))

    has_gaps = any(data.column(n).hasnans for n in expression.values if n in frame)
    return truth(expression.tree.body) if has_gaps else evaluate(text)


def single(table: Table, what: str) -> pd.Series:
    if table.frame.shape[1] != 1:
        raise ValueError(f"{what} has {table.frame.shape[1]} columns; it must have one.")
    return table.frame.iloc[:, 0]


def subset_values(table: Table) -> Vector:
    """One for the rows chosen, zero for the others, and NaN where the condition is missing."""
    column = single(table, "subset")
    if not column.dropna().isin([0, 1, False, True]).all():
        raise ValueError(
            "subset must be a condition, or True or False for each row. For positions or labels, "
            "pass data.index.isin(labels)."
        )
    return as_floats(column, "subset")


def checked_weights(weights: Vector, needed: Mask) -> Vector:
    """Regression weights, of which those ``needed`` are known, finite and not negative."""
    faults = {
        "missing": (np.isnan(weights), "Fill them, or leave those rows out with subset="),
        "negative": (weights < 0, "They must be zero or more"),
        "infinite": (np.isinf(weights), "They must be finite"),
    }
    for fault, (rows, remedy) in faults.items():
        if count := np.count_nonzero(rows & needed):
            raise ValueError(f"The weights are {fault} in {counted(count, 'row')}. {remedy}.")
    return np.where(needed, weights, 0)

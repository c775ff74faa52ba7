"""What only a regression takes: its rows, their weights and their clusters."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._input.frames import Table, as_table, check_columns
from spreg_peer._input.variables import as_floats
from spreg_peer._messages import counted
from spreg_peer._types import Mask, Vector


def condition(text: str, data: Table, local: Mapping[str, Any]) -> Table:
    """The values of a condition, read as ``DataFrame.query`` reads it."""
    frame = data.frame
    if text in frame.columns:
        return data._replace(frame=frame[[text]])
    words = set(re.findall(r"\w+", text)) & set(local)
    others = {word: local[word] for word in words if word not in frame.columns}
    try:
        values = frame.eval(
            text,
            engine="python",
            resolvers=[others],
            local_dict={word: local[word] for word in words},
            global_dict={},
        )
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


def name_of(table: Table, default: str) -> str:
    return " x ".join(map(str, table.frame.columns)) if table.named else default


def single(table: Table, what: str) -> pd.Series:
    if table.frame.shape[1] != 1:
        raise ValueError(f"{what} has {table.frame.shape[1]} columns; it must have one.")
    return table.frame.iloc[:, 0]


def subset_rows(table: Table) -> Mask:
    """The rows chosen. One whose condition is missing is not."""
    column = single(table, "subset")
    if not column.dropna().isin([0, 1, False, True]).all():
        raise ValueError(
            "subset must be a condition, or True or False for each row. For positions or labels, "
            "pass data.index.isin(labels)."
        )
    return as_floats(column, "subset") == 1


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

"""What a factor of a formula comes to: numeric columns, or categories."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spreg_peer._input.variables import (
    as_categories,
    as_floats,
    is_numeric,
    without_blanks,
)
from spreg_peer._messages import Note
from spreg_peer._types import Integers, Mask, Vector


@dataclass
class Values:
    """A factor on every row: numeric columns by the ending of their names, or categories."""

    columns: dict[str, Vector] = field(default_factory=dict)
    # Where those sum to a constant, the one that an intercept makes redundant.
    base: str | None = None
    categories: pd.Series | None = None
    # The further arguments of C().
    contrasts: dict[str, Any] = field(default_factory=dict)
    # Where it is missing for want of each column; and where, though those are known.
    gaps: dict[str, Mask] = field(default_factory=dict)
    undefined: Mask | None = None
    rounding: float = 0.0
    notes: list[Note] = field(default_factory=list)

    @property
    def missing(self) -> Mask:
        if self.categories is not None:
            return self.categories.isna().to_numpy()
        first, *others = map(np.isnan, self.columns.values())
        return np.logical_or.reduce([first, *others]) if others else first

    def placed(self, places: Integers) -> "Values":
        """The values at these ``places``, and missing ones where the place is -1."""
        columns = {key: np.append(column, np.nan)[places] for key, column in self.columns.items()}
        if (categories := self.categories) is not None:
            codes = np.append(categories.cat.codes, -1)[places]
            categories = pd.Series(pd.Categorical.from_codes(codes, dtype=categories.dtype))
        return replace(self, columns=columns, categories=categories)


class _Declared(NamedTuple):
    data: Any
    options: dict[str, Any]


def declare(data: Any, contrasts: Any = None, **options: Any) -> _Declared:
    """Stands in for formulaic's ``C``, because the levels must wait for the sample."""
    if unknown := set(options) - {"levels", "spans_intercept"}:
        raise TypeError(f"C() has no argument {unknown.pop()!r}")
    return _Declared(data, {"contrasts": contrasts, **options})


def read_result(result: Any, name: str, n: int) -> Values:
    """What some code gave: a column, several, or categories."""
    options = None
    if isinstance(result, _Declared):
        result, options = result
    metadata = getattr(result, "__formulaic_metadata__", None)
    result = getattr(result, "__wrapped__", result)
    if (metadata and metadata.kind.value == "categorical") or name.endswith(".astype(str)"):
        options = options or {}
    if isinstance(result, np.ndarray) and result.ndim == 2:
        fields = (metadata and metadata.column_names) or range(result.shape[1])
        result = dict(zip(fields, result.T, strict=True))
    if isinstance(result, dict | pd.DataFrame):
        parts = {key: part for key, part in result.items() if not str(key).startswith("__")}
        base = f"[{metadata.drop_field}]" if metadata and metadata.spans_intercept else None
        columns = {f"[{k}]": as_floats(_column(v, name, n), name) for k, v in parts.items()}
        return Values(columns, base)
    return as_values(without_blanks(_column(result, name, n)), name, options)


def _column(result: Any, name: str, n: int) -> pd.Series:
    if np.shape(result) != (n,):
        raise ValueError(
            f"The term {name!r} does not give one value for each row. Check that it uses a column "
            "of the data."
        )
    # pandas may have sorted the rows, as groupby does.
    shuffled = isinstance(result, pd.Series) and result.index.sort_values().equals(pd.RangeIndex(n))
    return result.sort_index() if shuffled else pd.Series(result).reset_index(drop=True)


def as_values(column: pd.Series, name: str, declared: dict[str, Any] | None) -> Values:
    if declared is None and is_numeric(column):
        return Values({"": as_floats(column, name)})
    notes: list[Note] = []
    if declared is not None:
        column = column.astype("category")
        if declared.get("levels") is not None:
            column = column.cat.set_categories(list(declared["levels"]))
    categories = as_categories(column, name, notes if declared is None else None)
    return Values(categories=categories, contrasts=declared or {}, notes=notes)

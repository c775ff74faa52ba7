"""Columns of outcomes, traits and covariates, as floats with NaN where missing."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from spreg_peer._messages import counted, listed
from spreg_peer._threads import map_threads, row_chunks
from spreg_peer._types import Matrix, Vector

_NUMBERS_AS_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
# More categories than this is an identifier or a mistyped number, and would exhaust memory.
MOST_LEVELS = 500


def is_numeric(column: pd.Series) -> bool:
    """Whether the column holds real numbers or booleans, however they are stored."""
    if column.dtype == object:
        return types.infer_dtype(column.dropna()) in _NUMBERS_AS_OBJECTS
    return types.is_numeric_dtype(column) and not types.is_complex_dtype(column)


def as_floats(column: pd.Series, name: str) -> Vector:
    """A numeric column as float64."""
    if not is_numeric(column):
        kind = "categories" if column.dtype == "category" else "text or dates"
        example = next(iter(column.dropna()), None)
        raise ValueError(
            f"{name!r} holds {kind} (such as {example!r}), not numbers. Convert it with "
            "pd.to_numeric, or for a categorical covariate use .astype('category') or a formula."
        )
    if column.dtype == np.float64:
        return column.to_numpy()
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def as_categories(column: pd.Series, name: str) -> pd.Series:
    """A text or categorical column as categories, refusing what only looks like them."""
    if types.is_datetime64_any_dtype(column) or types.is_timedelta64_dtype(column):
        raise ValueError(f"{name!r} holds dates. Convert it to a number, such as days or years.")
    categories = column.astype("category").cat.remove_unused_categories()
    levels = categories.cat.categories
    if column.dtype != "category" and len(levels) > 2:
        numeric = pd.to_numeric(levels.astype(str), errors="coerce").notna()
        if numeric.mean() > 0.5:
            others = f", and {listed(map(repr, levels[~numeric]), 3)}" * (not numeric.all())
            raise ValueError(
                f"{name!r} holds numbers stored as text{others}. Convert it with pd.to_numeric, "
                "or with .astype('category') if they are categories."
            )
    if len(levels) > MOST_LEVELS:
        raise ValueError(
            f"{name!r} has {len(levels):,} categories, and at most {MOST_LEVELS} can enter as "
            "dummies. If it defines strata, pass it as (part of) the urn."
        )
    return categories


def indicators(categories: pd.Series, name: str, levels: list[Any]) -> dict[str, Vector]:
    """A 0/1 column for each of ``levels``, named ``name[level]``."""
    missing = categories.isna().to_numpy()
    return {
        f"{name}[{level}]": np.where(missing, np.nan, (categories == level).to_numpy())
        for level in levels
    }


def trait_columns(column: pd.Series, name: str) -> dict[str, Vector]:
    """A number as itself, two categories as one indicator, more as an indicator each."""
    if is_numeric(column):
        return {name: as_floats(column, name)}
    categories = as_categories(column, name)
    levels = list(categories.cat.categories)
    if not levels:
        return {name: np.full(len(column), np.nan)}
    return indicators(categories, name, levels if len(levels) > 2 else levels[-1:])


def category_levels(frame: pd.DataFrame, names: list[str]) -> dict[str, list[Any]]:
    """The levels seen in each categorical column."""
    columns = (column for _, column in frame.items())
    return {
        name: list(as_categories(column, name).cat.categories)
        for name, column in zip(names, columns, strict=True)
        if column.dtype == "category"
    }


def check_levels(column: pd.Series, name: str, levels: list[Any]) -> None:
    """Refuse a category that the model was not fitted on."""
    unknown = column[column.notna() & ~column.isin(levels)].unique()
    if len(unknown):
        raise ValueError(
            f"{name!r} has categories that the model has not seen: {listed(unknown)}. "
            f"It knows {listed(levels)}."
        )


def covariate_columns(
    frame: pd.DataFrame, names: list[str], levels: dict[str, list[Any]]
) -> dict[str, dict[str, Vector]]:
    """Each covariate's columns: itself, or dummies for all its ``levels`` but the first."""
    columns = {}
    for name, (_, column) in zip(names, frame.items(), strict=True):
        if name in levels:
            check_levels(column, name, levels[name])
            columns[name] = indicators(column, name, levels[name][1:] or levels[name])
        else:
            columns[name] = {name: as_floats(column, name)}
    return columns


def stack(columns: list[tuple[str, Vector]], n: int) -> tuple[Matrix, bool]:
    """The columns as one new matrix, and whether it is free of missing values."""
    values = np.empty((n, len(columns)))

    def fill(rows: slice) -> bool:
        for j, (_, column) in enumerate(columns):
            values[rows, j] = column[rows]
        return bool(np.isfinite(values[rows]).all())

    if all(map_threads(fill, row_chunks(n))):
        return values, True
    for name, column in columns:
        if infinite := np.isinf(column).sum():
            raise ValueError(
                f"{name!r} has {counted(infinite, 'infinite value')}, perhaps from a logarithm or "
                "a division by zero. Correct them, or set them to NaN to count as missing."
            )
    return values, False

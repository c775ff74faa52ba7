"""A model's covariates, given as columns or as a formula, and how to read new ones alike."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._input.formula import Encoding, Formula, encode
from spreg_peer._input.frames import Table, check_columns
from spreg_peer._input.variables import category_levels, covariate_columns
from spreg_peer._messages import check_count, suggestion
from spreg_peer._types import Vector


@dataclass(frozen=True)
class Recipe:
    """How covariates were made from the user's data."""

    names: list[str] = field(default_factory=list)
    # The user's own column labels, if the columns had any.
    labels: list[Any] | None = None
    levels: dict[str, list[Any]] = field(default_factory=dict)
    formula: list[tuple[str, Encoding]] | None = None

    def columns(self, table: Table) -> dict[str, Vector]:
        """The same covariates from new data."""
        frame = table.frame
        if self.formula is not None:
            parts = [encode(terms, frame, encoding)[0] for terms, encoding in self.formula]
        else:
            if table.named and self.labels is not None:
                check_columns(frame, self.labels)
                frame = frame[self.labels]
            _check_width(frame, self.names, "the model")
            parts = list(covariate_columns(frame, self.names, self.levels).values())
        return {name: column for part in parts for name, column in part.items()}


@dataclass(frozen=True)
class Covariates:
    """Columns by name, and those that enter directly and as peer means."""

    columns: dict[str, Vector]
    own: list[str]
    peer: list[str]
    recipe: Recipe

    def terms(self, slx_lags: int) -> list[tuple[int, int]]:
        """The (variable, power of W) of each regressor; the outcome is variable 0."""
        check_count("slx_lags", slx_lags, 0)
        number = {name: j + 1 for j, name in enumerate(self.columns)}
        lagged = [(number[name], power + 1) for power in range(slx_lags) for name in self.peer]
        return [(number[name], 0) for name in self.own] + lagged


def _check_width(frame: pd.DataFrame, names: list[Any], what: str) -> None:
    if frame.shape[1] != len(names):
        raise ValueError(
            f"x has {frame.shape[1]} columns but {what} has "
            f"{len(names)}. Give one for each covariate, and none for a constant."
        )


def from_table(table: Table | None, name_x: Any = None, slx_vars: Any = "All") -> Covariates:
    """Covariates given as columns. Categorical ones become dummies."""
    frame = pd.DataFrame() if table is None else table.frame
    labels = list(frame.columns) if table and table.named else None
    if name_x is None:
        name_x = labels or [f"var_{j + 1}" for j in range(frame.shape[1])]
    names = [name_x] if isinstance(name_x, str) else [str(name) for name in name_x]
    _check_width(frame, names, "name_x")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"x has several columns named {twice!r}. Drop or rename all but one.")
    levels = category_levels(frame, names)
    parts = covariate_columns(frame, names, levels)
    columns = {name: column for part in parts.values() for name, column in part.items()}
    peer = [column for name in _lagged(names, slx_vars) for column in parts[name]]
    return Covariates(columns, list(columns), peer, Recipe(names, labels, levels))


def _lagged(names: list[str], slx_vars: Any) -> list[str]:
    if isinstance(slx_vars, str):
        if slx_vars.lower() == "all" and slx_vars not in names:
            return names
        slx_vars = [slx_vars]
    chosen = list(slx_vars)
    if chosen and all(isinstance(flag, bool | np.bool_) for flag in chosen):
        if len(chosen) != len(names):
            raise ValueError(
                f"slx_vars has {len(chosen)} booleans but x has {len(names)} columns. Give one "
                "for each column, or give names."
            )
        return [name for name, flag in zip(names, chosen, strict=True) if flag]
    for name in chosen:
        if name not in names:
            raise ValueError(f"slx_vars names {name!r}, which x lacks. {suggestion(name, names)}")
    return [name for name in names if name in chosen]


def from_formula(formula: Formula, frame: pd.DataFrame) -> Covariates:
    """Covariates given as the right side of a formula."""
    (own, own_encoding), (peer, peer_encoding) = (
        encode(t, frame) for t in (formula.own, formula.peer)
    )
    recipe = Recipe(formula=[(formula.own, own_encoding), (formula.peer, peer_encoding)])
    return Covariates(own | peer, list(own), list(peer), recipe)

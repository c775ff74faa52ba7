"""What a model remembers of its data, so that its terms can be computed again."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._input.context import Context
from spreg_peer._input.evaluation import Data, is_per_row
from spreg_peer._input.frames import Table, check_columns
from spreg_peer._messages import Note, emit, listed
from spreg_peer._stored.plain import record
from spreg_peer._terms.people import Reader
from spreg_peer._terms.term import Column, Term
from spreg_peer._types import Matrix, Vector


@record("recipe")
@dataclass(frozen=True)
class Recipe:
    """How to read new data as the model read its own."""

    # For covariates given as columns: their names, and the user's own column labels, if any.
    names: list[str] | None = None
    labels: list[Any] | None = None
    # Whether the user chose the names.
    named: bool = False
    context: Context = field(default_factory=Context)
    # Whether all terms have the same peers, the people in the sample.
    shared_peers: bool = True

    @property
    def isolates(self) -> float:
        """The peer mean of someone without peers: zero where W y needs it, and else missing."""
        return 0.0 if self.shared_peers else float("nan")

    def without_rows(self, n: int) -> "Recipe":
        """Without the local arrays that hold a value for each of the n people."""
        values = {k: v for k, v in self.context.values.items() if not is_per_row(v, n)}
        return replace(self, context=replace(self.context, values=values))

    def storable(self) -> "Recipe":
        return replace(self, context=self.context.storable())

    def reader(self, table: Table) -> Reader:
        """New data, ready for the model's terms."""
        if self.context.lost:
            raise ValueError(
                f"The formula uses {listed(self.context.lost)}, which could not be stored with "
                "this model. Fit it again to predict on new data."
            )
        frame = table.frame if self.names is None else self._columns(table, self.names)
        local = self.context.resolved()
        # A constant stays what it was, even if the new data have a column of its name.
        constants = [name for name, value in local.items() if np.isscalar(value) and name in frame]
        return Reader(frame.drop(columns=constants) if constants else frame, local)

    def _columns(self, table: Table, names: list[str]) -> pd.DataFrame:
        frame = table.frame
        # A record array has no labels of its own, but its fields may bear the names.
        for known in (self.labels if table.named else None, names):
            if known is not None and all(name in frame.columns for name in known):
                check_columns(frame, known)
                return frame[known].set_axis(names, axis=1)
        if table.named:
            pairs = zip(frame.columns, names, strict=False)
            misplaced = any(column in names and column != name for column, name in pairs)
            if self.labels or (self.named and (misplaced or frame.shape[1] != len(names))):
                check_columns(frame, self.labels or names)
        if frame.shape[1] != len(names):
            raise ValueError(
                f"x has {frame.shape[1]} columns but the model has {len(names)}. Give one for "
                "each covariate, and none for a constant."
            )
        if table.named and len(names) > 1:
            text = (
                f"The columns of x ({listed(frame.columns)}) were taken by position for "
                f"{listed(names)}. To match them by name, fit with name_x= or rename them."
            )
            emit([Note(text)])
        return frame.set_axis(names, axis=1)


@record("variables")
@dataclass(frozen=True)
class Variables:
    """The terms in the columns of a sample's values, the outcome first.

    For other peers they can be computed anew from their own parts. Those that are no column
    themselves are in ``others``, and ``mixed`` has what code reads beside its peer terms.
    """

    terms: list[Term]
    others: dict[str, Vector] = field(default_factory=dict)
    mixed: pd.DataFrame | None = None

    def own(self, values: Matrix) -> dict[str, Vector]:
        """Every own part by its key."""
        columns = zip(self.terms, values.T, strict=True)
        return {term.key: column for term, column in columns if not term.uses_peers} | self.others

    def traits(self, values: Matrix) -> Matrix:
        """The outcome and the own parts, as one matrix."""
        if not any(term.uses_peers for term in self.terms):
            return values
        return np.column_stack(list(self.own(values).values()))


def own_parts(terms: Iterable[Term]) -> list[Term]:
    return list({part.key: part for term in terms for part in term.own_parts()}.values())


def mixed_names(terms: Iterable[Term]) -> list[str]:
    """The columns that code reads beside its peer terms."""
    parts = (part for term in terms for part in term.walk() if isinstance(part, Column))
    return [name for part in parts if part.source.inputs for name in part.source.reads]


def mixed_columns(data: Data, names: Iterable[str]) -> pd.DataFrame:
    columns: Mapping[str, Any] = {name: data.column(name).array for name in names}
    frame = pd.DataFrame(columns, pd.RangeIndex(len(data.frame)))
    frame.attrs = data.frame.attrs
    return frame

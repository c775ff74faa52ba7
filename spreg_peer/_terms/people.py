"""Terms computed on a frame, and on people with their peers."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._input.evaluation import Data
from spreg_peer._input.values import Values
from spreg_peer._messages import Note, listed
from spreg_peer._operators.structure import Weights
from spreg_peer._terms.term import ALL_LEVELS, Column, Source, Term
from spreg_peer._types import Integers, Mask, Vector


class Reader:
    """Terms that need no peers, on every row of a frame. Each source is evaluated once."""

    peers: Any = None
    isolates = np.nan

    def __init__(self, frame: pd.DataFrame, local: Mapping[str, Any]) -> None:
        self.data = Data(frame, local)
        self.sources: dict[str, Values] = {}
        self._values: dict[str, Vector] = {}

    def source(self, source: Source, learn_without: Mask | None = None) -> Values:
        if source.name not in self.sources:
            self.sources[source.name] = self._evaluate(source, learn_without)
        return self.sources[source.name]

    def _evaluate(self, source: Source, learn_without: Mask | None) -> Values:
        if source.code is None:
            return self.data.lookup(source.name)
        return self.data.evaluate(source.name, source.code, source.state, learn_without)

    def value(self, term: Term) -> Vector:
        if term.key not in self._values:
            self._values[term.key] = term.compute(self)
        return self._values[term.key]

    def read(self, column: Column) -> Vector:
        """NaN stands also for a category that the column has no coding for."""
        values = self.source(column.source)
        if column.coding is None:
            if column.ending not in values.columns:
                raise ValueError(
                    f"{column.source.name!r} held numbers when the model was fitted, and here it "
                    "does not. Convert it with pd.to_numeric."
                )
            return values.columns[column.ending]
        coding = np.zeros(len(column.levels) + 1)
        coding[list(column.coding)], coding[-1] = list(column.coding.values()), np.nan
        return coding[_positions(values, column.levels)]

    def check_levels(self, terms: list[Term]) -> list[Note]:
        """Refuse a category that the model's data lacked; warn of one that its sample lacked."""
        coded = {
            (part.source.name, len(part.levels)): part
            for term in terms
            for part in term.walk()
            if isinstance(part, Column) and part.coding is not None
        }
        notes = []
        for column in coded.values():
            name, found = column.source.name, _categories(self.source(column.source))
            unknown = found[found.notna() & ~found.isin(column.levels)].unique()
            if not len(unknown):
                continue
            text = (
                f"{name!r} has categories that the model has not seen: {listed(unknown)}. "
                f"It knows {listed(column.levels)}."
            )
            if not set(unknown) <= set(column.source.state.get(ALL_LEVELS, ())):
                raise ValueError(text)
            notes.append(Note(f"{text} The others count as missing."))
        return notes


def _categories(values: Values) -> pd.Series:
    if values.categories is not None:
        return values.categories
    return pd.Series(values.columns[""]).astype("category")


def _positions(values: Values, levels: Any) -> Integers:
    """Each row's place among ``levels``, or -1."""
    categories = _categories(values).cat
    place = {level: i for i, level in enumerate(levels)}
    places = np.array([*(place.get(level, -1) for level in categories.categories), -1])
    return places[categories.codes.to_numpy()]


class People(Reader):
    """Any term, for people in the order of their ``peers``.

    ``own`` gives the parts that need no peers. ``frame`` holds the columns that code such as
    ``I(x * peer(z))`` reads beside its peer terms.
    """

    def __init__(
        self,
        peers: Weights,
        own: Callable[[Term], Vector],
        frame: pd.DataFrame,
        local: Mapping[str, Any],
        isolates: float = np.nan,
    ) -> None:
        super().__init__(frame, local)
        self.peers, self._own, self.isolates = peers, own, isolates

    def value(self, term: Term) -> Vector:
        return super().value(term) if term.uses_peers else self._own(term)

    def _evaluate(self, source: Source, learn_without: Mask | None) -> Values:
        assert source.code is not None
        inputs = {name: self.value(term) for name, term in source.inputs.items()}
        data = Data(self.data.frame.assign(**inputs), self.data.local)
        values = data.evaluate(source.name, source.code, source.state)
        self.data.used |= data.used
        return values

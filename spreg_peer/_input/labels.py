"""Group and urn labels as integer codes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._input.frames import Table, as_table
from spreg_peer._stored.plain import record
from spreg_peer._types import Integers


@record("labels")
@dataclass(frozen=True)
class Labels:
    """A code in ``range(len(names))`` per row, or -1 where the label is missing."""

    codes: Integers
    names: pd.Index

    @classmethod
    def from_codes(cls, codes: Integers, count: int) -> "Labels":
        return cls(codes, pd.RangeIndex(count))

    def take(self, rows: Integers) -> "Labels":
        return Labels(self.codes[rows], self.names)

    def values(self) -> Any:
        """Each row's label, missing where it has none."""
        return pd.Series(self.names.to_flat_index()).reindex(self.codes).array

    def ranks(self) -> Integers:
        """Each row's place in the sorted labels, which unlike its code ignores the row order."""
        try:
            order = self.names.argsort()
        except TypeError:
            order = self.names.to_flat_index().map(str).argsort()
        return np.argsort(order)[self.codes]

    def cross(self, other: "Labels") -> "Labels":
        """One label for each pair of labels that occurs."""
        seen = (self.codes >= 0) & (other.codes >= 0)
        width = max(len(other.names), 1)
        codes = np.full(len(seen), -1, dtype=np.intp)
        codes[seen], pairs = pd.factorize((self.codes * width + other.codes)[seen])
        parts = self.names.take(pairs // width), other.names.take(pairs % width)
        levels = [part.get_level_values(i) for part in parts for i in range(part.nlevels)]
        return Labels(codes, pd.MultiIndex.from_arrays(levels))


def label_table(data: Any, what: str) -> Table:
    """Read labels. Here a short list of long sequences is a list of columns."""
    columns = isinstance(data, list | tuple) and len(data) and np.ndim(data[0]) == 1
    if columns and len(data) < len(data[0]) and not hasattr(data[0], "to_frame"):
        return as_table(dict(enumerate(data)), what)._replace(named=False)
    return as_table(data, what)


def code_labels(frame: pd.DataFrame) -> Labels:
    """Code one column of labels, or the combinations of several."""
    labels, *others = (_code_column(column) for _, column in frame.items())
    for other in others:
        labels = labels.cross(other)
    return labels


def _code_column(column: pd.Series) -> Labels:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column):
        values = column.to_numpy()
        low, high = int(values.min()), int(values.max())
        # Compact integers are codes already, and hashing them would be the slowest step.
        if high - low < 4 * len(values):
            return Labels(np.subtract(values, low, dtype=np.intp), pd.RangeIndex(low, high + 1))
    codes, names = pd.factorize(column)
    if isinstance(names, pd.CategoricalIndex):
        names = names.astype(names.categories.dtype)
    if not pd.api.types.is_numeric_dtype(names):
        if names.inferred_type.startswith("mixed") and not names.astype(str).is_unique:
            raise ValueError(
                "A column of labels holds the same label as a number and as text, such as 1 and "
                "'1'. Give it one type, for instance with .astype('string')."
            )
        # Stata and spreadsheets store a missing label as empty text.
        for blank in np.flatnonzero(names == ""):
            codes = np.where(codes == blank, -1, codes)
    return Labels(codes, names)

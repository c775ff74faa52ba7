"""One file's columns, read as numbers, labels or categories as each use requires."""

import re
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from spreg_peer._files import binary
from spreg_peer._files.delimited import read_delimited
from spreg_peer._files.source import LARGEST_BYTES, BadFile, Hints, Source, check_size
from spreg_peer._input.variables import is_numeric
from spreg_peer._messages import Note

_MISSING = r"|\.[a-z]?|NA|N/A|n/a|n\.a\.|#N/A|<NA>|NaN|nan|NULL|null"
_SPACERS = "[ '\N{RIGHT SINGLE QUOTATION MARK}]"
# A number in any notation, perhaps with a currency, a percent sign or accountants' brackets.
_LIKE_A_NUMBER = r"[-+($€£ ]*[.,]?\d[\d., ']*(?:[eE][-+]?\d+)?[-)%$€£ ]*"
_BOOLEANS = {"true": 1.0, "false": 0.0}


def _notation(mark: str) -> str:
    """The numbers that have ``mark`` as their decimal mark."""
    point, other = re.escape(mark), re.escape("." if mark == "," else ",")
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:{other}|{_SPACERS})\d{{3}})+)"
    return rf"[-+]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"


def _open(path: Path, wanted: list[str], hints: Hints) -> Source:
    if not path.is_file():
        raise ValueError(f"There is no file {str(path)!r}. Check the name and the folder.")
    check_size(path.stat().st_size, LARGEST_BYTES, "bytes")
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise ValueError(f"{path.name} is empty.")
    if start.startswith(b"PAR1"):
        kind, read = "Parquet", binary.read_parquet
    elif start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        kind, read = "Excel", binary.read_excel
    elif start.startswith(b"<stata_dta>") or (path.suffix.lower() == ".dta" and b"\0" in start):
        kind, read = "Stata", binary.read_stata
    else:
        return read_delimited(path.read_bytes(), wanted, hints)
    try:
        return read(path, wanted, hints)
    except BadFile:
        raise
    except Exception as error:
        # The parsers raise errors of many kinds on a damaged file.
        raise ValueError(
            f"{path.name} cannot be read as {kind} ({error}). Save it again, or as CSV."
        ) from None


def _loosely(text: pd.Series) -> pd.Series:
    """Text as numbers where it can be, so that -99, -99.0 and -99,0 are one code."""
    return pd.to_numeric(text.str.replace(",", "."), errors="coerce").astype(float)


def _as_written(numbers: pd.Series) -> pd.Series:
    """As float64. A float32 goes by its decimal digits, so that its 0.1 equals a filter's 0.1."""
    if numbers.dtype == np.float32:
        return pd.Series(pa.array(numbers).cast("string").cast("double").to_numpy(), numbers.index)
    return numbers.astype(float) if len(numbers) else pd.Series(dtype=float)


class DataFile:
    """The wanted columns of a CSV, TSV, Stata, Excel or Parquet file."""

    def __init__(
        self, path: str | Path, variables: list[str], labels: list[str], hints: Hints
    ) -> None:
        self._variables = variables
        self._source = source = _open(Path(path), list(dict.fromkeys(variables + labels)), hints)
        self._hints, self.notes = hints, source.notes
        parts = {name: self._separate(column) for name, column in source.cells.items()}
        # Each column as the cells stored as numbers, and those stored as text.
        self._stored = pd.DataFrame({name: part[0] for name, part in parts.items()})
        self._text = pd.DataFrame({name: part[1] for name, part in parts.items()})
        self.filled = self._stored.notna().any(axis=1) | self._text.notna().any(axis=1)

    def _separate(self, column: pd.Series) -> tuple[pd.Series, pd.Series]:
        if is_numeric(column):
            stored = pd.Series(True, column.index)
        elif column.dtype == object:
            stored = column.map(type).isin([int, float, bool])
        else:
            stored = pd.Series(False, column.index)
        text = column[~stored].astype("string").str.strip().reindex(column.index)
        if (foreign := text.str.contains(r"[^\x00-\x7f]").fillna(False)).any():
            # An accent can be stored in two ways that look the same, which would split a group.
            text[foreign] = text[foreign].str.normalize("NFKC")
        missing = "|".join([_MISSING, *map(re.escape, self._hints.na)])
        absent = text.str.fullmatch(f"(?:{missing})").fillna(True)
        codes = _loosely(pd.Series(self._hints.na, dtype="string")).dropna()
        if len(codes):
            absent |= _loosely(text).isin(codes)
        numbers = _as_written(column[stored].dropna()).reindex(column.index)
        return numbers.mask(numbers.isin(codes)), text.mask(absent)

    def has_value_labels(self, name: str) -> bool:
        return name in self._source.value_labels

    def labels(self, name: str) -> pd.Series:
        """A column as text, so that 01 and 1, or 1.1 and 1.10, stay different groups."""
        stored = self._source.cells[name][self._stored[name].notna()]
        labels = self._text[name].fillna(stored.astype("string").str.removesuffix(".0"))
        distinct = labels.dropna().drop_duplicates()
        if (twins := distinct[distinct.str.removesuffix(".0").duplicated()]).size:
            text = (
                f"Column {name!r} has labels such as {twins.iloc[0]!r} both with and without '.0'."
            )
            self.notes.append(
                Note(f"{text} They were kept apart; if they are one, spell them alike.")
            )
        return labels

    def text(self, name: str) -> pd.Series:
        """As `labels`, with Stata's value labels in place of their codes."""
        named = self._stored[name].map(self._source.value_labels.get(name, {}))
        return named.astype("string").fillna(self.labels(name))

    def _figures(self, name: str) -> pd.Series:
        return self._text[name].dropna().str.replace("\N{MINUS SIGN}", "-")

    @cached_property
    def _fits(self) -> dict[str, dict[str, pd.Series]]:
        """For each column and decimal mark, which text cells are numbers in that notation."""
        return {
            name: {mark: self._figures(name).str.fullmatch(_notation(mark)) for mark in ".,"}
            for name in self._variables
        }

    def _decimal_mark(self, name: str) -> str:
        if self._hints.decimal:
            return self._hints.decimal
        point, comma = self._fits[name].values()
        if (point & ~comma).any() or (comma & ~point).any():
            return "." if point.sum() >= comma.sum() else ","
        # No cell here settles it, as with 1,234: the other columns may, or the file's format.
        unclear = self._figures(name)[point].loc[lambda cells: cells.str.contains("[.,]")]
        shown = {
            m
            for fits in self._fits.values()
            for m in ".,"
            if fits[m].all() and not all(f.all() for f in fits.values())
        }
        usual = self._source.usual_decimal
        if len(shown) == 1:
            return shown.pop()
        if unclear.str.contains(usual, regex=False).all():
            return usual
        raise ValueError(
            f"{self._cell(name, unclear.index[0])}, where the mark may be decimal or may separate "
            "thousands. Say which is the decimal mark with --decimal."
        )

    def _cell(self, name: str, row: int) -> str:
        return (
            f"Column {name!r}, {self._source.locate(name, row)}, has {self._text[name][row][:40]!r}"
        )

    def numbers(self, name: str) -> pd.Series:
        """A column as floats."""
        figures = self._figures(name)
        if figures.str.lower().isin(_BOOLEANS).all():
            return self._stored[name].fillna(figures.str.lower().map(_BOOLEANS).astype(float))
        mark = self._decimal_mark(name)
        if not (fits := self._fits[name][mark]).all():
            raise ValueError(
                f"{self._cell(name, fits.idxmin())}, which is not a number with {mark!r} as its "
                "decimal mark. Correct it, or if it means missing, name it with --na."
            )
        plain = figures.str.replace(f"[^-+0-9eE{mark}]", "", regex=True).str.replace(",", ".")
        return self._stored[name].fillna(plain.astype(float))

    def variable(self, name: str, categorical: bool = False) -> pd.Series:
        """A covariate or trait: numbers, or categories if it is text or wholly labelled."""
        stored, figures = self._stored[name].dropna(), self._figures(name)
        if labelled := self._source.value_labels.get(name):
            codes = np.unique(stored)
            if categorical or (set(codes) <= set(labelled) and not set(codes) <= {0, 1}):
                text = f"Read {name!r} as labelled categories; --no-value-labels uses its codes."
                self.notes += [Note(text)] * (not categorical)
                order = self.text(name)[stored.sort_values().index].unique()
                return self.text(name).astype(pd.CategoricalDtype(list(order)))
        numeric = len(stored) + figures.str.fullmatch(_LIKE_A_NUMBER).sum()
        numeric += figures.str.lower().isin(_BOOLEANS).sum()
        cells = self._source.cells[name]
        if cells.dtype == "category":
            return cells.where(self.labels(name).notna())
        if numeric == len(stored) + len(figures) or (
            not categorical and numeric > len(figures) / 10 + len(stored) / 10
        ):
            try:
                return self.numbers(name)
            except ValueError:
                if not categorical:
                    raise
        levels = self.labels(name).dropna().drop_duplicates()
        if (twins := levels[levels.str.casefold().str.rstrip(".").duplicated()]).size:
            raise ValueError(
                f"{self._cell(name, twins.index[0])}, which differs from another category only "
                "in letter case or a full stop. Spell them alike, or apart."
            )
        return self.labels(name).astype("category")

"""Stata, Excel and Parquet files."""

import warnings
import zipfile
from pathlib import Path

import pandas as pd

from spreg_peer._files.source import (
    HEADER_ROWS,
    LARGEST_BYTES,
    MOST_ROWS,
    BadFile,
    Hints,
    Source,
    check_size,
    find_columns,
    header_score,
    matches,
)
from spreg_peer._messages import listed, suggestion


def read_stata(path: Path, wanted: list[str], hints: Hints) -> Source:
    # Codes are read as they are: pandas' own conversion fails where two share a label.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnicodeWarning)
        with pd.read_stata(path, iterator=True) as reader:
            header = list(reader.variable_labels())
            label_sets = dict(zip(header, reader._lbllist, strict=True))
            columns = {name: header[j] for name, j in find_columns(header, wanted).items()}
            frame = reader.read(columns=list(set(columns.values())), convert_categoricals=False)
            labels = reader.value_labels() if hints.value_labels else {}
    return Source(
        pd.DataFrame({name: frame[column] for name, column in columns.items()}),
        value_labels={
            n: labels[label_sets[c]] for n, c in columns.items() if label_sets[c] in labels
        },
    )


def read_parquet(path: Path, wanted: list[str], hints: Hints) -> Source:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        check_size(file.metadata.num_rows, MOST_ROWS, "rows")
        header = file.schema_arrow.names
        columns = {name: header[j] for name, j in find_columns(header, wanted).items()}
        table = file.read(list(set(columns.values())))
    frame = table.to_pandas(ignore_metadata=True, integer_object_nulls=True)
    return Source(pd.DataFrame({name: frame[column] for name, column in columns.items()}))


def read_excel(path: Path, wanted: list[str], hints: Hints) -> Source:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_size(unpacked, LARGEST_BYTES, "bytes when unpacked")
    with path.open("rb") as file, pd.ExcelFile(file, engine="calamine") as book:
        if hints.sheet not in (None, *book.sheet_names):
            raise BadFile(
                f"There is no sheet {hints.sheet!r}. {suggestion(hints.sheet, book.sheet_names)}"
            )
        names = book.sheet_names if hints.sheet is None else [hints.sheet]
        grids = {
            n: pd.read_excel(book, n, header=None, dtype=object, na_filter=False) for n in names
        }
    headers = [
        (name, i, row)
        for name, grid in grids.items()
        for i, row in enumerate(grid.head(HEADER_ROWS).to_numpy().tolist())
    ]
    if not headers:
        raise BadFile("The workbook is empty.")
    sheet, top, header = max(headers, key=lambda each: header_score(each[2], wanted))
    positions = find_columns(header, wanted)
    rivals = {
        name: None for name, _, row in headers if matches(row, wanted) == matches(header, wanted)
    }
    if len(rivals) > 1:
        raise BadFile(f"Several sheets have these columns: {listed(rivals)}. Choose a --sheet.")
    cells = grids[sheet].iloc[top + 1 :, list(positions.values())].set_axis(wanted, axis=1)
    return Source(
        cells.reset_index(drop=True), lambda name, row: f"row {top + row + 2} of sheet {sheet!r}"
    )

"""Arrays, lists and data frames of any library, as pandas frames on one index."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from spreg_peer._messages import Note, emit, listed, suggestion


class Table(NamedTuple):
    """A user's argument as columns, and whether its index and names are the user's own."""

    frame: pd.DataFrame
    indexed: bool
    named: bool


def as_table(data: Any, what: str) -> Table:
    """Read one argument. ``what`` names it in errors."""
    if isinstance(data, Table):
        return data
    if isinstance(data, pd.DataFrame):
        return Table(data, True, not isinstance(data.columns, pd.RangeIndex))
    if isinstance(data, pd.Series):
        return Table(data.to_frame(), True, data.name is not None)
    if isinstance(data, pd.Index):
        return Table(data.to_frame(index=False), False, None not in data.names)
    if isinstance(data, pd.api.extensions.ExtensionArray):
        return Table(pd.DataFrame({0: data}), False, False)
    if isinstance(data, dict):
        return _side_by_side([as_table(c, what) for c in data.values()], what, list(data))
    if isinstance(data, str):
        raise TypeError(
            f"{what} is the text {data!r}. Pass the column itself, as in df[{data!r}], or use "
            "GM_Peer.from_formula, which takes column names."
        )
    if isinstance(data, list | tuple | range):
        if len(data) and _is_series(data[0]):
            return _side_by_side([as_table(column, what) for column in data], what)
        return Table(pd.DataFrame(list(data)), False, False)
    if sparse.issparse(data):
        data = data.toarray()
    if not isinstance(data, np.ndarray):
        return _from_other_library(data, what)
    if data.ndim not in (1, 2):
        raise ValueError(f"{what} has shape {data.shape}; it must be (n,) or (n, k).")
    return Table(pd.DataFrame(data, copy=False), False, False)


def _is_series(item: Any) -> bool:
    return hasattr(item, "to_frame")


def _side_by_side(tables: list[Table], what: str, names: list[Any] | None = None) -> Table:
    aligned, index = align({f"column {i + 1} of {what}": t for i, t in enumerate(tables)})
    frames = [table.frame.reset_index(drop=True) for table in aligned.values()]
    frame = pd.concat(frames, axis=1)
    if index is not None:
        frame.index = index
    if names is not None:
        frame.columns = names
    return Table(frame, index is not None, names is not None or all(t.named for t in tables))


def _from_other_library(data: Any, what: str) -> Table:
    import narwhals as nw

    native = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(native, nw.LazyFrame):
        native = native.collect()
    if isinstance(native, nw.Series):
        return Table(native.to_pandas().to_frame(), False, bool(native.name))
    if isinstance(native, nw.DataFrame):
        return Table(native.to_pandas(), False, True)
    raise TypeError(
        f"{what} is of type {type(data).__name__}. Pass an array, a list, or a pandas or polars "
        "object."
    )


def align(tables: dict[str, Table]) -> tuple[dict[str, Table], pd.Index | None]:
    """Put pandas arguments in the row order of the first of them, and give its index."""
    first, n = next((what, len(table.frame)) for what, table in tables.items())
    leader, index = next(((w, t.frame.index) for w, t in tables.items() if t.indexed), ("", None))
    aligned, moved = {}, None
    for what, table in tables.items():
        frame = table.frame
        if len(frame) != n:
            raise ValueError(
                f"{what} has {len(frame):,} rows but {first} has {n:,}. Pass one row per person "
                "in each."
            )
        if table.indexed and index is not None and not frame.index.equals(index):
            unique = index.is_unique and frame.index.is_unique
            positions = frame.index.get_indexer(index) if unique else np.array([-1])
            if (positions < 0).any():
                raise ValueError(
                    f"The indexes of {leader} and {what} do not name the same rows once each, so "
                    "they cannot be matched. Take both from one frame, or pass .to_numpy() to "
                    "match by position."
                )
            frame, moved = frame.iloc[positions], what
        aligned[what] = table._replace(frame=frame)
    if moved and (bare := [what for what, table in tables.items() if not table.indexed]):
        text = (
            f"{leader} and {moved} are in different orders, and {listed(bare)} came without an "
            f"index, so the order of {leader} was assumed. Pass pandas objects throughout."
        )
        emit([Note(text)])
    return aligned, index


def check_columns(frame: pd.DataFrame, names: Iterable[Any]) -> None:
    """Refuse a column that the data lack, or hold twice."""
    for name in names:
        if name not in frame.columns and name in frame.index.names:
            raise ValueError(f"{name!r} is in the index, not a column. Use data.reset_index().")
        if name not in frame.columns:
            raise ValueError(f"The data have no column {name!r}. {suggestion(name, frame.columns)}")
        if not frame.columns.is_unique and list(frame.columns).count(name) > 1:
            raise ValueError(f"The data have several columns named {name!r}. Rename all but one.")


def select(data: Table, argument: Any) -> Any:
    """The columns that ``argument`` names, or ``argument`` itself if it holds the values."""
    if isinstance(argument, str):
        argument = [argument]
    elif not (
        isinstance(argument, list | tuple)
        and len(argument) != len(data.frame)
        and all(isinstance(name, str) for name in argument)
    ):
        return argument
    check_columns(data.frame, argument)
    return Table(data.frame[list(argument)], data.indexed, True) if argument else None


def one_column(table: Table, what: str, name: str | None = None) -> tuple[pd.Series, str]:
    """The only column of an argument, and its name."""
    if table.frame.shape[1] != 1:
        raise ValueError(
            f"{what} has {table.frame.shape[1]} columns; it must have one. For several outcomes "
            "write 'a + b ~ ...' in GM_Peer.from_formula, and for several traits use balance_table."
        )
    column = table.frame.iloc[:, 0]
    return column, name or (str(column.name) if table.named else "dep_var")

"""Tables for papers, built on maketables, with users' text kept as text."""

import copy
import io
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from spreg_peer._messages import Note, check_choice, check_count, emit
from spreg_peer._reports import escape
from spreg_peer._reports.text import paragraph
from spreg_peer._results.coefficients import Coefficients

ENDOGENOUS = "Peer outcome (\N{GREEK SMALL LETTER RHO})"


class Table:
    """A finished table, from `model_table` or ``BalanceTable.report``. Notebooks show it as HTML.

    Examples
    --------
    >>> from spreg_peer import model_table
    >>> "W\\\\_girl" in model_table([model]).to_latex()
    True
    """

    def __init__(self, table: Any) -> None:
        self._table = table

    def _cells(self) -> pd.DataFrame:
        """The body, with the row labels as a first column and one line of column labels."""
        body = self._table.df
        header = [" ".join(c) if isinstance(c, tuple) else c for c in body.columns]
        rows = body.astype(object).fillna("").to_numpy().tolist()
        labels = body.index.get_level_values(-1)
        return pd.DataFrame(
            [[a, *b] for a, b in zip(labels, rows, strict=True)], columns=["", *header]
        )

    def to_text(self) -> str:
        """The table as aligned plain text."""
        from tabulate import tabulate

        cells, columns = self._cells(), self._table.df.columns
        header = ["", *("\n".join(c) if isinstance(c, tuple) else c for c in columns)]
        align = ["left"] + ["center"] * len(columns)
        body = tabulate(cells.to_numpy().tolist(), header, disable_numparse=True, colalign=align)
        notes = [line for text in self._table.notes.split("\n") for line in paragraph(text)]
        return "\n".join([*filter(None, [self._table.caption]), body, *notes])

    def to_csv(self) -> str:
        """The cells as CSV. Text that a spreadsheet would run gets a leading apostrophe."""
        return escape.csv_text(self._cells())

    def to_latex(self) -> str:
        """LaTeX that needs the packages booktabs, makecell, tabularx and threeparttable."""
        table = copy.copy(self._table)
        table.df = table.df.astype(object).map(escape.latex)
        table.df = table.df.rename(index=escape.latex, columns=escape.latex)
        table.notes, table.caption = escape.latex(table.notes), escape.latex(table.caption)
        return table.make("tex")

    def to_html(self) -> str:
        """An HTML fragment."""
        return self._table.make("html")

    def to_docx(self) -> bytes:
        """The contents of a Word file."""
        stream = io.BytesIO()
        self._table.make("docx", docx_style={"first_col_width": "1.6in"}).save(stream)
        return stream.getvalue()

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write the table in the format that the file's ending names.

        Parameters
        ----------
        path : str or Path
            Ending in ``.txt``, ``.csv``, ``.tex``, ``.html`` or ``.docx``.
        overwrite : bool
            Whether an existing file may be replaced.
        """
        formats: dict[str, Callable[[], str | bytes]] = {
            ".txt": self.to_text,
            ".csv": self.to_csv,
            ".tex": self.to_latex,
            ".html": lambda: '<!DOCTYPE html>\n<meta charset="utf-8">\n' + self.to_html(),
            ".docx": self.to_docx,
        }
        path = Path(path)
        check_choice("The file ending", path.suffix.lower(), formats)
        content = formats[path.suffix.lower()]()
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
        path.write_bytes(content.encode() if isinstance(content, str) else content)

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()


def frame_table(cells: pd.DataFrame, notes: Iterable[str], caption: str | None = None) -> Table:
    """A table from a frame of formatted cells."""
    from maketables import MTable

    return Table(MTable(cells.rename_axis(None), notes="\n".join(notes), caption=caption))


class _SharedRho:
    """A model whose endogenous effect takes the same row whatever its outcome is called."""

    def __init__(self, model: Coefficients) -> None:
        self._model = model
        table = model.__maketables_coef_table__
        self.__maketables_coef_table__ = table.rename(index={model.name_z[-1]: ENDOGENOUS})

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("__maketables"):
            raise AttributeError(name)
        return getattr(self._model, name)


def sharing_rho(models: list[Any]) -> list[Any]:
    """The models as maketables should see them, with one name for the endogenous effect."""
    return [_SharedRho(model) if isinstance(model, Coefficients) else model for model in models]


def _listed(models: Any) -> list[Any]:
    return list(models) if isinstance(models, list | tuple) else [models]


def as_models(models: Any) -> tuple[list[Any], list[str] | None]:
    """One model, a list or a mapping of them as a list, with the mapping's keys."""
    for model in models.values() if isinstance(models, Mapping) else _listed(models):
        if type(model).__module__.startswith("spreg."):
            raise TypeError(
                f"maketables cannot read spreg's {type(model).__name__}. Show its .output "
                "separately, or refit it with pyfixest or GM_Peer."
            )
    if isinstance(models, Mapping):
        found, heads = list(models.values()), [str(key) for key in models]
        if all(getattr(model, "name_y", None) == key for key, model in models.items()):
            return found, None
        return found, heads
    found = _listed(models)
    if not found:
        raise ValueError("There are no models to show. Pass at least one.")
    return [m for item in found for m in getattr(item, "to_list", lambda item=item: [item])()], None


def model_table(
    models: Any,
    *,
    labels: Mapping[str, str] | None = None,
    digits: int = 3,
    caption: str | None = None,
    **options: Any,
) -> Table:
    """Several models side by side, for text, LaTeX, HTML, Word or CSV.

    Parameters
    ----------
    models : model, list or dict of models
        `GM_Peer` fits, and any others that maketables reads, such as pyfixest's. The keys of a
        dict head the columns.
    labels : dict, optional
        Names to show for variables. The label of ``x`` also makes ``W_x`` "Peer <label>".
    digits : int
        Decimal places.
    caption : str, optional
    **options
        Passed to ``maketables.ETable``, such as ``keep``, ``order``, ``notes`` or ``model_stats``.

    Returns
    -------
    Table
        The models' endogenous effects share its first row.

    Examples
    --------
    >>> from spreg_peer import model_table
    >>> print(model_table([model], labels={"girl": "girl share"}, keep="W_girl"))
    <BLANKLINE>
    ...Peer girl share...
    """
    from maketables import ETable

    check_count("digits", digits, 0)
    found, heads = as_models(models)
    if any(isinstance(m, Coefficients) and (m.std_err < 0.5 / 10**digits).any() for m in found):
        emit([Note("Some standard errors round to zero. Raise digits, or rescale the variable.")])
    shown = {f"W_{name}": f"Peer {label}" for name, label in (labels or {}).items()}
    defaults: dict[str, Any] = {
        "coef_fmt": f"b:.{digits}f* \n (se:.{digits}f)",
        "order": [ENDOGENOUS],
        "model_heads": heads,
        "cat_template": "",
    }
    table = ETable(
        sharing_rho(found),
        labels=shown | dict(labels or {}),
        caption=caption,
        **(defaults | options),
    )
    return Table(table)

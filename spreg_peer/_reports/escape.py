"""Users' text, made safe for LaTeX and for spreadsheets."""

from typing import Any

import pandas as pd

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, a bracket would be read as an argument of the line break.
        "[": "{[}",
        "]": "{]}",
        "\N{GREEK SMALL LETTER RHO}": r"$\rho$",
    }
)


def latex(text: Any) -> Any:
    if not isinstance(text, str):
        return text
    return "{}" * text.startswith("*") + text.translate(_LATEX)


def _spreadsheet(text: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if not isinstance(text, str) or not text.lstrip().startswith(("=", "+", "-", "@")):
        return text
    return text if set(text) <= set("0123456789.,+-e*()[] \n") and _one_number(text) else "'" + text


def _one_number(text: str) -> bool:
    """Whether a cell is a formatted estimate (or a dash), and so no formula."""
    return not any(
        sign in text.split()[0][1:].replace("e-", "").replace("e+", "") for sign in "+-("
    )


def csv_text(frame: pd.DataFrame) -> str:
    """A frame as CSV, without its index."""
    safe = frame.map(_spreadsheet).rename(columns=_spreadsheet)
    return safe.to_csv(index=False, lineterminator="\n")

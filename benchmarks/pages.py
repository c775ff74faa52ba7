"""Puts a benchmark's tables into its docs page, and holds the options that benchmarks share."""

import argparse
import math
import re
from pathlib import Path

from tabulate import tabulate

DOCS = Path(__file__).parents[1] / "docs"


def arguments(description, reps=None):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--write", action="store_true", help="replace the tables in the docs")
    if reps:
        parser.add_argument("--reps", type=int, default=reps)
        parser.add_argument("--jobs", type=int, default=-1)
    return parser


def markdown(table):
    return tabulate(
        table, "keys", "github", showindex=False, disable_numparse=True, stralign="left"
    )


def publish(page, name, content, write):
    """Print a table or text, and with ``write`` put it between the page's markers."""
    if not isinstance(content, str):
        content = markdown(content)
    print(f"\n{content}\n", flush=True)
    if write:
        path = DOCS / page
        marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        text, count = marked.subn(
            lambda match: f"{match[1]}\n{content}\n\n{match[2]}", path.read_text(encoding="utf-8")
        )
        if count != 1:
            raise ValueError(f"{path} needs one pair of markers named {name!r}.")
        path.write_text(text, encoding="utf-8")


def percent(share):
    return "undefined" if math.isnan(share) else f"{100 * share:.1f}"

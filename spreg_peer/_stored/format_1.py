"""Opens pickles of format 1, which name private classes."""

from typing import Any


def upgrade(cls: type, stored: dict[str, Any]) -> dict[str, Any]:
    """The state of format 2, from the attributes that format 1 stored."""
    if cls.__name__ == "Table":
        return _table(stored["_table"])
    return {name: value for name, value in stored.items() if name != "format"}


def _table(made: Any) -> dict[str, Any]:
    """A `Table` held maketables' own object."""
    style = {key: getattr(made, key) for key in ("tab_label", "rgroup_sep", "rgroup_display")}
    cells = made.df.astype(object).fillna("")
    held = {"_cells": cells, "_notes": made.notes, "_caption": made.caption, "_style": style}
    return held | {"_warnings": [], "_numbers": {}}

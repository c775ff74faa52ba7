"""Opens pickles of format 1, which name private classes."""

from typing import Any


def upgrade(cls: type, stored: dict[str, Any]) -> dict[str, Any]:
    """The state of format 2, from the attributes that format 1 stored."""
    return {name: value for name, value in stored.items() if name != "format"}

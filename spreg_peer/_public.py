"""The address under which users and pickles know a public class."""

from typing import TypeVar

C = TypeVar("C", bound=type)


def public(cls: C) -> C:
    """Make pickles name the class as ``spreg_peer.<name>``, wherever it is defined."""
    cls._defined_in = cls.__module__  # type: ignore[attr-defined]
    cls.__module__ = "spreg_peer"
    return cls

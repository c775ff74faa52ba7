"""How a message names an option or a call: as Python writes it, or as the command line does."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_FOR_SHELL: ContextVar[bool] = ContextVar("spelt for the shell", default=False)


@contextmanager
def for_the_shell() -> Iterator[None]:
    """Messages made meanwhile name the command line's flags."""
    token = _FOR_SHELL.set(True)
    try:
        yield
    finally:
        _FOR_SHELL.reset(token)


def either(python: str, shell: str) -> str:
    """The words that suit the reader."""
    return shell if _FOR_SHELL.get() else python


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    return f'"{value}"' if isinstance(value, str) else str(value)


def option(name: str, *value: Any) -> str:
    """``missing="keep"`` or ``--missing keep``; without a value, ``missing=`` or ``--missing``."""
    if not value:
        return either(f"{name}=", _flag(name))
    values = value[0] if isinstance(value[0], list) else value
    words = (f'"{v}"' if " " in str(v) else v for v in values)
    flags = " ".join(_flag(name) if word is True else f"{_flag(name)} {word}" for word in words)
    return either(f"{name}={_literal(value[0])}", flags)


def argument(name: str) -> str:
    """An option as the subject of a sentence: ``draws`` or ``--draws``."""
    return either(name, _flag(name) if name.isidentifier() else name)


def method(name: str) -> str:
    """``score_test()`` or ``--score-test``."""
    return either(f"{name}()", _flag(name))


def command(name: str) -> str:
    """``GM_Peer`` or ``spreg-peer fit``."""
    commands = {
        "GM_Peer": "fit",
        "OLS_Peer": "ols",
        "TSLS_Peer": "tsls",
        "assignment_test": "balance",
    }
    return either(name, f"spreg-peer {commands[name]}")

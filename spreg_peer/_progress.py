"""The progress bars of long computations. Only the outermost one is shown."""

import multiprocessing
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

_DELAY = 3
_INSIDE: ContextVar[bool] = ContextVar("inside a bar", default=False)
_STEPS: ContextVar[Any] = ContextVar("the bar that counts steps", default=None)


@contextmanager
def _holding(variable: ContextVar, value: Any) -> Iterator[Any]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


@contextmanager
def progress_bar(total: int, unit: str, show: bool, **style: Any) -> Iterator[Any]:
    """A bar on stderr that appears only once the work has taken a few seconds."""
    from tqdm import tqdm

    hidden = not show or _INSIDE.get()
    with (
        tqdm(total=total, unit=unit, delay=_DELAY, leave=False, disable=hidden, **style) as bar,
        _holding(_INSIDE, True),
    ):
        yield bar


@contextmanager
def working(task: str) -> Iterator[None]:
    """A bar for work that finds out its length as it goes, through `expect` and `advance`."""
    if _INSIDE.get() or not _watched():
        yield
        return
    # Steps differ too much in length to tell the time that remains.
    layout = "{desc}: |{bar}| {n_fmt}/{total_fmt} steps [{elapsed}]"
    with (
        progress_bar(1, " steps", True, desc=task, bar_format=layout, miniters=1) as bar,
        _holding(_STEPS, bar),
    ):
        yield


def _watched() -> bool:
    """Whether stderr is a terminal or a notebook, and this is no worker of a parallel run."""
    stream = sys.stderr
    notebook = type(stream).__module__.startswith("ipykernel")
    return (
        (notebook or (hasattr(stream, "isatty") and not stream.closed and stream.isatty()))
        and threading.current_thread() is threading.main_thread()
        and multiprocessing.current_process().name == "MainProcess"
    )


def expect(steps: int) -> None:
    """Announce more steps to the bar of `working`, if there is one."""
    if (bar := _STEPS.get()) is not None:
        with bar.get_lock():
            bar.total += steps


def advance(expected: bool = True) -> None:
    """Count one step as done."""
    if (bar := _STEPS.get()) is not None:
        with bar.get_lock():
            bar.total += not expected
            bar.update()


def counted_off(steps: Collection[T]) -> Iterator[T]:
    """Go through some steps, and count each as it is done."""
    left = len(steps)
    expect(left)
    try:
        for step in steps:
            yield step
            left -= 1
            advance()
    finally:
        expect(-left)

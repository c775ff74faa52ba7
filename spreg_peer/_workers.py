"""Tasks in joblib's workers."""

from collections.abc import Callable, Generator
from typing import TypeVar

T = TypeVar("T")


def in_order(tasks: list[Callable[[], T]], n_jobs: int | None) -> Generator[T, None, None]:
    """Each task's result as soon as the backend gives it."""
    from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    if get_active_backend()[0].supports_return_generator:
        with Parallel(n_jobs, return_as="generator") as parallel:
            yield from parallel(delayed(task)() for task in tasks)
        return
    # The multiprocessing backend returns only whole lists, and cannot pickle a local function.
    with Parallel(n_jobs) as parallel:
        step = 4 * effective_n_jobs(n_jobs)
        for i in range(0, len(tasks), step):
            yield from parallel(
                delayed(wrap_non_picklable_objects(task))() for task in tasks[i : i + step]
            )

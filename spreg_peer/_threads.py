"""Threads over independent pieces of work.

The thread count follows that of BLAS, so ``OMP_NUM_THREADS``, ``threadpoolctl`` and joblib's
workers all control it. Pieces never depend on the count, and so neither do results.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")

# Rows per piece: a dozen columns of this length stay in the processor's cache.
CHUNK_ROWS = 16_384

_lock = threading.Lock()
_held: list[Any] = []


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_blas_thread() -> Iterator[int]:
    """Hold BLAS to one thread, and give the number it had."""
    with _lock:
        threads = min((library.num_threads for library in _blas().lib_controllers), default=1)
        _held.append(_blas().limit(limits=1))
    try:
        yield threads
    finally:
        # Last in, first out, whichever thread leaves: the last to leave restores the original.
        with _lock:
            _held.pop().restore_original_limits()


def map_threads(function: Callable[[T], U], pieces: Sequence[T]) -> list[U]:
    """``function`` of each piece, in order."""
    if len(pieces) == 1:
        return [function(pieces[0])]
    with single_blas_thread() as threads:
        if threads == 1:
            return [function(piece) for piece in pieces]
        pool = ThreadPoolExecutor(threads)
        try:
            return list(pool.map(function, pieces))
        finally:
            pool.shutdown(cancel_futures=True)


def row_chunks(n: int, size: int = 4 * CHUNK_ROWS) -> list[slice]:
    """Consecutive slices that cover ``n`` rows."""
    return [slice(start, start + size) for start in range(0, max(n, 1), size)]

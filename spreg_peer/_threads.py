"""Threads over independent pieces of work.

The thread count follows that of BLAS, so ``OMP_NUM_THREADS``, ``threadpoolctl`` and joblib's
workers all control it. Pieces never depend on the count, and so neither do results.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")

# Rows per piece: a dozen columns of this length stay in the processor's cache.
CHUNK_ROWS = 16_384

_lock = threading.Lock()
_holders: list[tuple[int, Any]] = []
_WORKER = "spreg_peer"


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_blas_thread() -> Iterator[int]:
    """Hold BLAS to one thread, and give the number it had before anyone here held it."""
    with _lock:
        if not _holders:
            threads = min((each.num_threads for each in _blas().lib_controllers), default=1)
            _holders.append((threads, _blas().limit(limits=1)))
        else:
            _holders.append(_holders[0])
        threads = _holders[0][0]
    try:
        yield threads
    finally:
        with _lock:
            limiter = _holders.pop()[1]
            if not _holders:
                limiter.restore_original_limits()


def map_threads(function: Callable[[T], U], pieces: Sequence[T]) -> list[U]:
    """``function`` of each piece, in order. It sees the caller's context variables."""
    if len(pieces) == 1 or threading.current_thread().name.startswith(_WORKER):
        return [function(piece) for piece in pieces]
    with single_blas_thread() as threads:
        if threads == 1:
            return [function(piece) for piece in pieces]
        pool, context = ThreadPoolExecutor(threads, _WORKER), copy_context()
        try:
            return list(pool.map(lambda piece: context.copy().run(function, piece), pieces))
        finally:
            pool.shutdown(cancel_futures=True)


def row_chunks(n: int, size: int = 4 * CHUNK_ROWS) -> list[slice]:
    """Consecutive slices that cover ``n`` rows."""
    return [slice(start, start + size) for start in range(0, max(n, 1), size)]

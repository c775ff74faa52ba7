"""Row-wise products of tall matrices, in cache-sized pieces where they would need a large copy."""

from collections.abc import Callable

import numpy as np

from spreg_peer._threads import CHUNK_ROWS, map_threads, row_chunks
from spreg_peer._types import Array, Matrix, Vector


def scale_rows(weights: Vector, values: Array) -> Array:
    """``diag(weights) @ values``."""
    return weights * values if values.ndim == 1 else np.einsum("i,ij->ij", weights, values)


def row_dots(a: Matrix, b: Matrix) -> Vector:
    """``diag(a @ b.T)``."""
    return np.einsum("ij,ij->i", a, b)


def weighted_gram(weights: Vector, values: Matrix) -> Matrix:
    """``values' diag(weights) values``."""
    parts = map_threads(
        lambda rows: values[rows].T @ scale_rows(weights[rows], values[rows]),
        row_chunks(len(values), 2 * CHUNK_ROWS),
    )
    return sum(parts[1:], parts[0])


def by_rows(shape: tuple[int, ...], piece: Callable[[slice], Array]) -> Array:
    """An array made of ``piece(rows)`` for consecutive slices of rows."""
    chunks = row_chunks(shape[0], 2 * CHUNK_ROWS)
    if len(chunks) == 1:
        return piece(chunks[0])
    result = np.empty(shape)
    map_threads(lambda rows: result.__setitem__(rows, piece(rows)), chunks)
    return result

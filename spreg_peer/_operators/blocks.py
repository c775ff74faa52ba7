"""Matrices with one dense block for each connected set of levels, and zeros between the sets."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from spreg_peer._operators.partition import Partition
from spreg_peer._progress import counted_off
from spreg_peer._threads import map_threads, row_chunks
from spreg_peer._types import Array, Integers, Matrix, Vector

# Entries in a dense piece of a matrix that has a column for each level of a set.
PIECE = 2_000_000
# Larger blocks are worth a call of LAPACK each.
_LARGEST_BATCHED = 24


class Sets:
    """Levels divided into sets. Sets of equal size form a batch, and are worked on together."""

    def __init__(self, levels: Partition) -> None:
        self.codes, self.size = levels.codes, levels.size_of_each_row.astype(np.intp)
        order = np.lexsort((self.codes, self.size))
        sizes, firsts, counts = np.unique(self.size[order], return_index=True, return_counts=True)
        # (sets, size): the levels of each batch.
        self.batches = [
            order[first : first + count].reshape(-1, size)
            for size, first, count in zip(sizes, firsts, counts, strict=True)
        ]
        self.ends, self.largest = np.cumsum(sizes * counts), int(sizes[-1])
        # For each level: its batch, its row in the batch and in its set, and where that is stored.
        self.batch = np.searchsorted(sizes, self.size)
        self.slot = np.argsort(order) - firsts[self.batch]
        self.place = self.slot % self.size
        self.start = (self.ends - sizes * counts)[self.batch] + self.slot * self.size


class Blocks:
    """A block-diagonal matrix with a row and a column for each level."""

    def __init__(self, sets: Sets, data: Vector | None = None) -> None:
        self.sets, self.data = sets, np.zeros(sets.ends[-1]) if data is None else data
        pieces = zip(np.split(self.data, sets.ends[:-1]), sets.batches, strict=True)
        self.parts = [piece.reshape(*levels.shape, -1) for piece, levels in pieces]

    @classmethod
    def of(cls, sets: Sets, matrix: sparse.sparray) -> "Blocks":
        """From a sparse matrix that has no entry between sets."""
        a = sparse.csr_array(matrix)
        columns = sets.place[a.indices] + np.repeat(sets.start, np.diff(a.indptr))
        return cls(sets, np.bincount(columns, a.data, sets.ends[-1]).astype(float, copy=False))

    @property
    def T(self) -> "Blocks":
        return Blocks(self.sets, np.concatenate([part.mT.ravel() for part in self.parts]))

    def __add__(self, other: "Blocks") -> "Blocks":
        return Blocks(self.sets, self.data + other.data)

    def __matmul__(self, other: Any) -> Any:
        return self.times(other)

    def times(self, other: Any, transposed: bool = False) -> Any:
        """The product of this matrix, or of its transpose, with `Blocks` or with an array."""
        parts = [part.mT if transposed else part for part in self.parts]
        if isinstance(other, Blocks):
            product = Blocks(self.sets, np.empty_like(self.data))
            for a, b, out in zip(parts, other.parts, product.parts, strict=True):
                np.matmul(a, b, out=out)
            return product
        columns = other[:, None] if other.ndim == 1 else other
        result = np.empty(columns.shape)
        for part, levels in zip(parts, self.sets.batches, strict=True):
            result[levels] = part @ columns[levels]
        return result.reshape(other.shape)

    def at(self, rows: Integers, columns: Integers) -> Array:
        """Entries, each of whose row and column lie in one set."""
        return self.data[self.sets.start[rows] + self.sets.place[columns]]

    def among(self, levels: Integers) -> "Blocks":
        """The rows and columns of some levels."""
        sets = Sets(Partition.from_codes(self.sets.codes[levels]))
        parts = [self.at(levels[b][:, :, None], levels[b][:, None]) for b in sets.batches]
        return Blocks(sets, np.concatenate([part.ravel() for part in parts]))

    def columns(self, places: slice) -> Matrix:
        """Some columns of each block, one block below the other, padded with zeros."""
        packed = np.zeros((len(self.sets.codes), len(range(self.sets.largest)[places])))
        for part, levels in zip(self.parts, self.sets.batches, strict=True):
            packed[levels, : part[..., places].shape[2]] = part[..., places]
        return packed

    def set_columns(self, places: slice, packed: Matrix) -> None:
        """The reverse of `columns`."""
        for part, levels in zip(self.parts, self.sets.batches, strict=True):
            part[..., places] = packed[levels, : part[..., places].shape[2]]

    @cached_property
    def as_sparse(self) -> sparse.csr_array:
        pairs = [np.broadcast_arrays(b[:, :, None], b[:, None]) for b in self.sets.batches]
        rows, columns = (np.concatenate([pair[j].ravel() for pair in pairs]) for j in (0, 1))
        return sparse.csr_array((self.data, (rows, columns)))

    def _products(self, a: sparse.csr_array, use: Callable[..., None]) -> None:
        """Call ``use`` on each piece of ``a @ self``, where no row of ``a`` joins two sets."""
        sets, counts = self.sets, np.diff(a.indptr)
        filled = np.flatnonzero(counts)
        batch = sets.batch[a.indices[a.indptr[filled]]]
        by_batch = np.split(filled[np.argsort(batch, kind="stable")], np.bincount(batch).cumsum())

        def piece(job: tuple[Integers, Array]) -> None:
            rows, part = job
            edges = np.r_[0, np.cumsum(counts[rows])]
            entries = np.repeat(a.indptr[rows] - edges[:-1], counts[rows]) + np.arange(edges[-1])
            stacked = part.reshape(-1, part.shape[2])
            own = a.data[entries], sets.slot[a.indices[entries]], edges
            use(rows, entries, sparse.csr_array(own, (len(rows), len(stacked))) @ stacked)

        jobs = [
            (rows[chunk], part)
            for rows, part in zip(by_batch, self.parts, strict=False)
            for chunk in row_chunks(len(rows), max(PIECE // part.shape[2], 1))
            if len(rows)
        ]
        map_threads(piece, jobs)

    def after(self, a: sparse.csr_array) -> Matrix:
        """``a @ self``, with each row cut down to its own set's columns and padded with zeros."""
        packed = np.zeros((a.shape[0], self.sets.size[a.indices].max(initial=0)))

        def use(rows: Integers, entries: Integers, product: Matrix) -> None:
            packed[rows, : product.shape[1]] = product

        self._products(a, use)
        return packed

    def on_pattern(self, a: sparse.csr_array) -> Vector:
        """The entries of ``a @ self`` where ``a`` has its own. No row of it may join two sets."""
        data, counts = np.empty(a.nnz), np.diff(a.indptr)

        def use(rows: Integers, entries: Integers, product: Matrix) -> None:
            row = np.repeat(np.arange(len(rows)), counts[rows])
            data[entries] = product[row, self.sets.place[a.indices[entries]]]

        self._products(a, use)
        return data

    def inverse_root(self, least: float) -> tuple["Blocks", int]:
        """R with ``R' self R`` an identity of this matrix's rank, padded with zeros; and the rank.

        The matrix is positive semidefinite, and anything up to ``least`` counts as zero.
        """
        root, rank = Blocks(self.sets), 0
        for part, out in zip(self.parts, root.parts, strict=True):
            if part.shape[1] <= _LARGEST_BATCHED:
                values, vectors = np.linalg.eigh(part)
                out[:] = vectors / np.sqrt(np.where(values > least, values, np.inf))[:, None]
                rank += int(np.sum(values > least))
                continue
            nonzero = np.flatnonzero(np.einsum("bii->bi", part).max(axis=1) > least)
            for j in counted_off(nonzero):
                factor, pivots, kept, _ = linalg.lapack.dpstrf(part[j], tol=least)
                inverse = linalg.lapack.dtrtri(np.triu(factor[:kept, :kept]))[0]
                out[j, pivots[:kept] - 1, :kept] = inverse
                rank += kept
        return root, rank


def trace_with(a: Any, b: Any) -> float:
    """``tr(a b)``, for two `Blocks` or two arrays."""
    pairs = zip(a.parts, b.parts, strict=True) if isinstance(a, Blocks) else [(a, b)]
    return float(sum(np.einsum("...ij,...ji->...", x, y).sum() for x, y in pairs))

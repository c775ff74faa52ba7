"""The part of a `Projection` that fixed effects beside the urns' make."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from spreg_peer._operators.fixed_effects import PIECE, FixedEffects, on_pattern
from spreg_peer._operators.rows import row_dots, scale_rows
from spreg_peer._threads import row_chunks
from spreg_peer._types import Array, Matrix, Vector

# Roughly how much faster a dense product is than a sparse one, for each entry.
_DENSE_SPEEDUP = 100


class Absorbed:
    """The orthonormal basis ``A = (E - U T) R``, in the notation of unscaled `FixedEffects`."""

    def __init__(self, effects: FixedEffects) -> None:
        self.effects = effects
        # A cell is an entry of T: an urn and a level that meet in some row.
        overlap, pairs = effects.overlap, effects.dummies.tocoo()
        overlap.sort_indices()
        urn = effects.urns.codes[pairs.row]
        cell = self._like_overlap(np.arange(overlap.nnz))[urn, pairs.col]
        self._cells = sparse.csr_array(
            (pairs.data * effects.entry[pairs.row], (pairs.row, cell)),
            (pairs.shape[0], overlap.nnz),
        )
        self._urn_of_cell = np.repeat(np.arange(overlap.shape[0]), np.diff(overlap.indptr))

    def _like_overlap(self, data: np.ndarray) -> sparse.csr_array:
        overlap = self.effects.overlap
        return sparse.csr_array((data, overlap.indices.copy(), overlap.indptr), overlap.shape)

    def _pieces(self, matrix: Matrix) -> Iterator[Matrix]:
        """So few columns at a time that they may be spread over all rows."""
        for columns in row_chunks(matrix.shape[1], max(PIECE // self.effects.urns.n, 1)):
            yield np.ascontiguousarray(matrix[:, columns])

    def _by_row(self, by_level: Array) -> Array:
        """``(E - U T) by_level``."""
        return self.effects.urns.demean(self.effects.dummies @ by_level)

    def blocks(self) -> Iterator[Matrix]:
        """The columns of A, a few at a time."""
        return map(self._by_row, self._pieces(self.effects.root))

    def coordinates(self, values: Array) -> Array:
        """``A' values``."""
        effects = self.effects
        by_urn = effects.overlap.T @ (effects.to_first @ values)
        return effects.root.T @ (effects.dummies.T @ values - by_urn)

    def combine(self, coordinates: Array) -> Array:
        """``A coordinates``."""
        return self._by_row(self.effects.root @ coordinates)

    def sandwich_terms(self, v: Vector, q: Matrix) -> Vector:
        """The terms of ``diag(P V P)`` that hold A, where ``P = U U' + A A' + q q'``."""
        effects, urns = self.effects, self.effects.urns
        t, inverse, squares = effects.overlap, effects.inverse, effects.entry**2
        u_v_e = self._cells.T @ v
        u_v_u_t = urns.sum(v * squares)[self._urn_of_cell] * t.data

        with_itself = self._own_sandwich(v, self._like_overlap(u_v_e - u_v_u_t / 2))
        across = on_pattern(self._like_overlap(u_v_e - u_v_u_t), inverse).data
        by_urn = np.bincount(self._urn_of_cell, across * t.data, urns.count)
        with_urns = self._cells @ across - squares * urns.spread(by_urn)

        with_q = row_dots(self.combine(self.coordinates(scale_rows(v, q))), q)
        return with_itself + 2 * (with_urns + with_q)

    def _own_sandwich(self, v: Vector, h: sparse.csr_array) -> Vector:
        """``diag(A A'V A A')``, where ``(E - U T)' V (E - U T) = E'VE - T'h - h'T``."""
        effects = self.effects
        e, t, inverse = effects.dummies, effects.overlap, effects.inverse
        own = e.T @ (sparse.diags_array(v) @ e)
        if effects.levels**2 < _DENSE_SPEEDUP * len(v):
            mixed = (t.T @ h).toarray()
            return effects.diagonal(inverse @ (own.toarray() - mixed - mixed.T) @ inverse)
        # With few rows to a level, a pass over the rows costs less than products of full matrices.
        half = np.hstack([own @ p - t.T @ (h @ p) - h.T @ (t @ p) for p in self._pieces(inverse)])
        pairs = zip(self._pieces(inverse), self._pieces(half.T), strict=True)
        return sum((row_dots(*map(self._by_row, pair)) for pair in pairs), np.zeros(len(v)))

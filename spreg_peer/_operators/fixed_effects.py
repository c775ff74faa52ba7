"""Fixed effects: absorbing them, their leverages, their number and their values.

One effect, the first, is taken out by demeaning. With U its orthonormal dummies, E the dummies of
the others and ``T = U'E``, those demeaned are ``D = E - U T``, and the residual maker is
``I - U U' - D (D'D)⁻ D'``. D would fill in where urns are large, so only E and T are held.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from spreg_peer._messages import Undefined
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.rows import PIECE_ROWS, scale_rows
from spreg_peer._threads import map_threads, row_chunks
from spreg_peer._types import Array, Integers, Matrix, Vector

# Further effects with up to so many levels in all have leverages: D'D is then inverted densely.
MOST_EXACT_LEVELS = 3_000
# Entries in a dense piece of a matrix that has a column for each level.
PIECE = 2_000_000
_REDUNDANT = 1e-9
_TOLERANCE = 1e-12


class FixedEffects:
    """The urn effects and any ``further`` ones, given as codes. ``scale`` multiplies each row.

    Values passed in must carry that scale already. The urns come first, unless ``largest_first``
    lets the effect with most levels take their place, which leaves the least to solve for.
    """

    def __init__(
        self,
        urns: Partition,
        further: Sequence[Integers] = (),
        scale: Vector | None = None,
        largest_first: bool = False,
    ) -> None:
        self.urns, self.further, self.scale = urns, further, scale
        self.parts = [urns, *map(Partition.from_codes, further)]
        # An effect that is constant within the levels of another adds nothing to it.
        order = sorted(range(len(self.parts)), key=lambda j: -self.parts[j].count)
        self._used = [order[0] if largest_first else 0]
        for j in order:
            if not any(i == j or lies_within(self.parts[i], self.parts[j]) for i in self._used):
                self._used.append(j)
        self.first, *self._others = (self.parts[j] for j in self._used)
        self.levels = sum(part.count for part in self._others)
        self.further_levels = sum(self.parts[j].count for j in self._used if j)
        self.largest_set = self.levels
        self.exact = self.largest_set <= MOST_EXACT_LEVELS

    @cached_property
    def entry(self) -> Vector:
        """The one nonzero entry in each row of U."""
        if self.scale is None:
            return self.first.spread(self.first.sizes**-0.5)
        return self.scale * self.first.spread(self.first.sum(self.scale**2) ** -0.5)

    @cached_property
    def to_first(self) -> sparse.csc_array:
        """U'."""
        return self.first.weighted(self.entry)

    @cached_property
    def _level(self) -> Integers:
        """(n, effects): each row's columns in E."""
        starts = np.cumsum([0] + [part.count for part in self._others])
        level = np.empty((self.first.n, len(self._others)), dtype=np.intp)
        for j, part in enumerate(self._others):
            level[:, j] = part.codes + starts[j]
        return level

    @cached_property
    def dummies(self) -> sparse.csr_array:
        """E, n by `levels`, with columns of length one."""
        n, width = self._level.shape
        level = self._level.ravel()
        data = np.ones(n * width) if self.scale is None else np.repeat(self.scale, width)
        data = data / np.sqrt(np.bincount(level, data**2, self.levels))[level]
        return sparse.csr_array((data, level, np.arange(n + 1) * width), (n, self.levels))

    @cached_property
    def overlap(self) -> sparse.csr_array:
        """T."""
        return self.to_first.tocsr() @ self.dummies

    @cached_property
    def root(self) -> Matrix:
        """R, such that the columns of ``D R`` are an orthonormal basis of D. Only if `exact`."""
        gram = (self.dummies.T @ self.dummies - self.overlap.T @ self.overlap).toarray()
        if not gram.diagonal().max(initial=0) > _REDUNDANT:
            return np.zeros((self.levels, 0))
        factor, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=_REDUNDANT)
        root = np.zeros((self.levels, rank))
        root[pivots[:rank] - 1] = linalg.lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
        return root

    @cached_property
    def inverse(self) -> Matrix:
        """``(D'D)⁻ = R R'``, a generalised inverse. Only if `exact`."""
        return self.root @ self.root.T

    @cached_property
    def rank(self) -> int:
        """The degrees of freedom that the effects use.

        Three effects that are not `exact` can be redundant in ways that no two of them show. The
        count is then a little high, and errs towards larger standard errors.
        """
        if self.exact:
            return self.first.count + self.root.shape[1]
        used = [self.first, *self._others]
        return self.first.count + sum(
            part.count - max(joined(part, earlier).count for earlier in used[:j])
            for j, part in enumerate(used[1:], 1)
        )

    def demean(self, values: Array) -> Array:
        """``(I - U U') values``."""
        return self.first.demean(values, None if self.scale is None else self.entry)

    def absorb(self, values: Array) -> Array:
        """The residuals of ``values`` on all the effects."""
        values = self.demean(values)
        if self.levels:
            solution = self._solve(values)
            by_first, codes = self.overlap @ solution, self.first.codes
            # In pieces, since a whole ``D solution`` would set the peak of memory.
            for rows in row_chunks(len(values), PIECE_ROWS):
                values[rows] -= self.dummies[rows] @ solution
                values[rows] += scale_rows(self.entry[rows], by_first[codes[rows]])
        return values

    def _solve(self, demeaned: Array) -> Array:
        """``(D'D)⁻ D' demeaned``."""
        totals = self.dummies.T @ demeaned
        if self.exact:
            return self.root @ (self.root.T @ totals)
        own, overlap, back = self.dummies.T @ self.dummies, self.overlap, self.overlap.T
        gram = LinearOperator(own.shape, lambda v: own @ v - back @ (overlap @ v), dtype=float)
        # Levels that few rows link to others have small diagonals, and would converge last.
        diagonal = 1 - overlap.power(2).sum(axis=0)
        jacobi = sparse.diags_array(1 / np.maximum(diagonal, _REDUNDANT**0.5))
        columns = totals.reshape(self.levels, -1).T
        sizes = np.sqrt(np.einsum("i...,i...->...", demeaned, demeaned)).reshape(-1)

        def solve(j: int) -> Vector:
            solution, failed = cg(gram, columns[j], rtol=0, atol=_TOLERANCE * sizes[j], M=jacobi)
            if failed:
                raise Undefined(
                    "The fixed effects could not be absorbed to full precision: too few rows "
                    "link their levels, or the weights differ too widely. Absorb fewer effects."
                )
            return solution

        return np.column_stack(map_threads(solve, range(len(columns)))).reshape(totals.shape)

    def recover(self, values: Vector) -> list[Vector]:
        """The effects that fit ``values``: the urns', then each further one's, by its codes.

        Only their sum in a row is identified. Each further effect is given a mean of zero over
        the rows, and NaN at a code that does not occur.
        """
        scale = np.ones(len(values)) if self.scale is None else self.scale
        effects = [np.zeros(part.count) for part in self.parts]
        if self.levels:
            solution = self._solve(self.demean(values))
            values = values - self.dummies @ solution
            solution /= self.dummies.T @ scale
            ends = np.cumsum([part.count for part in self._others])
            for j, effect in zip(self._used[1:], np.split(solution, ends[:-1]), strict=True):
                effects[j] = effect
        effects[self._used[0]] = self.first.sum(scale * values) / self.first.sum(scale**2)
        for j, codes in enumerate(self.further, 1):
            by_row = self.parts[j].spread(effects[j])
            effects[0] += by_row.mean()
            effects[j] = np.full(codes.max() + 1, np.nan)
            effects[j][codes] = by_row - by_row.mean()
        return effects

    @cached_property
    def leverage(self) -> Vector:
        """The diagonal of the projection on the effects. Only if `exact`."""
        return self.entry**2 + (self.diagonal(self.inverse) if self.levels else 0)

    def diagonal(self, middle: Matrix) -> Vector:
        """``diag(D middle D')`` for a symmetric matrix with a row for each level."""
        level, overlap, codes = self._level, self.overlap, self.first.codes
        entries = self.dummies.data.reshape(level.shape)
        sampled = on_pattern(overlap, middle)
        result = self.entry**2 * (sampled * overlap).sum(axis=1)[codes]
        for column, entry in zip(level.T, entries.T, strict=True):
            own = np.einsum("ij,ij->i", middle[column[:, None], level], entries)
            result += entry * (own - 2 * self.entry * sampled[codes, column])
        return result


def lies_within(fine: Partition, coarse: Partition) -> bool:
    """Whether each part of ``fine`` is inside one part of ``coarse``."""
    if fine.count < coarse.count:
        return False
    home = np.empty(fine.count, dtype=np.intp)
    home[fine.codes] = coarse.codes
    return np.array_equal(fine.spread(home), coarse.codes)


def joined(a: Partition, b: Partition) -> Partition:
    """The finest partition whose parts hold whole parts of both."""
    size = a.count + b.count
    links = sparse.coo_array((np.ones(a.n), (a.codes, a.count + b.codes)), (size, size))
    component = sparse.csgraph.connected_components(links, directed=False)[1]
    return Partition.from_codes(a.spread(component.astype(np.intp)))


def on_pattern(a: sparse.csr_array, middle: Matrix) -> sparse.csr_array:
    """``a @ middle``, only where ``a`` has entries."""

    def piece(rows: slice) -> Vector:
        part = a[rows]
        row = np.repeat(np.arange(part.shape[0]), np.diff(part.indptr))
        return (part @ middle)[row, part.indices]

    data = map_threads(piece, row_chunks(a.shape[0], max(PIECE // len(middle), 1)))
    return sparse.csr_array((np.concatenate(data), a.indices.copy(), a.indptr.copy()), a.shape)

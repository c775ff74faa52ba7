"""Fixed effects: absorbing them, their leverages, their number and their values.

One effect, the first, is taken out by demeaning. With U its orthonormal dummies, E the dummies of
the others and ``T = U'E``, those demeaned are ``D = E - U T``, and the residual maker is
``I - U U' - D (D'D)⁻ D'``. D would fill in where urns are large, so only E and T are held.
Levels that no chain of rows connects do not interact, so D'D has a block for each connected set.
"""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from spreg_peer._messages import Undefined
from spreg_peer._operators.blocks import Blocks, Sets
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.rows import PIECE_ROWS, scale_rows
from spreg_peer._progress import advance
from spreg_peer._threads import map_threads, row_chunks
from spreg_peer._types import Array, Integers, Vector

# Effects with up to so many levels in each connected set have leverages: D'D is then inverted.
MOST_EXACT_LEVELS = 3_000
_REDUNDANT = 1e-9
_TOLERANCE = 1e-12


class FixedEffects:
    """The urn effects and any ``further`` ones, given as codes. ``scale`` multiplies each row.

    Values passed in must carry that scale already. The urns come first, unless ``largest_first``
    lets the effect with most levels take their place, which leaves the least to solve for.
    Rows in one part of any of the ``links`` count as connected, too.
    """

    def __init__(
        self,
        urns: Partition,
        further: Sequence[Integers] = (),
        scale: Vector | None = None,
        largest_first: bool = False,
        links: Sequence[Partition] = (),
    ) -> None:
        self.urns, self.further, self.scale = urns, further, scale
        self.parts = [urns, *map(Partition.from_codes, further)]
        # An effect that is constant within the levels of another adds nothing to it.
        order = sorted(range(len(self.parts)), key=lambda j: -self.parts[j].count)
        self._used = [order[0] if largest_first else 0]
        for j in order:
            if not any(i == j or lies_within(self.parts[i], self.parts[j]) for i in self._used):
                self._used.append(j)
        self.used = [self.parts[j] for j in self._used]
        self.first, *self._others = self.used
        self.levels = sum(part.count for part in self._others)
        self.further_levels = sum(self.parts[j].count for j in self._used if j)
        # The number of levels to solve for in each connected set.
        self.set_sizes = np.zeros(0)
        if self.levels:
            self._with_second = joined(self.first, self._others[0])
            self.set_of_row = reduce(joined, [*self._others[1:], *links], self._with_second)
            self._set_of_level = np.empty(self.levels, dtype=np.intp)
            self._set_of_level[self._level] = self.set_of_row.codes[:, None]
            self.set_sizes = np.bincount(self._set_of_level).astype(float)
        self.largest_set = int(self.set_sizes.max(initial=0))
        self.exact = self.largest_set <= MOST_EXACT_LEVELS
        # A regression may need no leverages, and then many large sets are not worth inverting.
        self._inverted = self.exact and not (largest_first and self._work > MOST_EXACT_LEVELS**3)

    @property
    def _work(self) -> float:
        return float(np.sum(self.set_sizes**3))

    @cached_property
    def reordered(self) -> "FixedEffects | None":
        """The same effects with the largest first, if that leaves less to solve for."""
        if all(part.count <= self.first.count for part in self._others):
            return None
        other = FixedEffects(self.urns, self.further, self.scale, largest_first=True)
        return other if other._work < self._work else None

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
        return (self.to_first.tocsr() @ self.dummies).sorted_indices()

    def like_overlap(self, data: np.ndarray) -> sparse.csr_array:
        """The matrix with these entries in place of T's."""
        overlap = self.overlap
        return sparse.csr_array((data, overlap.indices, overlap.indptr), overlap.shape)

    @cached_property
    def cells(self) -> sparse.csr_array:
        """What each row adds to each entry of T."""
        e, width = self.dummies, len(self._others)
        numbered = self.like_overlap(np.arange(self.overlap.nnz))
        cell = numbered[np.repeat(self.first.codes, width), self._level.ravel()]
        entries = e.data * np.repeat(self.entry, width), cell, e.indptr
        return sparse.csr_array(entries, (self.first.n, self.overlap.nnz))

    @cached_property
    def _root_and_rank(self) -> tuple[Blocks, int]:
        sets = Sets(Partition.from_codes(self._set_of_level))
        gram = self.dummies.T @ self.dummies - self.overlap.T @ self.overlap
        return Blocks.of(sets, gram.T).inverse_root(_REDUNDANT)

    @property
    def root(self) -> Blocks:
        """R, such that the nonzero columns of ``D R`` are an orthonormal basis. Only if `exact`."""
        return self._root_and_rank[0]

    @cached_property
    def inverse(self) -> Blocks:
        """``(D'D)⁻ = R R'``, a generalised inverse. Only if `exact`."""
        return self.root @ self.root.T

    @cached_property
    def rank(self) -> int:
        """The degrees of freedom that the effects use.

        Three effects that are not inverted can be redundant in ways that no two of them show. The
        count is then a little high, and errs towards larger standard errors.
        """
        if not self.levels:
            return self.first.count
        if self._inverted:
            return self.first.count + self._root_and_rank[1]
        used = self.used
        redundant = self._with_second.count + sum(
            max(joined(part, earlier).count for earlier in used[:j])
            for j, part in enumerate(used[2:], 2)
        )
        return self.first.count + self.levels - redundant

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
        if self._inverted:
            return self.root @ self.root.times(totals, transposed=True)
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
            advance(expected=False)
            return solution

        return np.column_stack(map_threads(solve, range(len(columns)))).reshape(totals.shape)

    def recover(self, values: Vector) -> list[Vector]:
        """The effects that fit ``values``: the urns', then each further one's, by its codes.

        Only their sum in a row is identified. Each further effect is given a mean of zero over
        each set of rows that it and the urns connect, and NaN at a code that does not occur.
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
            sets = joined(self.urns, self.parts[j])
            mean, by_urn = sets.spread(sets.sum(by_row) / sets.sizes), np.empty(self.urns.count)
            by_urn[self.urns.codes] = mean
            effects[0] += by_urn
            effects[j] = np.full(codes.max() + 1, np.nan)
            effects[j][codes] = by_row - mean
        return effects

    @cached_property
    def leverage(self) -> Vector:
        """The diagonal of the projection on the effects. Only if `exact`."""
        return self.entry**2 + (self.diagonal(self.inverse) if self.levels else 0)

    def diagonal(self, middle: Blocks) -> Vector:
        """``diag(D middle D')`` for a symmetric matrix."""
        level, overlap = self._level, self.overlap
        entries = self.dummies.data.reshape(level.shape)
        sampled = middle.on_pattern(overlap)
        by_first = np.add.reduceat(sampled * overlap.data, overlap.indptr[:-1])
        result = self.entry**2 * self.first.spread(by_first) - 2 * (self.cells @ sampled)
        for column, entry in zip(level.T, entries.T, strict=True):
            result += entry * np.einsum("ij,ij->i", middle.at(column[:, None], level), entries)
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

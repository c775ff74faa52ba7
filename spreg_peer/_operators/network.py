"""Row-standardised weights of any shape."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from spreg_peer._operators.partition import Partition
from spreg_peer._types import Array, Integers, Mask, Vector

# Connected components up to this size are handled densely and exactly.
LARGEST_EXACT = 2_000
# The powers of W kept for larger components: at most so many, with so many entries each.
_MOST_POWERS = 6
_MOST_ENTRIES = 10_000_000


class Network:
    """People with a sparse W and urns, sorted by urn."""

    nested = False

    def __init__(self, links: sparse.csr_array, urns: Partition) -> None:
        self.links, self.urns = links, urns
        self.n = urns.n

    @cached_property
    def degree(self) -> Vector:
        """Each person's number of peers."""
        return np.diff(self.links.indptr).astype(np.float64)

    @cached_property
    def share_in_urn(self) -> Vector:
        """The weight that each person gives to peers in the same urn."""
        pairs = self.links.tocoo()
        inside = self.urns.codes[pairs.row] == self.urns.codes[pairs.col]
        return np.bincount(pairs.row, pairs.data * inside, self.n).astype(np.float64)

    @cached_property
    def components(self) -> Partition:
        codes = sparse.csgraph.connected_components(self.links, directed=False)[1]
        return Partition.from_codes(codes.astype(np.intp))

    @cached_property
    def large(self) -> Mask:
        """Who is in a component too large for dense algebra."""
        return self.components.size_of_each_row > LARGEST_EXACT

    def lag(self, values: Array) -> Array:
        """``W values``: the weighted mean over each person's peers, zero for isolates."""
        return self.links @ values

    def solve(self, rho: float, values: Array) -> Array:
        """``(I - rho W)^-1 values`` by its series, which unlike a factorisation has no fill-in."""
        solution = values
        for _ in range(series_length(rho, 1e-15)):
            solution = values + rho * (self.links @ solution)
        return solution

    @cached_property
    def batches(self) -> list[tuple[Integers, sparse.coo_array]]:
        """The small components in batches of equal size: their rows, and their part of W."""
        sizes = self.components.size_of_each_row.astype(np.intp)
        order = np.lexsort((self.components.codes, sizes))
        batches = []
        for size in np.unique(sizes[(sizes > 1) & ~self.large]):
            rows = order[sizes[order] == size].reshape(-1, size)
            step = LARGEST_EXACT**2 // size**2
            for batch in np.split(rows, range(step, len(rows), step)):
                batches.append((batch, self.links[batch.ravel()][:, batch.ravel()].tocoo()))
        return batches

    def dense_components(self, among: Mask | None = None) -> Iterator[tuple[Integers, Array]]:
        """Rows (b, c) and weights (b, c, c) of the small components, one batch in memory."""
        for rows, pairs in self.batches:
            wanted = slice(None) if among is None else among[rows[:, 0]]
            if len(rows[wanted]):
                size = rows.shape[1]
                weights = np.zeros((rows.size, size))
                weights[pairs.row, pairs.col % size] = pairs.data
                yield rows[wanted], weights.reshape(-1, size, size)[wanted]

    @cached_property
    def powers(self) -> list[sparse.csr_array]:
        """W, W², ... on the large components, for as long as they stay sparse."""
        if not self.large.any():
            return []
        powers = [sparse.csr_array(sparse.diags_array(self.large * 1.0) @ self.links)]
        probe = np.arange(0, self.n, max(self.n // 500, 1))
        while len(powers) < _MOST_POWERS:
            if (powers[-1][probe] @ powers[0]).nnz * self.n / len(probe) > _MOST_ENTRIES:
                break
            powers.append(powers[-1] @ powers[0])
        return powers


def series_length(rho: float, error: float) -> int:
    """How many powers of rho it takes to fall below ``error``."""
    return int(np.log(error) / np.log(max(abs(rho), error))) + 1

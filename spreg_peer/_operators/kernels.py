"""``K = W (I - rho W)^-1`` of groups, as the leave-out equation needs it (eq. 8)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from spreg_peer._operators.group_matrix import GroupMatrix
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.projection import Projection
from spreg_peer._operators.rows import row_dots
from spreg_peer._types import Matrix, Vector


class GroupKernel:
    """For groups K is ``a I + b J`` in each, with a and b set by rho and the size alone."""

    cheap = True

    def __init__(self, peers: Groups, m: Projection) -> None:
        self.peers, self.m, groups = peers, m, peers.groups
        # The diagonals of M and of M J.
        self._m_i = m.diagonal
        self._m_j = 1 - peers.cells.size_of_each_row * m.entry**2
        for block in m.blocks():
            self._m_j -= row_dots(block, groups.spread(groups.sum(block)))

    def apply(self, rho: float, values: Vector) -> Vector:
        return self.peers.kernel(rho) @ values

    def diagonal(self, rho: float) -> Vector:
        """``diag(M K)``."""
        k = self.peers.kernel(rho)
        return k.own * self._m_i + k.groups.spread(k.shared) * self._m_j

    @cached_property
    def _by_size(self) -> tuple[Vector, Partition]:
        """The sizes that groups have, and the rows of each."""
        groups = self.peers.groups
        counts = np.bincount(groups.sizes.astype(np.intp))
        sizes = np.flatnonzero(counts)
        codes = groups.spread(np.searchsorted(sizes, groups.sizes))
        return sizes.astype(float), Partition(codes, sizes * counts[sizes])

    def _eigenvalues(self, rho: float) -> Vector:
        """Those of K: within groups of each size, and then for the groups' means."""
        return np.append(-1 / (self._by_size[0] - 1 + rho), 1 / (1 - rho))

    @property
    def n_sizes(self) -> int:
        return len(self._by_size[0])

    def weights(self, rhos: Vector) -> tuple[Matrix, Callable[[float], Vector]]:
        """A few vectors, and a function of rho that says how they combine to ``(M∘M)⁺ diag(M K)``.

        The eigenvalues of large groups move alike, so a dozen vectors serve any number of sizes.
        """
        (sizes, rows), hadamard = self._by_size, self.m.hadamard
        eigenvalues = np.array([self._eigenvalues(rho) for rho in rhos])
        _, values, axes = np.linalg.svd(eigenvalues[:, :-1] - eigenvalues[:, -1:], False)
        axes, within = axes[values > 1e-13 * values[0]], self._m_i - self._m_j / rows.spread(sizes)
        solved = [hadamard.solve(rows.spread(axis) * within, in_range=False) for axis in axes]

        def mix(rho: float) -> Vector:
            *by_size, mean = self._eigenvalues(rho)
            return np.append(axes @ np.subtract(by_size, mean), mean)

        return np.array([*solved, hadamard.for_diagonal()]), mix

    def traces(self, t: Matrix) -> Callable[[float], Vector]:
        """``rho -> diag(M K)' t``, at a cost that does not grow with n."""
        sizes, rows = self._by_size
        own, shared = (rows.sum(t, weights) for weights in (self._m_i, self._m_j))
        shared /= sizes[:, None]
        totals = np.vstack([own - shared, shared.sum(axis=0)])
        return lambda rho: self._eigenvalues(rho) @ totals

    def products(self, u: Matrix, e: Matrix) -> Callable[[float], Vector]:
        """``rho -> u' K (y - rho W y)`` for the columns of u, given ``e = [y, W y]``."""
        exact = u.T @ e[:, 1]
        return lambda rho: exact

    def symmetric(self, rho: float, d: Vector) -> GroupMatrix:
        """The symmetric part of ``K - diag(d)``."""
        return self.peers.kernel(rho).minus_diagonal(d)

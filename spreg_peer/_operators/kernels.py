"""``K = W (I - rho W)^-1`` of groups, as the leave-out equation needs it (eq. 8)."""

from collections.abc import Callable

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
        self.peers, groups = peers, peers.groups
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

    def traces(self, t: Matrix) -> Callable[[float], Vector]:
        """``rho -> diag(M K)' t``, at a cost that does not grow with n."""
        size_of_row = self.peers.groups.size_of_each_row.astype(np.intp)
        by_size, sizes = Partition.from_codes(size_of_row), np.flatnonzero(np.bincount(size_of_row))
        own, shared = by_size.weighted(self._m_i) @ t, by_size.weighted(self._m_j) @ t

        def at(rho: float) -> Vector:
            within = -1 / (sizes - 1 + rho)
            return within @ own + ((1 / (1 - rho) - within) / sizes) @ shared

        return at

    def products(self, u: Matrix, e: Matrix) -> Callable[[float], Vector]:
        """``rho -> u' K (y - rho W y)`` for the columns of u, given ``e = [y, W y]``."""
        exact = u.T @ e[:, 1]
        return lambda rho: exact

    def symmetric(self, rho: float, d: Vector) -> GroupMatrix:
        """The symmetric part of ``K - diag(d)``."""
        return self.peers.kernel(rho).minus_diagonal(d)

"""The leave-out equation when some outcomes are unseen (docs/method.md, eq. 10).

With ``Z = T Z0`` and ``K0 = -T' T⁻¹``, the kernel is ``K = K0 M + T Z0' Z⁺``. The urn columns
of ``T Z0'`` lie in the span of Z, so only its covariate columns G matter.
"""

from typing import NamedTuple

import numpy as np

from spreg_peer._estimators.leave_out import COARSE_GRID, Solution
from spreg_peer._operators.group_matrix import GroupMatrix
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.projection import Projection
from spreg_peer._operators.rows import row_dots, scale_rows
from spreg_peer._types import Array, Mask, Matrix, Vector


class Transformed(NamedTuple):
    """The seen rows at one rho, transformed so that their errors are uncorrelated."""

    e: Vector
    x: Matrix
    dummies: Vector
    g: Matrix
    k0: GroupMatrix


class MissingEquation:
    """psi on the outcomes seen, with covariates from the whole roster."""

    grid = COARSE_GRID

    def __init__(self, peers: Groups, y: Vector, x: Matrix, seen: Mask) -> None:
        self.groups, self.urns = peers.groups.restrict(seen), peers.urns.restrict(seen)
        present = peers.groups.sum(seen.astype(float)) > 0
        self.m, self.o = peers.groups.sizes[present], self.groups.sizes
        self.y_mean, self.y_within = self.groups.mean(y[seen]), self.groups.demean(y[seen])
        self.x_mean, self.x_within = self.groups.mean(x[seen]), self.groups.demean(x[seen])
        self.x_total = peers.groups.sum(x)[present]

    def transform(self, rho: float) -> Transformed:
        m, o, spread = self.m, self.o, self.groups.spread
        c = (m - 1) / (m - 1 + rho)
        d = (1 / (1 - rho) - c) / m
        c_slope = -c / (m - 1 + rho)
        d_slope = (1 / (1 - rho) ** 2 - c_slope) / m
        # c² + o (2 c d + d² m), written as a mean of the squared eigenvalues.
        scale = np.sqrt((1 - o / m) * c**2 + o / m / (1 - rho) ** 2)
        scale_slope = ((1 - o / m) * c * c_slope + o / m / (1 - rho) ** 3) / scale

        def between(own: Vector, total: Vector) -> Array:
            means = scale_rows(own / scale, self.x_mean) + scale_rows(total / scale, self.x_total)
            return spread(means)

        k0 = GroupMatrix.from_eigenvalues(self.groups, c_slope / c, scale_slope / scale)
        return Transformed(
            e=self.y_within * spread(1 / c) + spread(self.y_mean / scale),
            x=between(c, d) + self.x_within,
            dummies=spread(1 / (scale * (1 - rho))),
            g=between(c_slope, d_slope) + scale_rows(k0.own, self.x_within),
            k0=k0,
        )

    def _parts(self, rho: float) -> tuple[Projection, Vector, Vector, Vector, Vector, GroupMatrix]:
        """M, u, beta, z, diag(M K) and K0."""
        e, x, dummies, g, k0 = self.transform(rho)
        m = Projection(self.urns, x, dummies)
        beta, mg = m.beta(e), m @ g
        diagonal = m.group_sandwich(k0) + row_dots(mg @ m.to_beta, m.q)
        return m, m @ e, beta, mg @ beta, diagonal, k0

    def evaluate(self, rho: float) -> tuple[float, Vector]:
        m, u, beta, z, diagonal, k0 = self._parts(rho)
        t = m.solve_hadamard(u * u, True)
        return float(u @ (k0 @ u + z) - diagonal @ t), beta

    def solution(self, rho: float) -> Solution:
        m, u, _, z, diagonal, k0 = self._parts(rho)
        return Solution(m, u, z, k0.minus_diagonal(m.solve_hadamard(diagonal, in_range=False)))

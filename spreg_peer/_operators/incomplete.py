"""Groups with outcomes unseen, transformed so that errors are uncorrelated (eq. 10).

With ``Z = T Z0`` and ``K0 = -T' T⁻¹``, the kernel is ``K = K0 M + T Z0' Z⁺``. The urn columns
of ``T Z0'`` lie in the span of Z, so only its covariate columns G matter.
"""

from typing import NamedTuple

import numpy as np

from spreg_peer._operators.group_matrix import GroupMatrix
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.rows import by_rows, scale_rows
from spreg_peer._types import Mask, Matrix, Vector


class Between(NamedTuple):
    """The group means of the transformed rows at one rho, and the eigenvalues of K0."""

    e: Vector
    x: Matrix
    dummies: Vector
    k_within: Vector
    k_mean: Vector
    # G's group means are these two times the mean seen and the whole group's total of X.
    g_weights: tuple[Vector, Vector]


class Transformed(NamedTuple):
    """The seen rows at one rho, transformed so that their errors are uncorrelated."""

    e: Vector
    x: Matrix
    dummies: Vector
    g: Matrix
    k0: GroupMatrix


class Incomplete:
    """The rows seen, as group means and deviations from them, with the whole roster's totals."""

    def __init__(self, peers: Groups, y: Vector, x: Matrix, seen: Mask) -> None:
        self.groups = groups = peers.groups.restrict(seen)
        self.urns = peers.urns.restrict(seen)
        present = peers.groups.sum(seen.astype(float)) > 0
        self.m, self.o = peers.groups.sizes[present], groups.sizes
        self.x_total = _rows(peers.groups.sum(x), present)
        y, x = y[seen], _rows(x, seen)
        self.y_mean, self.x_mean = groups.mean(y), np.asfortranarray(groups.mean(x))
        self.y_within = y - groups.spread(self.y_mean)
        self.x_within = np.subtract(x, groups.spread(self.x_mean), out=x)
        self.y_within_lag = -self.y_within / groups.spread(self.m - 1)

    def _mix(self, own: Vector, total: Vector) -> Matrix:
        mixed = scale_rows(own, self.x_mean)
        mixed += scale_rows(total, self.x_total)
        return mixed

    def between(self, rho: float) -> Between:
        m, share = self.m, self.o / self.m
        k_within, k_whole = -1 / (m - 1 + rho), 1 / (1 - rho)
        # (I - rho W)^-1 = c I + d J.
        c = (1 - m) * k_within
        d, d_slope = (k_whole - c) / m, (k_whole**2 - c * k_within) / m
        # T divides a group's mean by the root of c² + o (2 c d + d² m): of these two terms.
        unseen, whole = (1 - share) * c**2, share * k_whole**2
        shrink = 1 / np.sqrt(unseen + whole)
        c *= shrink
        return Between(
            e=self.y_mean * shrink,
            x=self._mix(c, d * shrink),
            dummies=k_whole * shrink,
            k_within=k_within,
            k_mean=(unseen * k_within + whole * k_whole) * shrink**2,
            g_weights=(c * k_within, d_slope * shrink),
        )

    def _with_means(self, means: Matrix) -> Matrix:
        spread, within = self.groups.spread, self.x_within
        return by_rows(within.shape, lambda rows: spread(means, rows) + within[rows], True)

    def untransformed(self) -> Matrix:
        """The covariates of the rows seen, which are also those at rho = 0."""
        return self._with_means(self.x_mean)

    def transform(self, rho: float) -> Transformed:
        between, spread, within = self.between(rho), self.groups.spread, self.x_within
        k0 = GroupMatrix.from_eigenvalues(self.groups, between.k_within, between.k_mean)
        g = self._mix(*between.g_weights)
        return Transformed(
            e=self.y_within - rho * self.y_within_lag + spread(between.e),
            x=self._with_means(between.x),
            dummies=spread(between.dummies),
            g=by_rows(
                within.shape,
                lambda rows: spread(g, rows) + scale_rows(k0.own[rows], within[rows]),
                True,
            ),
            k0=k0,
        )


def _rows(values: Matrix, wanted: Mask) -> Matrix:
    """Some rows, stored by column."""
    return values.T.compress(wanted, axis=1).T

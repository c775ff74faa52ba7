"""Least squares on demeaned columns, with clustered standard errors."""

import numpy as np

from spreg_peer._operators.partition import Partition
from spreg_peer._types import Array, Matrix, Vector

FEW_CLUSTERS = 20


def influence(x: Matrix) -> Matrix:
    """``x (x'x)⁻¹``, whose transpose turns an outcome into least-squares coefficients."""
    q, r = np.linalg.qr(x)
    return q @ np.linalg.inv(r).T


def cluster_scores(clusters: Partition, weights: Matrix, residuals: Vector, k: int) -> Array:
    """Sums of ``weights · residuals`` by cluster, whose cross-product is the CR1 covariance.

    ``k`` counts the coefficients, and urn effects too unless they lie within clusters.
    """
    n, count = clusters.n, clusters.count
    correction = count / (count - 1) * (n - 1) / max(n - k, 1)
    return np.sqrt(correction) * (clusters.weighted(residuals) @ weights)

"""Least squares on demeaned columns, and the step from its scores to a clustered covariance."""

from typing import Any

import numpy as np

from spreg_peer._estimators.estimate import without_invalid_variances
from spreg_peer._kinds import InferenceWarning
from spreg_peer._messages import Message
from spreg_peer._operators.partition import Partition
from spreg_peer._types import Array, Matrix, Vector

FEW_CLUSTERS = 20


def influence(x: Matrix) -> Matrix:
    """``x (x'x)⁻¹``, whose transpose turns an outcome into least-squares coefficients."""
    q, r = np.linalg.qr(x)
    return q @ np.linalg.inv(r).T


def cr1_factor(count: Any, n: int, k: int) -> Any:
    """Stata's correction for ``count`` clusters, and ``k`` coefficients and fixed effects."""
    return count / (count - 1) * (n - 1) / max(n - k, 1)


def cluster_scores(clusters: Partition, weights: Matrix, residuals: Vector, k: int) -> Array:
    """Sums of ``weights · residuals`` by cluster, whose cross-product is their covariance.

    ``k`` is that of `cr1_factor`.
    """
    return np.sqrt(cr1_factor(clusters.count, clusters.n, k)) * (
        clusters.weighted(residuals) @ weights
    )


def clustered_covariance(
    clusters: Partition, weights: Matrix, residuals: Vector, k: int
) -> tuple[Matrix, tuple[Message, ...]]:
    """The covariance of ``weights' y`` from its `cluster_scores`, and what is wrong with it."""
    scores = cluster_scores(clusters, weights, residuals, k)
    covariance = scores.T @ scores
    # Scores that must cancel within every cluster leave only rounding error.
    typical = np.einsum("ij,ij->j", weights, weights) * (residuals @ residuals) / clusters.n
    covariance[np.diag_indices_from(covariance)] *= covariance.diagonal() > 1e-18 * typical
    covariance, notes = without_invalid_variances(covariance, "too few clusters vary.")
    return covariance, notes + few_clusters(clusters.count)


def few_clusters(count: int) -> tuple[Message, ...]:
    text = f"With only {count} clusters, standard errors are too small."
    return (Message(InferenceWarning, text),) * (count < FEW_CLUSTERS)

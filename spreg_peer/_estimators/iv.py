"""Two-stage least squares, which survives common shocks (docs/method.md, eq. 11)."""

from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from spreg_peer._estimators.covariances import by_kernel
from spreg_peer._estimators.estimate import Estimate, FirstStage, without_invalid_variances
from spreg_peer._estimators.least_squares import clustered_covariance, cr1_factor, influence
from spreg_peer._estimators.regression import Dependence
from spreg_peer._kinds import IdentificationWarning
from spreg_peer._messages import Message, Undefined, counted
from spreg_peer._operators.columns import Columns, independent
from spreg_peer._operators.partition import Partition
from spreg_peer._spelling import method, option
from spreg_peer._types import Matrix, Vector

_WEAK_F = 10


def fit_iv(
    columns: Columns, clusters: Partition, absorbed: int, kernel: sparse.csr_array | None = None
) -> Estimate:
    """2SLS. ``absorbed`` counts the urn effects in the small-sample correction.

    With a ``kernel`` the errors are spatial HAC, which as in spreg have no such correction.
    """
    k, q = len(columns.x), len(columns.h) - len(columns.x)
    if not q:
        raise Undefined(
            f"rho is not identified by {option('estimator', 'iv')}: no instrument is left beyond "
            "the regressors. With equal group sizes and a peer mean for every covariate, or with "
            "no covariate, higher peer means add nothing. Leave out a peer mean that you can argue "
            f"has no effect, or use {option('estimator', 'two-step')} or "
            f"{option('estimator', 'leave-out')}, which assume no common shocks."
        )
    if clusters.count <= q:
        raise Undefined(
            f"{counted(clusters.count, 'cluster')} cannot give standard errors with "
            f"{counted(q, 'excluded instrument')}. Choose a finer {option('cluster')}."
        )
    h, outcomes = columns.take(columns.h), columns.take([columns.y, columns.wy])
    to_reduced = influence(h)
    reduced = to_reduced.T @ outcomes
    errors = outcomes - h @ reduced

    def spread(scores: Matrix) -> Matrix:
        """The covariance of the sums of these columns, without a correction."""
        if kernel is not None:
            return by_kernel(Dependence([], kernel), scores, np.ones(len(scores)))
        sums = clusters.sum(scores)
        return sums.T @ sums

    joint = spread(np.hstack([to_reduced[:, k:] * e[:, None] for e in errors.T]))
    factor = cr1_factor(clusters.count, clusters.n, k + q + absorbed) if kernel is None else 1
    first_stage = FirstStage(reduced[k:].T, factor * joint, clusters.count)

    weights = influence(np.column_stack([h[:, :k], h @ reduced[:, 1]]))
    theta = weights.T @ outcomes[:, 0]
    residuals = outcomes @ [1, -theta[-1]] - h[:, :k] @ theta[:-1]
    covariance, unreliable = (
        clustered_covariance(clusters, weights, residuals, k + 1 + absorbed)
        if kernel is None
        else without_invalid_variances(
            spread(weights * residuals[:, None]),
            "their variance came out negative, as that of HAC errors can.",
        )
    )
    testable = q > 1 and clusters.count > k + q

    notes = weak_instruments(first_stage_f(first_stage))
    notes += unreliable
    if abs(theta[-1]) >= 1:
        text = "The estimate of rho lies outside (-1, 1), where the model is unstable."
        notes.append(Message(IdentificationWarning, text))
    return Estimate(
        "iv",
        theta,
        covariance,
        tuple(notes),
        overidentification=_hansen(columns, spread(h * residuals[:, None])) if testable else None,
        first_stage=first_stage,
    )


def weak_instruments(strength: float, of: str = "") -> list[Message]:
    """A warning if a first-stage F is low. ``of`` names its term, where there are several."""
    text = (
        f"The instruments{f' of {of}' * bool(of)} are weak (first-stage F = {strength:.2f}, below "
        f"{_WEAK_F}), so the estimate and its standard error mislead."
    )
    advice = "Instrument fewer terms." if of else f"Report {method('anderson_rubin')} instead."
    return [] if strength >= _WEAK_F else [Message(IdentificationWarning, text, advice)]


def _hansen(columns: Columns, variance: Matrix) -> tuple[float, int] | None:
    """The minimum of the efficient linear GMM criterion, if the clusters can estimate it."""
    count = len(columns.h)
    if len(independent(variance, range(count))) < count:
        return None
    moments = columns.gram[columns.h][:, [*columns.x, columns.wy, columns.y]]
    triangle: Any = np.linalg.qr(np.linalg.solve(np.linalg.cholesky(variance), moments), mode="r")
    return float(triangle[-1, -1] ** 2), count - len(columns.x) - 1


def _blocks(stage: FirstStage) -> Matrix:
    q = stage.coefficients.shape[1]
    return stage.covariance.reshape(2, q, 2, q)


def _wald(stage: FirstStage, mix: Vector) -> float:
    """The F statistic of the excluded instruments in the regression of ``[y, Wy] @ mix``."""
    coefficients = mix @ stage.coefficients
    covariance = np.einsum("a,aibj,b->ij", mix, _blocks(stage), mix)
    if len(independent(covariance, range(len(covariance)))) < len(covariance):
        return np.nan
    return float(coefficients @ np.linalg.solve(covariance, coefficients) / len(coefficients))


def first_stage_f(stage: FirstStage) -> float:
    return _wald(stage, np.array([0.0, 1.0]))


def anderson_rubin_f(stage: FirstStage, rho: float) -> float:
    return _wald(stage, np.array([1, -rho]))


def anderson_rubin_set(stage: FirstStage, alpha: float) -> list[tuple[float, float]]:
    """The intervals of rho that the Anderson-Rubin test does not reject."""
    if np.isnan(anderson_rubin_f(stage, 0.0)):
        raise Undefined("The instruments vary in too few clusters for an Anderson-Rubin set.")
    q = stage.coefficients.shape[1]
    critical = special.fdtri(q, stage.clusters - 1, 1 - alpha)
    # The test accepts where q·critical·V(rho) - π(rho)π(rho)' is definite, so the ends of the set
    # are eigenvalues of that matrix polynomial. No grid is needed, and no narrow set is missed.
    pi = stage.coefficients
    form = q * critical * _blocks(stage) - np.einsum("ai,bj->aibj", pi, pi)
    scale = np.sqrt(_blocks(stage)[0, :, 0].diagonal())
    form = form / scale[:, None, None] / scale
    one, zero = np.eye(q), np.zeros((q, q))
    ends = linalg.eigvals(
        np.block([[zero, one], [-form[0, :, 0], form[0, :, 1] + form[1, :, 0]]]),
        linalg.block_diag(one, form[1, :, 1]),
    )
    cuts = np.unique(ends[np.isfinite(ends)].real)
    edges = np.r_[-np.inf, cuts, np.inf]
    angles = np.arctan(edges)
    intervals: list[tuple[float, float]] = []
    for i, inside in enumerate(np.tan((angles[:-1] + angles[1:]) / 2)):
        if anderson_rubin_f(stage, inside) <= critical:
            joined = intervals and intervals[-1][1] == edges[i]
            intervals.append(
                (intervals.pop()[0] if joined else float(edges[i]), float(edges[i + 1]))
            )
    return intervals

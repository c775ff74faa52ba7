"""Urn effects, residuals and predictions, in the order of the sample."""

from typing import NamedTuple

import numpy as np

from spreg_peer._estimators.fit import Fit
from spreg_peer._estimators.missing_outcomes import MissingEquation
from spreg_peer._operators.columns import term_matrix
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.projection import Projection
from spreg_peer._operators.structure import Weights
from spreg_peer._sample.sample import Sample
from spreg_peer._types import Matrix, Vector


class Fitted(NamedTuple):
    """What follows from an estimate. Vectors cover the people whose outcome is seen."""

    alpha: Vector  # per urn of the layout; NaN where no outcome is seen
    x: Matrix
    u: Vector
    expected: Vector
    m: Projection
    effects: tuple[Vector, ...] = ()


def expected_outcomes(peers: Weights, x: Matrix, alpha: Vector, fit: Fit) -> Vector:
    """``(I - rho W)^-1 (alpha + X beta)``, which exists only for a stable model."""
    estimate = fit.estimate
    if abs(estimate.rho) >= 1:
        return np.full(peers.n, np.nan)
    return peers.solve(estimate.rho, peers.urns.spread(alpha) + x @ estimate.beta)


def fitted_values(sample: Sample, peers: Weights, fit: Fit) -> Fitted:
    rho, beta = fit.estimate.rho, fit.estimate.beta
    y, x = sample.values[:, 0], term_matrix(peers, sample.values, fit.terms)
    if sample.seen is None:
        net = y - rho * peers.lag(y) - x @ beta
        alpha = peers.urns.mean(net)
        u = net - peers.urns.spread(alpha)
        return Fitted(
            alpha, x, u, expected_outcomes(peers, x, alpha, fit), Projection(peers.urns, x)
        )
    assert isinstance(peers, Groups)
    seen = sample.seen
    equation = MissingEquation(peers, y, x, seen)
    e, tx, dummies, *_ = equation.transform(rho)
    net, urns = e - tx @ beta, equation.urns
    known = urns.sum(dummies * net) / urns.sum(dummies**2)
    alpha = np.full(peers.urns.count, np.nan)
    alpha[peers.urns.sum(seen.astype(float)) > 0] = known
    u, expected = net - dummies * urns.spread(known), expected_outcomes(peers, x, alpha, fit)
    return Fitted(alpha, x[seen], u, expected[seen], Projection(urns, tx, dummies))

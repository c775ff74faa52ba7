"""Two-stage least squares as an estimator of the model: its clusters and its record."""

from dataclasses import replace

import numpy as np

from spreg_peer._estimators.estimate import Estimate
from spreg_peer._estimators.estimator import Estimator, Problem
from spreg_peer._estimators.iv import anderson_rubin_f, fit_iv
from spreg_peer._kinds import InferenceWarning
from spreg_peer._messages import Message
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.network import Network
from spreg_peer._operators.partition import Partition
from spreg_peer._spelling import option
from spreg_peer._types import Vector

CLUSTERS = ("group", "urn", "person")


def cluster_level(problem: Problem) -> str | None:
    """None for HAC errors."""
    if problem.sample.kernel is not None:
        return None
    return problem.cluster or ("group" if problem.sample.layout.links is None else "person")


def _run(problem: Problem) -> Estimate:
    peers, cluster, notes = problem.structure.whole, cluster_level(problem), []
    if cluster and problem.cluster is None and isinstance(peers, Network):
        text = (
            "A network has no groups to cluster on, so standard errors allow for unequal "
            "variances but not for common shocks."
        )
        advice = (
            f"Pass kernel weights as {option('gwk')}, {option('cluster', 'urn')}, "
            f"{option('cluster', 'group')} for connected components, or "
            f"{option('cluster', 'person')} to accept this."
        )
        notes.append(Message(InferenceWarning, text, advice))
    if cluster == "urn":
        clusters = peers.urns
    elif cluster in ("person", None):
        clusters = Partition.from_sizes(np.ones(peers.n, dtype=np.intp))
    else:
        clusters = peers.components if isinstance(peers, Network) else peers.groups
        if isinstance(peers, Groups) and clusters.count < 4 * peers.urns.count:
            text = (
                "With fewer than four groups per urn, errors clustered by group can be too small, "
                "because demeaning ties the groups of an urn together."
            )
            notes.append(Message(InferenceWarning, text, f"Use {option('cluster', 'urn')}."))
    absorbed = 1 if cluster == "urn" else peers.urns.count
    estimate = fit_iv(problem.columns, clusters, absorbed, problem.sample.kernel)
    return replace(estimate, notes=(*estimate.notes, *notes))


def _curve(estimate: Estimate) -> tuple[Vector, Vector]:
    assert estimate.first_stage
    grid = np.linspace(min(estimate.rho - 0.5, -1), max(estimate.rho + 0.5, 1), 200)
    return grid, np.array([anderson_rubin_f(estimate.first_stage, rho) for rho in grid])


IV = Estimator(
    "iv",
    "TWO STAGE LEAST SQUARES (IV)",
    _run,
    _curve,
    "Anderson-Rubin F statistic",
    "test",
    accepts=frozenset({"network", "cluster"}),
    independent_errors=False,
)

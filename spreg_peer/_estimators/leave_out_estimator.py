"""Leave-out as an estimator of the model: the equation that suits a sample, and its record."""

from dataclasses import replace

import numpy as np

from spreg_peer._estimators.estimate import Estimate
from spreg_peer._estimators.estimator import Estimator, Problem
from spreg_peer._estimators.leave_out import CompleteEquation, Equation, fit_leave_out
from spreg_peer._estimators.missing_outcomes import MissingEquation
from spreg_peer._messages import Note, counted
from spreg_peer._operators.columns import Lag, term_matrix
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.network import LARGEST_EXACT, Network
from spreg_peer._operators.structure import Structure
from spreg_peer._sample.sample import Sample
from spreg_peer._types import Vector


def leave_out_equation(sample: Sample, structure: Structure, terms: list[Lag]) -> Equation:
    peers = structure.whole
    y, x = sample.values[:, 0], term_matrix(peers, sample.values, terms)
    if peers.nested:
        # The urn effects absorb this shift, and a large level would cost digits.
        y = y - np.nanmean(y)
    if sample.seen is None:
        return CompleteEquation(peers, y, x)
    assert isinstance(peers, Groups)
    return MissingEquation(peers, y, x, sample.seen)


def _run(problem: Problem) -> Estimate:
    estimate = fit_leave_out(leave_out_equation(problem.sample, problem.structure, problem.terms))
    if isinstance(peers := problem.structure.whole, Network) and peers.powers:
        text = (
            f"Components of over {LARGEST_EXACT:,} people use a series of "
            f"{counted(len(peers.powers), 'term')} for K. That costs precision, not validity."
        )
        return replace(estimate, notes=(*estimate.notes, Note(text, warn=False)))
    return estimate


def _curve(estimate: Estimate) -> tuple[Vector, Vector]:
    assert estimate.scan is not None
    return estimate.scan[0], estimate.scan[1]


LEAVE_OUT = Estimator(
    "leave-out",
    "LEAVE-OUT ESTIMATOR",
    _run,
    _curve,
    "Leave-out equation",
    "root",
    accepts=frozenset({"network", "missing"}),
    instruments=False,
)

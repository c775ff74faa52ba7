"""From a sample to an estimate: choose the estimator, check that it applies, and run it."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from spreg_peer._estimators.estimate import Estimate
from spreg_peer._estimators.gmm import fit_gmm
from spreg_peer._estimators.iv import fit_iv
from spreg_peer._estimators.leave_out import CompleteEquation, Equation, fit_leave_out
from spreg_peer._estimators.missing_outcomes import MissingEquation
from spreg_peer._messages import Note, Undefined, check_choice, check_count, counted
from spreg_peer._operators.columns import Columns, Lag, build_columns, independent, term_matrix
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.network import LARGEST_EXACT, Network
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.structure import Structure
from spreg_peer._sample.sample import Rules, Sample
from spreg_peer._stored.plain import record
from spreg_peer._threads import CHUNK_ROWS, single_blas_thread

ESTIMATORS = ("auto", "two-step", "one-step", "iterated", "leave-out", "iv")
CLUSTERS = ("group", "urn", "person")
_FEW_GROUPS = 20


@record("options")
@dataclass(frozen=True)
class Options:
    """How to estimate."""

    estimator: str = "auto"
    w_lags: int = 1
    cluster: str | None = None
    rules: Rules = field(default_factory=Rules)

    def __post_init__(self) -> None:
        check_choice("estimator", self.estimator, ESTIMATORS)
        check_count("w_lags", self.w_lags, 0)
        if self.cluster is not None:
            check_choice("cluster", self.cluster, CLUSTERS)
            if self.estimator != "iv":
                raise ValueError(
                    'cluster= needs estimator="iv". The others identify rho from the independence '
                    "of errors, so clustering cannot protect them from common shocks."
                )


@record("fit")
@dataclass(frozen=True)
class Fit:
    """An estimate, with the terms it kept and dropped."""

    estimate: Estimate
    terms: list[Lag]
    instruments: list[Lag]
    absorbed: list[Lag]
    repeated: list[Lag]
    cluster: str | None = None


def fit(sample: Sample, structure: Structure, terms: list[Lag], options: Options) -> Fit:
    """Estimate the model whose regressors are ``terms``."""
    # Idle BLAS threads spin, and would take the cores from the threads over chunks.
    chunked = sample.layout.links is None and len(sample.values) > CHUNK_ROWS
    with single_blas_thread() if chunked else nullcontext():
        return _fit(sample, structure, terms, options)


def _fit(sample: Sample, structure: Structure, terms: list[Lag], options: Options) -> Fit:
    method = _choose(sample, options)
    w_lags = 0 if method == "leave-out" else options.w_lags
    # The quadratic moment needs one more lag of Wy and of each regressor.
    order = 1 if method in ("leave-out", "iv") else 1 + max([1] + [term.power for term in terms])
    columns = build_columns(structure, sample.values, terms, w_lags, sample.seen, order)
    n, n_urns, n_groups = count_seen(sample, structure)
    _check_identified(columns, n - n_urns, None if method == "iv" else n_groups, n_urns, sample)
    kept = [columns.term(j) for j in columns.x]
    dropped = [term for term in terms if term not in kept]
    absorbed = [t for t in dropped if not columns.gram.diagonal()[t.position(columns.width)]]
    instruments = [] if method == "leave-out" else [columns.term(j) for j in columns.h]

    notes: list[Note] = []
    cluster = None
    if method == "iv":
        cluster, estimate, notes = _fit_clustered(columns, structure, options.cluster)
    elif method == "leave-out":
        del columns
        estimate = fit_leave_out(leave_out_equation(sample, structure, kept))
        if isinstance(peers := structure.whole, Network) and peers.powers:
            text = (
                f"Components of over {LARGEST_EXACT:,} people use a series of "
                f"{counted(len(peers.powers), 'term')} for K. That costs precision, not validity."
            )
            notes.append(Note(text, warn=False))
    else:
        estimate = fit_gmm(columns, n - n_urns, method)
    if n_groups is not None and n_groups < _FEW_GROUPS and method != "iv":
        notes.append(
            Note(
                f"With only {n_groups} groups, standard errors are unreliable and tests reject "
                "too often. Check a design like yours with monte_carlo."
            )
        )
    if notes:
        estimate = replace(estimate, notes=(*estimate.notes, *notes))
    repeated = [term for term in dropped if term not in absorbed]
    return Fit(estimate, kept, instruments, absorbed, repeated, cluster)


def count_seen(sample: Sample, structure: Structure) -> tuple[int, int, int | None]:
    """The numbers of people, urns and groups with an outcome seen."""
    layout = sample.layout
    if sample.seen is None:
        n_groups = None if layout.group_sizes is None else len(layout.group_sizes)
        return len(layout.rows), len(layout.urn_sizes), n_groups
    peers = structure.whole
    assert isinstance(peers, Groups)
    urns, groups = peers.urns.restrict(sample.seen), peers.groups.restrict(sample.seen)
    return urns.n, urns.count, groups.count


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


def _choose(sample: Sample, options: Options) -> str:
    layout, method = sample.layout, options.estimator
    if sample.seen is not None and not layout.nested:
        raise ValueError(
            'missing="keep" needs groups that lie within urns. For a network, or with '
            'crossing="keep", use missing="drop-rows" or "drop-groups".'
        )
    if method == "auto":
        keeps = "keep" in (options.rules.missing, options.rules.crossing)
        return "leave-out" if keeps or not layout.nested else "two-step"
    if sample.seen is not None and method != "leave-out":
        raise ValueError(
            f'estimator="{method}" needs every peer\'s outcome. With missing="keep" use '
            'estimator="leave-out", or else choose missing="drop-groups".'
        )
    if not layout.nested and method not in ("leave-out", "iv"):
        cause = (
            'crossing="keep" leaves groups that cross urns'
            if layout.links is None
            else "these weights are not groups: peers overlap or weigh unequally"
        )
        raise ValueError(
            f'estimator="{method}" needs groups within urns, but {cause}. Use '
            'estimator="leave-out" (which "auto" picks) or estimator="iv".'
        )
    return method


def _check_identified(
    columns: Columns, n_free: int, n_groups: int | None, n_urns: int, sample: Sample
) -> None:
    gram, k = columns.gram, len(columns.x)
    if not gram[0, 0]:
        raise Undefined(
            "The outcome is constant within every urn, so the urn effects leave nothing to "
            "explain. Check the outcome and the urn."
        )
    if k + 2 > n_free:
        raise Undefined(
            f"The data cannot bear so many covariates: {counted(n_free + n_urns, 'row')} in "
            f"{counted(n_urns, 'urn')} leave room for at most {max(n_free - 2, 0)} regressors "
            "besides rho. Drop some covariates."
        )
    if n_groups is not None and sample.layout.nested and k >= n_groups - n_urns:
        # Peer means and group-level covariates each use up one comparison between groups.
        between = {columns.term(j).variable for j in columns.x if _group_level(columns, j)}
        if len(between) >= n_groups - n_urns:
            raise Undefined(
                f"The data cannot bear so many covariates: {counted(n_groups, 'group')} in "
                f"{counted(n_urns, 'urn')} allow {n_groups - n_urns} comparisons between groups, "
                f"and {len(between)} peer means or group-level covariates leave none for rho. "
                "Drop some of them."
            )
    outcomes = [columns.y] if sample.seen is not None else [columns.y, columns.wy]
    if len(independent(gram, columns.x + outcomes)) < k + len(outcomes):
        raise Undefined(
            "The outcome is an exact combination of the covariates and its own peer mean, so no "
            "error is left. Check that it is not among the covariates, and varies within groups."
        )


def _group_level(columns: Columns, j: int) -> bool:
    """Whether a regressor is a peer mean, or equals its own."""
    return j >= columns.width or len(independent(columns.gram, [j, j + columns.width])) < 2


def _fit_clustered(
    columns: Columns, structure: Structure, cluster: str | None
) -> tuple[str, Estimate, list[Note]]:
    peers, notes = structure.whole, []
    if cluster is None and isinstance(peers, Network):
        text = (
            "A network has no groups to cluster on, so standard errors allow for unequal "
            'variances but not for common shocks. Pass cluster="urn", cluster="group" for '
            'connected components, or cluster="person" to accept this.'
        )
        cluster, notes = "person", [Note(text)]
    cluster = cluster or "group"
    if cluster == "urn":
        clusters = peers.urns
    elif cluster == "person":
        clusters = Partition.from_sizes(np.ones(peers.n, dtype=np.intp))
    else:
        clusters = peers.components if isinstance(peers, Network) else peers.groups
        if isinstance(peers, Groups) and clusters.count < 4 * peers.urns.count:
            text = (
                "With fewer than four groups per urn, errors clustered by group can be too small, "
                'because demeaning ties the groups of an urn together. Use cluster="urn".'
            )
            notes.append(Note(text))
    absorbed = 1 if cluster == "urn" else peers.urns.count
    return cluster, fit_iv(columns, clusters, absorbed), notes

"""From `OLS_Peer`'s input to its results: the roster, the rows of the regression, and the fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from spreg_peer._estimators.ols import Clustered, Regression
from spreg_peer._input.frames import name_of
from spreg_peer._input.labels import code_labels
from spreg_peer._input.regression import checked_weights, single, subset_values
from spreg_peer._input.variables import as_floats
from spreg_peer._messages import Note, Undefined, counted, listed
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.structure import Structure, Weights
from spreg_peer._results import ols_checks
from spreg_peer._results.ols_clusters import default_clusters, labelled_clusters, named_clusters
from spreg_peer._results.ols_fit import OlsResults
from spreg_peer._results.results import check_names, term_notes
from spreg_peer._sample.lookalikes import notice_repeats
from spreg_peer._sample.people import find_repeats, refuse_own_peers
from spreg_peer._sample.sample import Ledger, Rules, Sample
from spreg_peer._terms.assemble import Input, everyone_with_peers, gather, undefined_terms
from spreg_peer._terms.recipe import Variables
from spreg_peer._types import Integers, Mask, Vector


def fit_ols_model(
    given: Input,
    crossing: str,
    level: str | None,
    vcov: str,
    names: dict[str, str | None],
    shown: dict[str, Any],
) -> OlsResults:
    """``level`` names the clusters, unless the tables hold their labels or both are left out."""
    setting, tables = given.setting, given.tables
    refuse_own_peers(setting, crossing == "keep" and not setting.peers.split_by_urn)
    sample = everyone_with_peers(setting, crossing)
    rows, peers = sample.layout.rows, Structure(sample.layout).whole
    person = None if setting.person is None else setting.person.codes[rows]
    sample = replace(
        sample, person=person, absorbed=tuple(each.codes[rows] for _, each in setting.absorbed)
    )
    clusters = None
    if table := tables.get("cluster"):
        labels = code_labels(table.frame, "cluster")
        labels = replace(labels, codes=labels.codes[rows])
        clusters = labelled_clusters(name_of(table) or "cluster", labels, table.frame.shape[1] > 1)
    sample, variables, able, weights = _choose_rows(
        given, sample, peers, clusters and clusters.codes
    )
    used = np.ones(len(rows), dtype=bool) if sample.seen is None else sample.seen
    repeats = _repeats(given, sample)
    # Those who are only peers may lack a level, whose code -1 then stands as one more.
    levelled = replace(sample, absorbed=tuple(codes + 1 for codes in sample.absorbed))
    lookalikes = notice_repeats(levelled, variables.traits(sample.values))
    if clusters is None and level is None:
        clusters = default_clusters(peers, used, person, repeats and repeats[0])
    clusters = clusters or named_clusters(str(level), peers, person)

    regression = Regression(peers.urns.codes, clusters.codes, sample.absorbed, weights)
    fit = regression.least_squares(sample.values, used, sample.rounding)
    written = variables.terms[1:]
    terms = [written[j] for j in fit.kept]
    absorbed = [written[j] for j in fit.absorbed]
    repeated = [term for term in written if term not in terms and term not in absorbed]
    notes = term_notes(terms, absorbed, repeated, bool(sample.absorbed))
    if not terms:
        why = "".join(f"{note.text} " for note in notes)
        raise Undefined(f"No regressor is left to estimate. {why}Add one that varies.")
    model = Clustered(fit, regression.clusters(used), vcov)
    estimate = model.estimate()
    groups = peers.groups.restrict(used) if isinstance(peers, Groups) else None
    notes += ols_checks.absorbed_group_notes(written, groups, fit.effects)
    notes += ols_checks.exclusion_notes(variables, sample.values, terms, peers, used, fit)
    notes += [*clusters.notes, *estimate.notes]
    notes += ols_checks.inference_notes(terms, estimate, model, vcov)
    return OlsResults(
        terms=terms,
        betas=estimate.coefficients[:, None],
        vm=estimate.covariance,
        df=estimate.df,
        estimator="OLS" if weights is None else "WLS",
        title="PEER COMPOSITION WITH URN FIXED EFFECTS, "
        + f"{'ORDINARY' if weights is None else 'WEIGHTED'} LEAST SQUARES",
        cluster=clusters.name,
        vcov=estimate.vcov,
        n=fit.effects.urns.n,
        n_urns=fit.effects.urns.count,
        n_groups=None if groups is None else groups.count,
        n_clusters=estimate.n_clusters,
        r2=fit.r2,
        r2_within=fit.r2_within,
        name_weights=None if weights is None else name_of(tables["weights"]) or "weights",
        remarks=(*given.x.notes, *sample.notes, *lookalikes, *notes),
        rules=Rules(crossing=crossing),
        variables=variables,
        columns=[j + 1 for j in fit.kept],
        kept={"n_fixed": fit.effects.rank},
        regression=regression,
        able=able,
        repeats=repeats,
        urns_off_roster=np.delete(setting.urn.codes, rows),
        frame=given.x.reader.data.frame.copy(deep=False),
        **OlsResults.about(given, sample, names),
        **shown,
    )


def _choose_rows(
    given: Input, sample: Sample, peers: Weights, cluster: Integers | None
) -> tuple[Sample, Variables, Mask, Vector | None]:
    """The roster with its terms and the regression's rows; who could be among those; weights."""
    rows, tables, (y, y_values) = sample.layout.rows, given.tables, given.outcome
    ledger = Ledger(dict(sample.dropped), list(sample.notes))
    chosen = np.ones(len(rows), dtype=bool)
    if "subset" in tables:
        passes = subset_values(tables["subset"])[rows]
        chosen, unknown = passes == 1, np.count_nonzero(np.isnan(passes))
        text = "outside the subset" + f" (its condition is missing in {unknown:,})" * bool(unknown)
        _set_aside(ledger, "outside the subset", ~chosen, text, warn=False)

    gaps = {y.name: np.isnan(*y_values.columns.values())} | given.x.gaps
    gaps["the urn label"] = given.setting.urn.codes < 0
    gaps = {name: gap[rows] for name, gap in gaps.items() if gap.any()}
    labels = {"the person label": sample.person, "the cluster label": cluster}
    labels |= zip(dict(given.setting.absorbed), sample.absorbed, strict=True)
    gaps |= {name: codes < 0 for name, codes in labels.items() if codes is not None}
    complete = ~np.logical_or.reduce([~chosen, *gaps.values()])
    able, weights = complete, None
    if "weights" in tables:
        weights = checked_weights(
            as_floats(single(tables["weights"], "weights"), "weights")[rows], able
        )
        able = able & (weights > 0)
        _set_aside(ledger, "zero weight", complete & ~able, "with a weight of zero", warn=False)

    # Categories come from the rows of the regression, which the peer terms in turn narrow.
    used, people, lacking = able, given.x.people(peers, rows), chosen & ~complete
    while used.any():
        terms = given.x.terms(rows, people, None if used.all() else used)
        undefined = {name: gap & used for name, gap in undefined_terms(terms, people).items()}
        lost = np.logical_or.reduce([np.zeros_like(used), *undefined.values()])
        if not lost.any():
            break
        gaps |= {f"too few peers for {name}": gap for name, gap in undefined.items() if gap.any()}
        used, lacking = used & ~lost, lacking | lost
    counts = {name: np.count_nonzero(gap & chosen) for name, gap in gaps.items()}
    where = listed(f"{name}: {count:,}" for name, count in counts.items() if count)
    _set_aside(ledger, "missing value", lacking, f"with missing values ({where})", warn=True)
    if not used.any():
        account = " ".join(note.text for note in ledger.notes)
        raise Undefined(f"No rows are left for the regression. {account}")
    check_names(terms)
    seen = None if used.all() else used
    sample = replace(sample, seen=seen, dropped=ledger.dropped, notes=tuple(ledger.notes))
    return *gather(given, sample, terms, people), able, weights


def _set_aside(ledger: Ledger, reason: str, rows: Mask, text: str, warn: bool) -> None:
    if count := np.count_nonzero(rows):
        ledger.dropped[reason] = ledger.dropped.get(reason, 0) + int(count)
        text = f"Dropped {counted(count, 'row')} {text} from the regression. They remain peers."
        ledger.notes.append(Note(text, warn))


def _repeats(given: Input, sample: Sample) -> tuple[Integers, Integers] | None:
    """Each row's like in the grouping that it repeats, and the rank of its group's label."""
    setting, rows = given.setting, sample.layout.rows
    if setting.person is None:
        return None
    # A row without a person is nobody else's.
    codes, count = setting.person.codes, len(setting.person.names)
    codes = np.where(codes < 0, count + np.arange(len(codes)), codes)
    everyone = replace(setting, person=replace(setting.person, codes=codes))
    group = setting.peers.group
    return find_repeats(everyone, sample.layout).source, group.take(rows).ranks() if group else rows

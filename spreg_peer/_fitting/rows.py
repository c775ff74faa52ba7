"""Who is on the roster of a linear model, and who of them is in the regression."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spreg_peer._fitting.names import check_names
from spreg_peer._input.regression import checked_weights, single, subset_values
from spreg_peer._input.variables import as_floats
from spreg_peer._messages import Undefined, listed
from spreg_peer._operators.structure import Weights
from spreg_peer._sample.people import find_repeats, refuse_own_peers
from spreg_peer._sample.sample import Ledger, Rules, Sample
from spreg_peer._terms.assemble import Input, everyone_with_peers, gather, undefined_terms
from spreg_peer._terms.recipe import Variables
from spreg_peer._types import Integers, Mask, Vector


class Rows(NamedTuple):
    """The roster with its terms, in which ``seen`` marks the rows of the regression."""

    sample: Sample
    variables: Variables
    able: Mask  # who could be in it, whatever their peers
    weights: Vector | None


def roster_of(given: Input, rules: Rules) -> Sample:
    setting = given.setting
    refuse_own_peers(setting, rules.crossing == "keep" and not setting.peers.split_by_urn)
    sample = everyone_with_peers(setting, rules)
    rows = sample.layout.rows
    person = None if setting.person is None else setting.person.codes[rows]
    absorbed = tuple(each.codes[rows] for _, each in setting.absorbed)
    period = None if setting.period is None else setting.period.codes[rows]
    return replace(sample, person=person, absorbed=absorbed, period=period)


def regression_rows(given: Input, sample: Sample, peers: Weights, clusters: list[Integers]) -> Rows:
    rows, tables, (y, y_values) = sample.layout.rows, given.tables, given.outcome
    ledger = Ledger.resumed(sample)
    remain = " from the regression." + " They remain peers." * given.setting.peers.given
    chosen = np.ones(len(rows), dtype=bool)
    if "subset" in tables:
        passes = subset_values(tables["subset"])[rows]
        chosen, unknown = passes == 1, np.count_nonzero(np.isnan(passes))
        text = "outside the subset" + f" (its condition is missing in {unknown:,})" * bool(unknown)
        ledger.drop("outside the subset", np.count_nonzero(~chosen), text + remain, asked=True)

    gaps = {y.name: np.isnan(*y_values.columns.values())}
    gaps |= {name: gap | gaps.get(name, False) for name, gap in given.x.gaps.items()}
    gaps["the urn label"] = given.setting.urn.codes < 0
    if given.x.uses_groups and given.setting.peers.group:
        gaps["the group label"] = given.setting.peers.group.codes < 0
    gaps = {name: gap[rows] for name, gap in gaps.items() if gap.any()}
    labels = {"the person label": sample.person, "the period": sample.period}
    labels |= zip(("the cluster label", "the other cluster label"), clusters, strict=False)
    labels |= zip(dict(given.setting.absorbed), sample.absorbed, strict=True)
    gaps |= {name: codes < 0 for name, codes in labels.items() if codes is not None}
    complete = ~np.logical_or.reduce([~chosen, *gaps.values()])
    able, weights = complete, None
    if "weights" in tables:
        weights = checked_weights(
            as_floats(single(tables["weights"], "weights"), "weights")[rows], able
        )
        able = able & (weights > 0)
        count = np.count_nonzero(complete & ~able)
        ledger.drop("zero weight", count, f"with a weight of zero{remain}", asked=True)

    # Categories come from the rows of the regression, which the peer terms in turn narrow.
    used, people, lacking = able, given.x.people(peers, rows), chosen & ~complete
    while used.any():
        terms = given.x.terms(rows, people, None if used.all() else used)
        undefined = {name: gap & used for name, gap in undefined_terms(terms, people).items()}
        lost = np.logical_or.reduce([np.zeros_like(used), *undefined.values()])
        if not lost.any():
            break
        cause = "too few peers" + ", or no earlier row," * given.x.has_lags
        gaps |= {f"{cause} for {name}": gap for name, gap in undefined.items() if gap.any()}
        used, lacking = used & ~lost, lacking | lost
    counts = {name: np.count_nonzero(gap & chosen) for name, gap in gaps.items()}
    where = listed(f"{name}: {count:,}" for name, count in counts.items() if count)
    ledger.drop(
        "missing value", np.count_nonzero(lacking), f"with missing values ({where}){remain}"
    )
    if not used.any():
        account = " ".join(note.text for note in ledger.notes)
        raise Undefined(f"No rows are left for the regression. {account}")
    check_names(terms)
    notes, seen = ledger.account(given.setting.peers.n), None if used.all() else used
    sample = replace(sample, seen=seen, dropped=ledger.dropped, notes=notes)
    return Rows(*gather(given, sample, terms, people), able, weights)


def repeats_of(given: Input, sample: Sample) -> tuple[Integers, Integers] | None:
    """Each row's like in the grouping that it repeats, and the rank of its group's label."""
    setting, rows = given.setting, sample.layout.rows
    if setting.person is None or not setting.peers.given:
        return None
    # A row without a person is nobody else's.
    codes, count = setting.person.codes, len(setting.person.names)
    codes = np.where(codes < 0, count + np.arange(len(codes)), codes)
    everyone = replace(setting, person=replace(setting.person, codes=codes))
    group = setting.peers.group
    if setting.period:
        everyone = replace(everyone, urn=setting.urn.cross(setting.period))
    return find_repeats(everyone, sample.layout).source, group.take(rows).ranks() if group else rows

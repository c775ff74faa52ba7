"""The sample pipeline that every estimator and test shares."""

import numpy as np

from spreg_peer._input.roster import Roster
from spreg_peer._messages import Note, Undefined, check_choice, counted, listed
from spreg_peer._sample.groups import broken_rows, group_layout
from spreg_peer._sample.networks import in_broken_components, network_layout
from spreg_peer._sample.sample import Layout, Ledger, Rules, Sample
from spreg_peer._threads import map_threads, row_chunks
from spreg_peer._types import Integers, Mask, Matrix

MISSING = ("drop-rows", "drop-groups", "keep", "raise")
CROSSING = ("split", "drop", "keep")


def build_sample(roster: Roster, rules: Rules) -> Sample:
    """Drop, split and sort the rows, and account for it."""
    check_choice("missing", rules.missing, MISSING)
    check_choice("crossing", rules.crossing, CROSSING)
    ledger = Ledger(notes=list(roster.setting.peers.notes))
    layout = _layout(roster, _usable_rows(roster, rules, ledger), rules, ledger)
    values = _take_rows(roster.values, layout.rows)
    seen = None
    if rules.missing == "keep" and (unseen := np.isnan(values[:, 0])).any():
        if unseen.all():
            raise Undefined(f"{roster.names[0]!r} is missing for everyone in the sample.")
        seen = ~unseen
        text = (
            f"Kept {counted(unseen.sum(), 'person', 'people')} without an outcome as peers, "
            "assuming that outcomes are missing at random."
        )
        ledger.notes.append(Note(text, warn=False))
    return Sample(layout, values, seen, ledger.dropped, tuple(ledger.notes))


def _usable_rows(roster: Roster, rules: Rules, ledger: Ledger) -> Mask | None:
    """The rows that have every value and label they need, or None if all do."""
    group, urn = roster.setting.peers.group, roster.setting.urn
    labels = {"the urn label": urn} | ({"the group label": group} if group else {})
    gaps = {name: each.codes < 0 for name, each in labels.items() if each.codes.min() < 0}
    if not roster.complete:
        first = 1 if rules.missing == "keep" else 0
        columns = zip(roster.names[first:], np.isnan(roster.values[:, first:]).T, strict=True)
        gaps = {name: gap for name, gap in columns if gap.any()} | gaps
    if not gaps:
        return None
    lacking = np.logical_or.reduce(list(gaps.values()))
    where = listed(f"{name}: {gap.sum():,}" for name, gap in gaps.items())
    if rules.missing == "raise":
        raise ValueError(
            f'Values are missing in {counted(lacking.sum(), "row")} ({where}) and missing="raise". '
            'Fill them, or choose missing="drop-rows", "drop-groups" or "keep".'
        )
    text = f"with missing values ({where})."
    if rules.warn_broken and "the group label" in gaps:
        text += " Those without a group may be someone's peers, which would bias peer effects."
    ledger.drop("missing value", lacking.sum(), text)
    return ~lacking


def _layout(roster: Roster, usable: Mask | None, rules: Rules, ledger: Ledger) -> Layout:
    peers, urn = roster.setting.peers, roster.setting.urn
    broken = None
    if usable is not None and peers.group and (rules.warn_broken or rules.missing == "drop-groups"):
        broken, codes = broken_rows(peers.group, urn, usable, rules.crossing == "keep")
    if usable is not None and rules.missing == "drop-groups":
        if broken is None:
            broken = in_broken_components(peers.links, usable)
        text = "whose group has a member with a missing value."
        ledger.drop("incomplete group", broken.sum(), text)
        usable, broken = usable & ~broken, None
    if not peers.group:
        return network_layout(peers.links, urn, usable, rules, ledger)

    layout = group_layout(peers.group, urn, peers.labelled, usable, rules, ledger)
    if broken is not None and broken.any():
        # Part of the same warning: it is one reason, the missing values.
        position = len(peers.notes)
        text = ledger.notes[position].text + _broken(len(np.unique(codes[broken])), rules.missing)
        ledger.notes[position] = Note(text)
    return layout


def _broken(count: int, missing: str) -> str:
    choices = 'missing="drop-groups" keeps whole groups only'
    if missing != "keep":
        choices += ', and missing="keep" uses people who lack only the outcome'
    return (
        f" That breaks {counted(count, 'group')}: peer means cover only the remaining members, "
        f"which can bias peer effects. Instead, {choices}."
    )


def _take_rows(values: Matrix, rows: Integers) -> Matrix:
    taken = np.empty((len(rows), values.shape[1]))
    map_threads(
        lambda part: values.take(rows[part], axis=0, out=taken[part], mode="clip"),
        row_chunks(len(rows)),
    )
    return taken

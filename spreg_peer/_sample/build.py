"""The sample pipeline that every estimator and test shares."""

from dataclasses import replace

import numpy as np

from spreg_peer._input.roster import Roster, Setting
from spreg_peer._messages import Note, Undefined, check_choice, counted, listed
from spreg_peer._sample.groups import broken_rows, group_layout
from spreg_peer._sample.networks import in_broken_components, network_layout
from spreg_peer._sample.sample import Layout, Ledger, Rules, Sample
from spreg_peer._threads import map_threads, row_chunks
from spreg_peer._types import Integers, Mask, Matrix

MISSING = ("drop-rows", "drop-groups", "keep", "raise")
CROSSING = ("split", "drop", "keep")


def build_sample(roster: Roster, rules: Rules) -> Sample:
    """Drop, split and sort the rows of a roster whose variables are all known."""
    gaps = (
        [] if roster.complete else list(zip(roster.names, np.isnan(roster.values).T, strict=True))
    )
    sample = choose_rows(roster.setting, gaps[0] if gaps else None, dict(gaps[1:]), rules)
    return replace(sample, values=take_rows(roster.values, sample.layout.rows))


def choose_rows(
    setting: Setting, outcome: tuple[str, Mask] | None, gaps: dict[str, Mask], rules: Rules
) -> Sample:
    """The sample, still without variables, given where the outcome and the others are missing."""
    check_choice("missing", rules.missing, MISSING)
    check_choice("crossing", rules.crossing, CROSSING)
    ledger = Ledger(notes=list(setting.peers.notes))
    if outcome and rules.missing != "keep":
        gaps = dict([outcome]) | gaps
    layout = _layout(setting, _usable_rows(setting, gaps, rules, ledger), rules, ledger)
    rows, seen = layout.rows, None
    if outcome and rules.missing == "keep" and (unseen := outcome[1][rows]).any():
        if unseen.all():
            raise Undefined(f"{outcome[0]!r} is missing for everyone in the sample.")
        seen = ~unseen
        text = (
            f"Kept {counted(unseen.sum(), 'person', 'people')} without an outcome as peers, "
            "assuming that outcomes are missing at random."
        )
        ledger.notes.append(Note(text, warn=False))
    return Sample(
        layout,
        np.empty((len(rows), 0)),
        seen,
        ledger.dropped,
        tuple(ledger.notes),
        None if setting.person is None else setting.person.codes[rows],
        tuple(labels.codes[rows] for _, labels in setting.absorbed),
    )


def _usable_rows(
    setting: Setting, gaps: dict[str, Mask], rules: Rules, ledger: Ledger
) -> Mask | None:
    """The rows that have every value and label they need, or None if all do."""
    labels = {
        "the urn label": setting.urn,
        "the group label": setting.peers.group,
        "the person label": setting.person,
    } | dict(setting.absorbed)
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    gaps |= {name: each.codes < 0 for name, each in labels.items() if each and each.codes.min() < 0}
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


def _layout(setting: Setting, usable: Mask | None, rules: Rules, ledger: Ledger) -> Layout:
    peers, urn = setting.peers, setting.urn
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


def take_rows(values: Matrix, rows: Integers) -> Matrix:
    """``values[rows]``, in threads."""
    taken = np.empty((len(rows), values.shape[1]))
    map_threads(
        lambda part: values.take(rows[part], axis=0, out=taken[part], mode="clip"),
        row_chunks(len(rows)),
    )
    return taken

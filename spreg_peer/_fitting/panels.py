"""Notices fixed effects that stand for people, in a call that does not name its people."""

from collections.abc import Iterator

import numpy as np

from spreg_peer._kinds import RepeatedPeopleWarning
from spreg_peer._messages import Message
from spreg_peer._operators.fixed_effects import lies_within
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.structure import Weights
from spreg_peer._sample.sample import Sample
from spreg_peer._spelling import option
from spreg_peer._terms.assemble import Input
from spreg_peer._types import Integers

# Of the pairs who share a group, so many must do so again for the groups to count as lasting.
_RECURRING = 0.3


def _pairs(levels: Partition, groups: Partition) -> tuple[Integers, Integers] | None:
    """The levels of each group's members, each beside the next; None if they are no people."""
    # Seats and ranks differ within groups too, but have about as many levels as a group has rows.
    if not 3 * groups.n / groups.count < levels.count < 0.75 * levels.n:
        return None
    group, level = np.divmod(np.sort(groups.codes * levels.count + levels.codes), levels.count)
    together = group[1:] == group[:-1]
    return (level[:-1][together], level[1:][together]) if together.any() else None


def recur_together(levels: Partition, groups: Partition) -> bool:
    """Whether these levels are people, who share a group with the same others more than once."""
    pairs = _pairs(levels, groups)
    return pairs is not None and _recur(*pairs)


def _recur(a: Integers, b: Integers) -> bool:
    if not len(a) or (a == b).any():
        return False
    return len(np.unique(a * (b.max() + 1) + b)) < (1 - _RECURRING) * len(a)


def _effects(given: Input, sample: Sample) -> Iterator[tuple[str, Integers]]:
    """Each set of fixed effects beside the urns', absorbed or as dummies."""
    yield from zip(dict(given.setting.absorbed), sample.absorbed, strict=True)
    for name, categories in given.x.categories.items():
        yield name, categories.cat.codes.to_numpy(np.intp)[sample.layout.rows]


def panel_notes(
    given: Input, sample: Sample, peers: Weights, clusters: list[Integers], shock: bool = False
) -> list[Message]:
    """Warnings for people who have effects but are not named, unless ``clusters`` hold them."""
    if sample.person is not None:
        return []
    for name, codes in _effects(given, sample):
        levels = Partition.from_codes(
            np.where(codes < 0, codes.max() + 1 + np.arange(len(codes)), codes)
        )
        naming = f"Pass {option('person', name)} as well"
        if isinstance(peers, Groups):
            lasting = recur_together(levels, peers.cells)
            if not peers.nested and _meet_themselves(levels, peers):
                text = f"Groups were kept across urns, which makes each {name} their own peer."
                advice = f"If the urns are periods, use {option('crossing', 'split')}."
                return [Message(RepeatedPeopleWarning, text, advice)]
        else:
            lasting = _recur(*(levels.codes[side] for side in peers.links.tocoo().coords))
            lasting &= levels.n < levels.count**2 / 4
        if lasting and not any(lies_within(levels, Partition.from_codes(c + 1)) for c in clusters):
            text = (
                f"The effects of {name} seem to be those of people who stay in their groups. "
                "Such effects do not make a person's errors independent over time, so "
                "standard errors may be far too small."
            )
            advice = naming + f", in a fit without {option('shock')}" * shock + "."
            return [Message(RepeatedPeopleWarning, text, advice)]
    return []


def _meet_themselves(levels: Partition, peers: Groups) -> bool:
    """Whether levels that differ within each urn's part of a group recur in its other parts."""
    in_cells, in_groups = (
        _pairs(levels, peers.cells),
        peers.groups.codes * levels.count + levels.codes,
    )
    if in_cells is None or (in_cells[0] == in_cells[1]).any():
        return False
    return len(np.unique(in_groups)) < levels.n

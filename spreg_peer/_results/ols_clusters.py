"""The clusters of `OLS_Peer`: those asked for, or its own choice."""

from typing import NamedTuple

import numpy as np

from spreg_peer._estimators.least_squares import FEW_CLUSTERS
from spreg_peer._input.labels import Labels
from spreg_peer._messages import Note, counted
from spreg_peer._operators.fixed_effects import joined
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.structure import Weights
from spreg_peer._types import Integers, Mask

LEVELS = ("group", "urn", "person")


class Clusters(NamedTuple):
    """A code for everyone on the roster."""

    name: str
    codes: Integers
    notes: tuple[Note, ...] = ()


def named_clusters(level: str, peers: Weights, person: Integers | None) -> Clusters:
    """In a network, the groups are its connected components."""
    if level == "urn":
        return Clusters(level, peers.urns.codes)
    if level == "group":
        return Clusters(
            level, (peers.groups if isinstance(peers, Groups) else peers.components).codes
        )
    if person is not None:
        return Clusters(level, person)
    text = "Without person=, each row is its own cluster: errors allow for no shared shock."
    return Clusters(level, np.arange(peers.n), (Note(text, warn=False),))


def labelled_clusters(name: str, labels: Labels, crossed: bool) -> Clusters:
    text = f"Each combination of {name} is one cluster. This is not two-way clustering."
    return Clusters(name, labels.codes, labels.notes + (Note(text, warn=False),) * crossed)


def default_clusters(
    peers: Weights, used: Mask, person: Integers | None, source: Integers | None
) -> Clusters:
    """Groups, or a network's urns; joined by the people they share, where enough are left.

    ``source`` leads from each row to the same person's row in the grouping that it repeats.
    """
    level, codes, _ = named_clusters("group" if isinstance(peers, Groups) else "urn", peers, None)
    if person is None or source is None:
        return Clusters(level, codes)
    units = Partition.from_codes(codes)
    # Someone who is only a peer has no error to carry from one group to another.
    apart = person.max() + 1 + np.arange(peers.n)
    whole = joined(units, Partition.from_codes(np.where(used, person, apart)))
    sizes = whole.restrict(used).sizes
    # One giant cluster beside many small ones is not many clusters.
    enough = len(sizes) >= FEW_CLUSTERS and sizes.sum() ** 2 >= FEW_CLUSTERS / 2 * (sizes @ sizes)
    repeats = joined(units, Partition.from_codes(source))
    count = repeats.restrict(used).count
    if enough or len(sizes) == count:
        text = (
            f"Standard errors are clustered by person and {level}: each of the {len(sizes):,} "
            f"clusters holds whole people and whole {level}s."
        )
        return Clusters(f"person and {level}", whole.codes, (Note(text, warn=False),))
    if 1 < count < units.restrict(used).count:
        level, codes = f"{level} and its repeats", repeats.codes
    text = (
        f"Standard errors are clustered by {level}. Keeping each person's rows together too would "
        f"leave too few clusters ({counted(len(sizes), 'cluster')}, the largest with "
        f"{sizes.max() / sizes.sum():.0%} of the rows). Lasting personal errors can then make "
        'those of own traits too small: absorb the person, or compare cluster="person".'
    )
    return Clusters(level, codes, (Note(text, warn=False),))

"""Regressors that people keep when the groups change, though they describe the old group."""

import re
from typing import Any, NamedTuple

import numpy as np

from spreg_peer._messages import Note, listed
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.peer_statistics import peer_statistic
from spreg_peer._operators.structure import Weights
from spreg_peer._results.ols_checks import peer_means_of
from spreg_peer._results.ols_fit import OlsResults
from spreg_peer._types import Mask, Vector

ELSEWHERE = (
    "A peer column computed elsewhere, as by peer_terms, cannot be recomputed for new groups. "
    "Write it as a peer term, such as peer(x), and fit again."
)


class Held(NamedTuple):
    """The names of such regressors."""

    peer_means: list[str]  # of a variable in the model
    suspect: list[str]  # like a peer column in name or values
    shared: list[str]  # the same for a whole group


def held_columns(results: OlsResults, pools: Partition) -> Held:
    """``pools`` are the rows among whom groups are formed."""
    peers, used, held = results.structure.whole, results.rows, Held([], [], [])
    terms = [term for term in results.terms if not term.uses_peers]
    if not terms:
        return held
    own = results.variables.own(results.sample.values)
    columns = np.column_stack([own[term.key] for term in terms])
    means = np.any([peer_means_of(each, peers, columns, used) for each in own.values()], axis=0)
    pools = pools.restrict(used)
    groups = peers.groups.restrict(used) if isinstance(peers, Groups) else None
    for term, column, is_mean in zip(terms, columns[used].T, means, strict=True):
        if is_mean:
            held.peer_means.append(term.name)
        elif varies_within(column, pools).mean() < 0.02:
            continue
        elif groups is not None and not varies_within(column, groups).any():
            held.shared.append(term.name)
        elif re.match(r"W\d*_|peer", term.name) or _alike_among_peers(column, pools, peers, used):
            held.suspect.append(term.name)
    return held


def stale_notes(names: list[str]) -> list[Note]:
    text = f"{listed(names)} looks like a peer column, but stays as it is. {ELSEWHERE}"
    return [Note(text)] * bool(names)


def varies_within(values: Any, parts: Partition) -> Vector:
    """Marks the rows that differ from some one row of their part."""
    some = np.empty(parts.count, dtype=values.dtype)
    some[parts.codes] = values
    return (values != parts.spread(some)) * 1.0


def _alike_among_peers(column: Vector, pools: Partition, peers: Weights, used: Mask) -> bool:
    """Whether peers resemble each other far more than any lottery would make them."""
    own = np.full(peers.n, np.nan)
    own[used] = pools.demean(column)
    slope = np.nansum(own * peer_statistic(peers, own, "mean")) / np.nansum(own**2)
    return bool(slope > max(0.4, 8 / np.sqrt(len(column))))

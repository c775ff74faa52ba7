"""Statistics of each person's peers, over the values that are seen. NaN where too few are."""

from collections.abc import Callable

import numpy as np

from spreg_peer._operators.groups import Groups
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.structure import Weights
from spreg_peer._types import Integers, Mask, Vector


def peer_statistic(
    peers: Weights, values: Vector, statistic: str, q: float | None = None
) -> Vector:
    """The mean, which uses the weights; or the sum, sd, min, max or quantile ``q`` over peers."""
    seen = ~np.isnan(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        if statistic == "mean":
            return _mean(peers, values, seen)
        if statistic == "min":
            return -peer_statistic(peers, -values, "max")
        if isinstance(peers, Groups):
            groups = peers.groups
            counts = groups.spread(groups.sum(seen.astype(float))) - seen
            result = _IN_GROUPS[statistic](groups, values, seen, counts, q)
        else:
            pairs = peers.links.tocoo()
            known = seen[pairs.col]
            lists = Partition(pairs.row[known], np.bincount(pairs.row[known], minlength=peers.n))
            counts = lists.sizes
            result = _of_lists(lists, values[pairs.col[known]], statistic, q)
    return np.where(counts > (statistic == "sd"), result, np.nan)


def peers_of(peers: Weights, people: Mask) -> Mask:
    """Who is a peer of any of these people."""
    if isinstance(peers, Groups):
        return peers.lag(people.astype(float)) > 0
    return peers.links.T @ (people.astype(float)) > 0


def _mean(peers: Weights, values: Vector, seen: Mask) -> Vector:
    if isinstance(peers, Groups) and seen.all():
        return peers.lag(values)
    share = peers.lag(seen.astype(float))
    return np.where(share > 0, peers.lag(np.where(seen, values, 0)) / share, np.nan)


def _largest(parts: Partition, values: Vector) -> Vector:
    """Each part's largest value, passing over NaN."""
    largest = np.full(parts.count, -np.inf)
    np.fmax.at(largest, parts.codes, values)
    return largest


def _one_largest(groups: Partition, values: Vector) -> Mask:
    """Marks one row of each group that holds its largest value."""
    rows = np.flatnonzero(values == groups.spread(_largest(groups, values)))
    chosen = np.full(groups.count, groups.n)
    chosen[groups.codes[rows]] = rows
    return groups.spread(chosen) == np.arange(groups.n)


def _deviations(parts: Partition, values: Vector, seen: Mask) -> Vector:
    """From the mean of the values seen; exactly zero where those are all alike."""
    top = _largest(parts, np.where(seen, values, np.nan))
    shifted = np.where(seen, values - parts.spread(top), 0)
    return np.where(
        seen, shifted - parts.spread(parts.sum(shifted) / parts.sum(seen.astype(float))), 0
    )


def _interpolated(ordered: Callable[[Integers], Vector], counts: Vector, q: float) -> Vector:
    """NumPy's quantile of lists, whose values of a given rank come from ``ordered``."""
    position = q * np.maximum(counts - 1, 0)
    below, above = (ordered(rank.astype(np.intp)) for rank in (position // 1, np.ceil(position)))
    return below + (position % 1) * (above - below)


def _sum(groups: Partition, values: Vector, seen: Mask, counts: Vector, q: None) -> Vector:
    filled = np.where(seen, values, 0)
    return groups.spread(groups.sum(filled)) - filled


def _max(groups: Partition, values: Vector, seen: Mask, counts: Vector, q: None) -> Vector:
    top = _one_largest(groups, values)
    first, second = _largest(groups, values), _largest(groups, np.where(top, np.nan, values))
    return np.where(top, groups.spread(second), groups.spread(first))


def _sd(groups: Partition, values: Vector, seen: Mask, counts: Vector, q: None) -> Vector:
    deviations = _deviations(groups, values, seen)
    squares = groups.spread(groups.sum(deviations**2)) - deviations**2 * (counts + 1) / counts
    # Taking out a group's most extreme member could cancel every digit, so that sum is made anew.
    extreme = _one_largest(groups, np.where(seen, np.abs(deviations), np.nan))
    others = groups.sum(_deviations(groups, values, seen & ~extreme) ** 2)
    return np.sqrt(np.where(extreme, groups.spread(others), squares) / (counts - 1))


def _quantile(groups: Partition, values: Vector, seen: Mask, counts: Vector, q: float) -> Vector:
    order = np.lexsort((values, groups.codes))
    place = np.empty(groups.n, dtype=np.intp)
    place[order] = np.arange(groups.n)
    starts, ordered = groups.spread(groups.first_rows), values[order]
    return _interpolated(
        lambda rank: ordered.take(starts + rank + (starts + rank >= place), mode="clip"), counts, q
    )


_IN_GROUPS: dict[str, Callable[..., Vector]] = {
    "sum": _sum,
    "max": _max,
    "sd": _sd,
    "quantile": _quantile,
}


def _of_lists(lists: Partition, values: Vector, statistic: str, q: float | None) -> Vector:
    """The statistic of each person's list of neighbours' values."""
    if statistic == "sum" or not len(values):
        return lists.sum(values)
    if statistic == "max":
        return _largest(lists, values)
    if statistic == "sd":
        deviations = _deviations(lists, values, np.ones(len(values), dtype=bool))
        return np.sqrt(lists.sum(deviations**2) / (lists.sizes - 1))
    assert q is not None
    ordered = values[np.lexsort((values, lists.codes))]
    return _interpolated(
        lambda rank: ordered.take(lists.first_rows + rank, mode="clip"), lists.sizes, q
    )

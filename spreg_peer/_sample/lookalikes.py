"""Notices, from the values alone, that rows repeat the same people or groupings."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from spreg_peer._messages import Note
from spreg_peer._sample.sample import Layout, Sample, run_starts
from spreg_peer._types import Integers, Mask, Matrix, Vector

Hashes = NDArray[np.uint64]

# Of larger samples only about so many rows are looked at: enough for some to meet their twins.
_ROWS = 20_000
# A trait with fewer values tells nobody apart.
_FEWEST_VALUES = 12
# The least share of rows, or of groups, that must have a twin.
_SHARE = 0.25
_MOST_FULL_PASSES = 3


def notice_repeats(sample: Sample, values: Matrix | None = None) -> tuple[Note, ...]:
    """A warning if rows plainly repeat, and nothing says who they are.

    ``values`` are in the layout's order and may hold NaN. The default is the sample's own.
    """
    values = sample.values if values is None else values
    if sample.person is not None or not (evidence := _evidence(sample.layout, values)):
        return ()
    text = (
        f"The rows seem to repeat the same people: {evidence}. Each row is taken for a new "
        "person, so standard errors and p-values may be far too small. If people do appear more "
        "than once, say who each row is with person=."
    )
    return (Note(text),)


def _evidence(layout: Layout, values: Matrix) -> str | None:
    n = len(values)
    share = min(max(_ROWS, 16 * n**0.5) / n, 1)
    # The seed is fixed so that the same data always get the same verdict.
    rng = np.random.default_rng(0)
    columns = np.sort(values.take(_some(n, share, rng), axis=0).T.copy())
    tied = [j for j, column in enumerate(columns) if _may_identify(column, share)]
    if tied and layout.group_sizes is not None:
        rows, starts, strangers = _some_groups(layout, share, rng)
        real, drawn = (values.take(each, axis=0)[:, tied] for each in (rows, strangers))
        spread, by_chance = _spread(real, starts), _spread(drawn, starts)
        # Sorting on a rounded score, or mixing on it, also makes groups alike.
        random = (spread > 0.4 * by_chance) & (spread < 1.7 * by_chance)
        if _groups_recur(real[:, random], drawn[:, random], starts, share):
            return "whole groups recur with the same traits"
        tied = [j for j, varies in zip(tied, spread > 0.01 * by_chance, strict=True) if varies]
    if share < 1:
        tied = [j for j in tied if _resolution(columns[j]) > n][:_MOST_FULL_PASSES]
    if any(_people_recur(values[:, j], share) for j in tied):
        return "the values of a trait recur about equally often, as in a panel"
    return None


def _some(count: int, share: float, rng: np.random.Generator) -> Integers:
    """Each of ``range(count)`` with probability ``share``, without a pass over them all."""
    if share == 1:
        return np.arange(count)
    chosen = np.cumsum(rng.geometric(share, int(count * share) + 1)) - 1
    return chosen[chosen < count]


def _steps(ordered: Vector) -> Vector:
    """The gaps between the different values of a sorted column."""
    steps = np.diff(ordered)
    return steps[steps > 1e-10 * np.abs(ordered[1:])]


def _resolution(ordered: Vector) -> float:
    """How many values the column could take, if its smallest gap is its rounding."""
    steps = _steps(ordered)
    return float(steps.sum() / steps.min())


def _may_identify(ordered: Vector, share: float) -> bool:
    """Whether a sorted column has many values, many ties, and is no mere numbering."""
    seen, distinct = np.count_nonzero(~np.isnan(ordered)), len(_steps(ordered)) + 1
    if distinct < _FEWEST_VALUES or seen - distinct < _SHARE / 2 * share * seen:
        return False
    counts = np.diff(run_starts(ordered[:seen]), append=seen)
    # Ranks and seat numbers are evenly spaced, and none is more common than the first.
    return not (_resolution(ordered) < distinct and (np.diff(counts) <= 0).all())


def _some_groups(
    layout: Layout, share: float, rng: np.random.Generator
) -> tuple[Integers, Integers, Integers]:
    """The rows of some groups, where each begins, and for each row another from its urn."""
    assert layout.group_sizes is not None
    count = len(layout.group_sizes)
    chosen = _some(count, share, rng) if share * count > 20 else np.arange(min(count, 20))
    sizes = layout.group_sizes[chosen]
    starts, first = np.cumsum(sizes) - sizes, np.cumsum(layout.group_sizes)[chosen] - sizes
    rows = np.repeat(first - starts, sizes) + np.arange(sizes.sum())
    if layout.crossing_groups is not None:
        rows = np.argsort(layout.crossing_groups)[rows]
    ends = np.cumsum(layout.urn_sizes)
    urn = np.searchsorted(ends, rows, side="right")
    back = (rng.random(len(rows)) * layout.urn_sizes[urn]).astype(np.intp)
    return rows, starts, ends[urn] - 1 - back


def _spread(values: Matrix, starts: Integers) -> Vector:
    """Each column's sum of squares within groups, as far as it is seen."""
    sizes = np.diff(starts, append=len(values))
    means = np.add.reduceat(values, starts) / sizes[:, None]
    return np.nansum((values - np.repeat(means, sizes, axis=0)) ** 2, axis=0)


def _mixed(bits: Hashes) -> Hashes:
    """Scrambled bits, whose sums over different sets differ."""
    bits = bits * np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(32)
    bits *= np.uint64(0xD6E8FEB86659FD93)
    return bits ^ (bits >> np.uint64(32))


def _rounded(values: Matrix) -> Hashes:
    """The leading bits, which do not depend on the order in which a peer mean was summed."""
    return (values.view(np.uint64) + np.uint64(1 << 19)) >> np.uint64(20)


def _groups_recur(real: Matrix, drawn: Matrix, starts: Integers, share: float) -> bool:
    """Whether far more groups have a twin than among those drawn by chance."""
    for counts, by_chance in zip(_twins(real, starts), _twins(drawn, starts), strict=True):
        many = counts.sum() >= _SHARE * share * len(starts)
        # A few compositions that recur very often come from a design.
        if many and len(counts) >= max(6 + 3 * len(by_chance), counts.mean()):
            return True
    return False


def _twins(values: Matrix, starts: Integers) -> list[Integers]:
    """How often each composition that recurs does so: by each trait, and by several at once."""
    traits = list(_mixed(_rounded(values)).T)
    keys = [trait * np.uint64(2 * j + 1) for j, trait in enumerate(traits)]
    # The first may be the outcome, which changes when people return.
    traits += [_mixed(np.sum(keys[j:], axis=0)) for j in (0, 1) if len(keys) > j + 1]
    found = []
    for trait in traits:
        varied: Mask = np.minimum.reduceat(trait, starts) < np.maximum.reduceat(trait, starts)
        counts = _counts(np.add.reduceat(trait, starts)[varied])
        found.append(counts[counts > 1])
    return found


def _counts(keys: Hashes) -> Integers:
    return np.diff(run_starts(np.sort(keys)), append=len(keys))


def _people_recur(trait: Vector, share: float) -> bool:
    """Whether values recur more evenly than ties by chance, whose counts are at best Poisson."""
    if share < 1:
        # Choosing by value keeps all of a person's rows together.
        keys = trait.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        trait = trait[keys < np.uint64(share * 2.0**63)]
    counts = _counts(_rounded(trait[~np.isnan(trait)]))
    if len(counts) < _FEWEST_VALUES or not 1 < counts.mean() < len(counts):
        return False
    usual = np.bincount(counts).argmax()
    if usual > 1 and len(counts) >= 30 and np.mean(counts % usual == 0) > 0.95:
        return True
    dispersion, half = counts.var(ddof=1) / (counts.mean() - 1), (len(counts) - 1) / 2
    return bool(dispersion < 0.65 and special.gammainc(half, half * dispersion) < 1e-5)

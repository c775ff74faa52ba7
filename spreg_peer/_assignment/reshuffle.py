"""Random reshuffles of people within urns, in batches of bounded size."""

from collections.abc import Callable

import numpy as np

from spreg_peer._assignment.trait import Resampling, Trait
from spreg_peer._estimators.estimate import TIE
from spreg_peer._operators.partition import Partition
from spreg_peer._progress import progress_bar
from spreg_peer._seeds import entropy_of
from spreg_peer._threads import map_threads
from spreg_peer._types import Array, Integers, Matrix, Vector

_BATCH_ROWS = 65_536


def over_reshuffles(
    statistic: Callable[[Integers], Array], urns: Partition, resampling: Resampling
) -> Array:
    """``statistic`` of the observed order, then of each reshuffle.

    It receives an (n, b) matrix whose columns say who takes each place, and returns b rows.
    """
    starts = urns.spread(urns.first_rows)
    # One sort does a whole reshuffle: the urn sits in the top bits of each key, the place in the
    # urn in the bottom bits, and random bits lie between.
    place_bits, urn_bits = int(urns.sizes.max()).bit_length(), urns.count.bit_length()
    place = (1 << place_bits) - 1
    random = ((1 << (63 - urn_bits)) - 1) & ~place
    fixed = (urns.codes << (63 - urn_bits)) | (np.arange(urns.n) - starts)
    size = max(_BATCH_ROWS // urns.n, 1)
    entropy = entropy_of(resampling.seed)

    with progress_bar(resampling.draws, " draws", resampling.progress) as bar:

        def batch(first: int) -> Array:
            count = min(size, resampling.draws - first)
            keys = np.random.PCG64([entropy, first]).random_raw((count, urns.n)).view(np.int64)
            keys &= random
            keys |= fixed
            keys.sort(axis=1)
            keys &= place
            keys += starts
            values = statistic(keys.T)
            bar.update(count)
            return values

        observed = statistic(np.arange(urns.n)[:, None])
        return np.concatenate([observed, *map_threads(batch, range(0, resampling.draws, size))])


def over_reshuffled_trait(
    statistic: Callable[[Matrix], Vector], trait: Trait, resampling: Resampling
) -> Vector:
    """As `over_reshuffles`, for the trait's residuals; controls are taken out again each time."""
    residuals, m = trait.residuals, trait.m

    def of_order(order: Integers) -> Vector:
        values = residuals.take(order)
        return statistic(m @ values if m.q.shape[1] else values)

    return over_reshuffles(of_order, trait.peers.urns, resampling)


def upper_tail(values: Array) -> Array:
    """``(1 + count) / (1 + draws)``, where row 0 is the observed value."""
    return np.mean(values >= values[0] - TIE, axis=0)


def step_down(size: Matrix) -> Vector:
    """Westfall and Young's p-values: each column faces the maximum of itself and the weaker."""
    rising = np.argsort(size[0])
    tails = np.mean(np.maximum.accumulate(size[:, rising], axis=1) >= size[0, rising] - TIE, axis=0)
    adjusted = np.empty(len(rising))
    adjusted[rising[::-1]] = np.maximum.accumulate(tails[::-1])
    return adjusted

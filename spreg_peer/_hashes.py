"""Keys of 64 bits that stand for values, and whose sums stand for sets of values."""

import numpy as np
from numpy.typing import NDArray

Hashes = NDArray[np.uint64]


def mixed(bits: Hashes) -> Hashes:
    """Scrambles bits in place, so that sums over different sets differ."""
    for factor in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        bits *= np.uint64(factor)
        bits ^= bits >> np.uint64(32)
    return bits

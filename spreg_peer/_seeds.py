"""From a user's seed to the number that keys independent random streams."""

import numpy as np

from spreg_peer._types import Seed


def entropy_of(seed: Seed) -> int:
    return int(np.random.default_rng(seed).integers(2**63))

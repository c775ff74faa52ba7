"""Rows whose error variances the residuals cannot tell apart, or cannot tell at all."""

from typing import NamedTuple

import numpy as np

from spreg_peer._operators.partition import Partition
from spreg_peer._types import Mask, Matrix, Vector

_PARALLEL = 1e-8


class Ties(NamedTuple):
    """Sets of rows with proportional residuals, each of which takes one leave-out weight."""

    sets: Partition
    direction: Vector  # of unit length in each set; zero at leverage one

    @property
    def free(self) -> int:
        """How many weights are left free."""
        return int(np.count_nonzero(self.sets.sum(self.direction)))

    def project(self, v: Vector) -> Vector:
        return self.direction * self.sets.spread(self.sets.sum(v, self.direction))


def tied_sets(probes: Matrix, informative: Mask) -> Partition:
    """The sets of rows on which ``probes``, the residuals of three random vectors, are parallel."""
    rows = np.flatnonzero(informative)
    angles = np.arctan2(probes[rows, 1:], probes[rows, :1]) % np.pi
    order = np.argsort(angles[:, 0])
    apart = (np.abs(np.diff(angles[order], axis=0, prepend=-1)) > _PARALLEL).any(axis=1)
    codes = np.zeros(len(probes), dtype=np.intp)
    codes[rows[order]] = np.cumsum(apart)
    return Partition.from_codes(codes)

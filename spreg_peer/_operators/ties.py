"""Rows whose error variances the residuals cannot tell apart, or cannot tell at all."""

from typing import NamedTuple

import numpy as np

from spreg_peer._operators.partition import Partition
from spreg_peer._types import Integers, Mask, Matrix, Vector

_PARALLEL = 1e-8


class Ties(NamedTuple):
    """Sets of rows, each of which takes one leave-out weight."""

    sets: Partition
    direction: Vector  # of unit length in each set; zero at leverage one

    @classmethod
    def of(cls, codes: Integers, size: Vector) -> "Ties":
        """Rows with the same code share a weight, in proportion to ``size``."""
        sets = Partition.from_codes(codes)
        length = np.sqrt(sets.spread(sets.sum(size**2)))
        return cls(sets, size / np.where(length > 0, length, 1))

    @property
    def sizes(self) -> Vector:
        """How many rows share each row's weight; zero if it has none."""
        return self.sets.size_of_each_row * (self.direction > 0)

    def project(self, v: Vector) -> Vector:
        return self.direction * self.sets.spread(self.sets.sum(v, self.direction))


def parallel_rows(probes: Matrix, informative: Mask) -> Integers:
    """A code for each set of parallel rows in ``probes``, the residuals of three random vectors."""
    rows = np.flatnonzero(informative)
    angles = np.arctan2(probes[rows, 1:], probes[rows, :1]) % np.pi
    order = np.argsort(angles[:, 0])
    apart = (np.abs(np.diff(angles[order], axis=0, prepend=-1)) > _PARALLEL).any(axis=1)
    codes = np.zeros(len(probes), dtype=np.intp)
    codes[rows[order]] = np.cumsum(apart)
    return codes

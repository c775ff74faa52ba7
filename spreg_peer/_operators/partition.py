"""Sums and means over the parts of a partition, through its sparse membership matrix."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from spreg_peer._operators.rows import scale_rows
from spreg_peer._types import Array, Integers, Mask, Vector


class Partition:
    """Rows divided into parts: people into groups or urns, or groups into urns."""

    def __init__(self, codes: Integers, sizes: Integers) -> None:
        self.codes = codes
        self.sizes: Vector = sizes.astype(np.float64)
        self.n, self.count = len(codes), len(sizes)

    @classmethod
    def from_sizes(cls, sizes: Integers) -> "Partition":
        """Consecutive runs of rows."""
        return cls(np.repeat(np.arange(len(sizes)), sizes), sizes)

    @classmethod
    def from_codes(cls, codes: Integers) -> "Partition":
        """One part for each code that occurs, in the order of the codes."""
        sizes = np.bincount(codes)
        return cls((np.cumsum(sizes > 0) - 1)[codes], sizes[sizes > 0])

    def restrict(self, rows: Mask) -> "Partition":
        return Partition.from_codes(self.codes[rows])

    @cached_property
    def _pattern(self) -> tuple[NDArray[Any], NDArray[Any]]:
        kind = np.int32 if self.n < 2**31 else np.int64
        return self.codes.astype(kind), np.arange(self.n + 1, dtype=kind)

    def weighted(self, weights: Vector) -> sparse.csc_array:
        """``S' diag(weights)``, for the n-by-parts membership matrix S."""
        return sparse.csc_array((weights, *self._pattern), (self.count, self.n))

    @cached_property
    def members(self) -> sparse.csc_array:
        """S'."""
        return self.weighted(np.ones(self.n))

    @cached_property
    def size_of_each_row(self) -> Vector:
        return self.spread(self.sizes)

    @cached_property
    def first_rows(self) -> Integers:
        """Where each part begins, for consecutive parts."""
        return (np.cumsum(self.sizes) - self.sizes).astype(np.intp)

    def sum(self, values: Array) -> Array:
        """``S' values``: one row per part."""
        if values.ndim == 1:
            # The same product, without the cost of dispatch that dominates in small samples.
            return np.bincount(self.codes, values, self.count).astype(np.float64, copy=False)
        return self.members @ values

    def spread(self, totals: NDArray[Any]) -> NDArray[Any]:
        """``S totals``: each part's value in all its rows."""
        return totals.take(self.codes, axis=0, mode="clip")

    def mean(self, values: Array) -> Array:
        """One mean per part."""
        return scale_rows(1 / self.sizes, self.sum(values))

    def demean(self, values: Array) -> Array:
        means = self.spread(self.mean(values))
        return np.subtract(values, means, out=means)

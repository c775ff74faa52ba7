"""The forms that Omega, the covariance of the errors, can take (docs/method.md, eq. 9, 16, 17)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from spreg_peer._operators.group_matrix import GroupMatrix
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.rows import scale_rows
from spreg_peer._types import Vector


class Symmetric(Protocol):
    """A symmetric matrix C that can multiply dense and sparse matrices."""

    def __matmul__(self, values: Any) -> Any: ...

    def squared_form(self, s: Vector) -> float:
        """``s' (C∘C) s``."""


@dataclass(frozen=True)
class Independent:
    """``Omega = diag(variances)``."""

    variances: Vector
    joins_urns = False

    def __matmul__(self, values: Any) -> Any:
        if sparse.issparse(values):
            return sparse.diags_array(self.variances) @ values
        return scale_rows(self.variances, values)

    def squared_trace(self, c: Symmetric) -> float:
        """``tr(C Omega C Omega)``."""
        return c.squared_form(self.variances)


class Common(GroupMatrix):
    """Omega with a covariance that the members of each group share."""

    joins_urns = False

    def squared_trace(self, c: Symmetric) -> float:
        """``tr(C Omega C Omega)``."""
        groups, sums = self.groups, c @ np.ones(self.groups.n)
        mixed = self.shared @ groups.sum(self.own * sums**2)
        common = np.sum((self.shared * groups.sum(sums)) ** 2)
        return float(c.squared_form(self.own) + 2 * mixed + common)


@dataclass(frozen=True)
class Lasting:
    """``Omega = U U'``, where U holds each row's residual in the column of its person."""

    people: Partition
    residuals: Vector
    joins_urns = True

    @cached_property
    def _ut(self) -> sparse.csr_array:
        return self.people.weighted(self.residuals).tocsr()

    def __matmul__(self, values: Any) -> Any:
        return self._ut.T @ (self._ut @ values)

    def squared_trace(self, c: Symmetric) -> float:
        """``tr(C Omega C Omega) = |U' C U|²``."""
        if not isinstance(c, GroupMatrix):
            return float((self._ut @ (c @ self._ut.T)).power(2).sum())
        # U'CU would list every pair in a group, so its two terms stay apart.
        own, totals = self.people.sum(c.own * self.residuals**2), self._ut @ c.groups.members.T
        mixed = own @ (totals.power(2) @ c.shared)
        return float(own @ own + 2 * mixed + c.shared @ ((totals.T @ totals).power(2) @ c.shared))


Errors = Independent | Common | Lasting

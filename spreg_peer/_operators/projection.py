"""The residual maker M of covariates and urn effects, without any n-by-n matrix."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from spreg_peer._operators.group_matrix import GroupMatrix
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.rows import by_rows, row_dots, scale_rows, weighted_gram
from spreg_peer._types import Array, Mask, Matrix, Vector

_LEVERAGE_ONE = 1e-9
_TOLERANCE = 1e-10


class Symmetric(Protocol):
    """A symmetric matrix C that can multiply dense and sparse matrices."""

    def __matmul__(self, values: Any) -> Any: ...

    def squared_form(self, s: Vector) -> float:
        """``s' (C∘C) s``."""


class Projection:
    """``M = I - D D' - Q Q'``, with D the urn dummies and Q the covariates made orthonormal.

    ``dummies`` gives the nonzero entry in each row of the urn dummies, where that is not one.
    """

    def __init__(self, urns: Partition, x: Matrix, dummies: Vector | None = None) -> None:
        self.urns = urns
        dummies = np.ones(urns.n) if dummies is None else dummies
        self.entry = dummies / urns.spread(np.sqrt(urns.sum(dummies**2)))
        self._dt = urns.weighted(self.entry)
        self.q, self.to_beta = _orthonormal(self.demean(x))
        self.converged = True

    def _d_times(self, by_urn: Array, rows: slice) -> Array:
        """Some rows of ``D by_urn``."""
        spread = by_urn.take(self.urns.codes[rows], axis=0, mode="clip")
        return scale_rows(self.entry[rows], spread)

    def demean(self, values: Array) -> Array:
        by_urn = self._dt @ values
        return by_rows(values.shape, lambda rows: values[rows] - self._d_times(by_urn, rows))

    def __matmul__(self, values: Array) -> Array:
        demeaned = self.demean(values)
        fitted = self.q.T @ demeaned
        return by_rows(values.shape, lambda rows: demeaned[rows] - self.q[rows] @ fitted)

    def beta(self, values: Array) -> Array:
        """The least-squares coefficients of the covariates."""
        return self.to_beta @ (self.q.T @ self.demean(values))

    @cached_property
    def diagonal(self) -> Vector:
        return 1 - self.entry**2 - row_dots(self.q, self.q)

    @cached_property
    def informative(self) -> Mask:
        """The rows whose leverage is below one."""
        return self.diagonal > _LEVERAGE_ONE

    def variances(self, residuals: Vector) -> Vector:
        """``u² / M_ii``, and zero at leverage one."""
        return self.informative * residuals**2 / np.maximum(self.diagonal, _LEVERAGE_ONE)

    def _sandwich(self, direct: Vector, d_c_d: Vector, d_c_q: Matrix, q_c_q: Matrix) -> Vector:
        """``diag(M C M)`` for a symmetric C that joins no two urns.

        With ``P = I - M`` it is ``direct = diag(C - 2 P C)`` plus ``diag(P C P)``, and the latter
        needs only the small matrices D'CD (a diagonal), D'CQ and Q'CQ.
        """

        def piece(rows: slice) -> Vector:
            q = self.q[rows]
            left = q @ q_c_q
            left += self._d_times(twice, rows)
            return direct[rows] + self.entry[rows] * self._d_times(d_c_d, rows) + row_dots(left, q)

        twice = 2 * d_c_q
        return by_rows(direct.shape, piece)

    def group_sandwich(self, c: GroupMatrix) -> Vector:
        """``diag(M C M)`` for groups that are nested in urns."""
        cq, cd = c @ self.q, c @ self.entry
        direct = c.own + c.groups.spread(c.shared) - 2 * (self.entry * cd + row_dots(cq, self.q))
        return self._sandwich(direct, self._dt @ cd, self._dt @ cq, self.q.T @ cq)

    @cached_property
    def _direct(self) -> Vector:
        return 2 * self.diagonal - 1

    def hadamard(self, v: Vector) -> Vector:
        """``(M∘M) v = diag(M diag(v) M)``."""
        d_v = self.urns.weighted(v * self.entry)
        product = self._sandwich(
            v * self._direct, d_v @ self.entry, d_v @ self.q, weighted_gram(v, self.q)
        )
        product *= self.informative
        return product

    @cached_property
    def _preconditioner(self) -> LinearOperator | None:
        """The inverse of M∘M less its small covariate terms; None if M∘M may be singular."""
        # Above one half, M∘M is diagonally dominant and so cannot be singular.
        if self.diagonal[self.informative].min() < 0.55:
            return None
        # Sherman and Morrison's formula, for a diagonal plus one outer product in each urn.
        urns, inverse = self.urns, self.informative / self._direct
        outer = inverse * self.entry**2
        shrink = 1 / (1 + urns.sum(outer * self.entry**2))
        return _operator(
            lambda v: inverse * v - outer * urns.spread(shrink * urns.sum(outer * v)), urns.n
        )

    def solve_hadamard(self, b: Vector, in_range: bool) -> Vector:
        """The minimum-norm least-squares solution of ``(M∘M) v = b``.

        Plain conjugate gradients stay in the range of M∘M, and so reach the minimum norm.
        Products of residuals are always ``in_range``; any other b is first projected onto it.
        """
        b = self.informative * b
        if not in_range and self._preconditioner is None:
            b = self._conjugate_gradients(self.hadamard(b), _TOLERANCE / 1000)
            return self._conjugate_gradients(b, _TOLERANCE * 100)
        return self._conjugate_gradients(b, _TOLERANCE)

    def _conjugate_gradients(self, b: Vector, tolerance: float) -> Vector:
        product = _operator(self.hadamard, len(b))
        solution, failed = cg(product, b, rtol=tolerance, maxiter=5_000, M=self._preconditioner)
        self.converged &= not failed
        return solution

    def product_diagonal(self, k: sparse.coo_array) -> Vector:
        """``diag(M K)`` for a sparse K."""
        a, urn = self.entry, self.urns.codes
        demeaning = (k.row == k.col) - a[k.row] * a[k.col] * (urn[k.row] == urn[k.col])
        return np.bincount(k.col, k.data * demeaning, len(a)) - row_dots(self.q, k.T @ self.q)

    def trace_of_square(self, c: Symmetric, s: Vector) -> float:
        """``tr(B S B S)`` with ``B = M C M`` and ``S = diag(s)``.

        This is ``tr(C N C N)`` for ``N = M S M``, and N is S less two terms of the form
        ``U F' + F U'``: one for the urn dummies, which stays sparse, and one for the covariates.
        """
        d, weighted = sparse.csr_array(self._dt.T), sparse.diags_array(s)
        urn_means = self.urns.spread(self.urns.sum(s * self.entry**2))
        f = sparse.diags_array(s - urn_means / 2) @ d
        cd, cf = c @ d, c @ f
        total = c.squared_form(s) + _low_rank_terms(d, f, cd, cf, weighted @ cd)
        if self.q.shape[1]:
            sq = scale_rows(s, self.q)
            f = self.demean(sq) - self.q @ (self.q.T @ sq / 2)
            cq, cf = c @ self.q, c @ f
            n_cq = self.demean(scale_rows(s, self.demean(cq)))
            total += _low_rank_terms(self.q, f, cq, cf, n_cq)
        return total


def _operator(product: Callable[[Vector], Vector], n: int) -> LinearOperator:
    return LinearOperator((n, n), matvec=product, dtype=np.float64)


def _low_rank_terms(u: Any, f: Any, cu: Any, cf: Any, n_cu: Any) -> float:
    """What ``tr(C N C N)`` gains when ``U F' + F U'`` is taken from N."""
    mixed = u.T @ cf
    return float(
        -4 * (cf * n_cu).sum() + 2 * (mixed * mixed.T).sum() + 2 * ((u.T @ cu) * (f.T @ cf)).sum()
    )


def _orthonormal(x: Matrix) -> tuple[Matrix, Matrix]:
    """Q and T with ``Q = x T`` orthonormal, by Cholesky QR; repeated if x is ill-conditioned."""
    transform = np.eye(x.shape[1])
    for _ in range(2):
        gram = x.T @ x
        step = np.linalg.inv(np.linalg.cholesky(gram)).T
        x, transform = x @ step, transform @ step
        if np.sum(gram.diagonal() @ step**2) < 1e3:
            break
    return x, transform

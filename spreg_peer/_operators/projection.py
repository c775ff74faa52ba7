"""The residual maker M of covariates and fixed effects, without any n-by-n matrix."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from spreg_peer._operators.absorbed import Absorbed
from spreg_peer._operators.fixed_effects import PIECE, FixedEffects
from spreg_peer._operators.group_matrix import GroupMatrix
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.rows import (
    by_rows,
    inner,
    row_dots,
    scale_rows,
    stored_by_column,
    times,
    weighted_gram,
)
from spreg_peer._operators.ties import Ties, parallel_rows
from spreg_peer._threads import row_chunks
from spreg_peer._types import Array, Mask, Matrix, Vector

_LEVERAGE_ONE = 1e-9
# With a diagonal above one half, M∘M is diagonally dominant and so cannot be singular.
_DOMINANT = 0.55
_TOLERANCE = 1e-10
_IN_NULL_SPACE = 1e-6
# By about this much the bound of `_contraction` overstates an error.
_SLACK = 100


class Projection:
    """``M = I - D D' - F F'``, with D the urn dummies and F all other regressors, orthonormal.

    F is a basis of the `absorbed` effects, which is never held whole, and then `q`, a basis of
    the covariates. Given only the urns, ``dummies`` may scale the entry in each of their rows.
    ``ties`` confine the solutions of M∘M, so that each set of rows shares one value.
    """

    def __init__(
        self,
        effects: FixedEffects | Partition,
        x: Matrix,
        dummies: Vector | None = None,
        ties: Ties | None = None,
    ) -> None:
        if isinstance(effects, Partition):
            effects = FixedEffects(effects, scale=dummies)
        self.effects, self.ties = effects, ties
        self.urns, self.entry = effects.urns, effects.entry
        self.absorbed = Absorbed(effects) if effects.levels and effects.root.size else None
        self.q, self.to_beta = orthonormal(effects.absorb(x) if self.absorbed else self.demean(x))
        self.converged = True

    def demean(self, values: Array) -> Array:
        return self.urns.demean(values, None if self.effects.scale is None else self.entry)

    def blocks(self) -> Iterator[Matrix]:
        """The columns of F, a few at a time."""
        if self.absorbed:
            yield from self.absorbed.blocks()
        yield from (self.q[:, columns] for columns in self.column_blocks())

    def column_blocks(self) -> list[slice]:
        """The columns of `q`: together, or in thirds to hold down the memory of a large sample."""
        n, k = self.q.shape
        return row_chunks(k, max(PIECE // n, -(-k // 3))) if k else []

    def coordinates(self, values: Array) -> Array:
        """``F' values``."""
        last = inner(self.q, values)
        return np.concatenate([self.absorbed.coordinates(values), last]) if self.absorbed else last

    def less(self, values: Array, coordinates: Array) -> Array:
        """``values - F coordinates``."""
        first, last = np.split(coordinates, [len(coordinates) - self.q.shape[1]])
        if self.absorbed:
            values = values - self.absorbed.combine(first)

        by_column = stored_by_column(values)

        def piece(rows: slice) -> Array:
            fitted = times(self.q[rows], last) if by_column else self.q[rows] @ last
            return np.subtract(values[rows], fitted, out=fitted)

        return by_rows(values.shape, piece, by_column)

    def regress(self, values: Array) -> tuple[Array, Array]:
        """``M values``, and the least-squares coefficients of the covariates."""
        demeaned = self.demean(values)
        fitted = self.coordinates(demeaned)
        return self.less(demeaned, fitted), self.to_beta @ fitted[len(fitted) - len(self.to_beta) :]

    def __matmul__(self, values: Array) -> Array:
        return self.regress(values)[0]

    def halfway(self, values: Array) -> Array:
        """The mean of ``I* values`` and ``M values``.

        With G this of ``C F``, for a symmetric C, ``M C M = I* C I* - F G' - G F'``.
        """
        demeaned = self.demean(values)
        return self.less(demeaned, self.coordinates(demeaned) / 2)

    def beta(self, values: Array) -> Array:
        """The least-squares coefficients of the covariates."""
        return self.to_beta @ inner(self.q, self.demean(values))

    @cached_property
    def diagonal(self) -> Vector:
        return 1 - self.effects.leverage - row_dots(self.q, self.q)

    @cached_property
    def informative(self) -> Mask:
        """The rows whose leverage is below one."""
        free = self.diagonal > _LEVERAGE_ONE
        return free & (self.ties.direction > 0) if self.ties else free

    def find_ties(self) -> Ties | None:
        """Ties that leave M∘M regular; None if it surely is."""
        if self.diagonal.min() >= _DOMINANT:
            return None
        probes = np.random.default_rng(0).standard_normal((self.urns.n, 3))
        codes, size = (
            parallel_rows(self @ probes, self.informative),
            self.diagonal * self.informative,
        )
        # Any other rows that the null space touches make one more set.
        tied = copy(self)
        tied.ties = Ties.of(codes, size)
        probe = tied.ties.project(probes[:, 0])
        codes[np.abs(probe - tied._in_range(probe)) > _IN_NULL_SPACE] = len(codes) + 1
        return Ties.of(codes, size)

    def _confined(self, v: Vector) -> Vector:
        return self.ties.project(v) if self.ties else v

    def standardised(self, residuals: Array) -> Array:
        """``u / sqrt(M_ii)``, and zero at leverage one."""
        scale = self.informative / np.sqrt(np.maximum(self.diagonal, _LEVERAGE_ONE))
        return scale_rows(scale, residuals)

    def group_sandwich(self, c: GroupMatrix, cells: Partition | None = None) -> Vector:
        """``diag(M C M)``. Groups that cross urns need their ``cells``, the parts in each urn."""
        a, shared, cells = self.entry, c.groups.spread(c.shared), cells or c.groups
        cd = c.own * a + shared * cells.spread(cells.sum(a))
        result = c.own + shared + a * (a * self.urns.spread(self.urns.sum(a * cd)) - 2 * cd)
        for block in self.blocks():
            result -= 2 * row_dots(block, self.halfway(c @ block))
        return result

    def product_diagonal(self, k: sparse.coo_array) -> Vector:
        """``diag(M K)`` for a sparse K."""
        a, urn = self.entry, self.urns.codes
        demeaning = (k.row == k.col) - a[k.row] * a[k.col] * (urn[k.row] == urn[k.col])
        result = np.bincount(k.col, k.data * demeaning, len(a))
        return sum((-row_dots(f, k.T @ f) for f in self.blocks()), result.astype(np.float64))

    @cached_property
    def _direct(self) -> Vector:
        return 2 * self.diagonal - 1

    def hadamard(self, v: Vector) -> Vector:
        """``(M∘M) v = diag(M V M)``, with ``V = diag(v)``.

        With ``P = I - M`` it is ``diag(V - 2 P V + P V P)``, and the last term needs only small
        matrices such as D'VD (a diagonal), D'VQ and Q'VQ.
        """
        v = self._confined(v)
        d_v, total = v * self.entry, self.urns.sum
        d_v_d, d_v_q = total(self.entry, d_v), 2 * total(self.q, d_v)
        q_v_q, direct = weighted_gram(v, self.q), self._direct

        def piece(rows: slice) -> Vector:
            q, a, spread = self.q[rows], self.entry[rows], self.urns.spread
            by_urn = a * spread(d_v_d, rows) + row_dots(spread(d_v_q, rows), q)
            return v[rows] * direct[rows] + a * by_urn + row_dots(times(q, q_v_q), q)

        product = by_rows(v.shape, piece)
        if self.absorbed:
            product += self.absorbed.sandwich_terms(v, self.q)
        product *= self.informative
        return self._confined(product)

    @cached_property
    def _preconditioner(self) -> LinearOperator | None:
        """The inverse of M∘M less its small terms in F; None if M∘M may be singular."""
        if self.ties or self.diagonal.min(where=self.informative, initial=1) < _DOMINANT:
            return None
        # Sherman and Morrison's formula, for a diagonal plus one outer product in each urn.
        urns, inverse = self.urns, self.informative / self._direct
        outer = inverse * self.entry**2
        shrink = 1 / (1 + urns.sum(outer, self.entry**2))
        return LinearOperator(
            (urns.n,) * 2,
            lambda v: inverse * v - outer * urns.spread(shrink * urns.sum(v, outer)),
            dtype=np.float64,
        )

    @cached_property
    def _contraction(self) -> float:
        """A bound on the share of a residual that a step with the preconditioner leaves."""
        # The terms left out are at most three times the largest leverage of F, by Schur's theorem.
        leverage = (1 - self.diagonal - self.entry**2).max(where=self.informative, initial=0)
        return 3 * leverage / self._direct.min(where=self.informative, initial=1)

    def solve_hadamard(self, b: Vector, in_range: bool) -> Vector:
        """The minimum-norm least-squares solution of ``(M∘M) v = b``.

        Plain conjugate gradients stay in the range of M∘M, and so reach the minimum norm.
        Products of residuals are always ``in_range``; any other b is first projected onto it.
        """
        b = self._confined(self.informative * b)
        allowed = _TOLERANCE * float(np.linalg.norm(b))
        if (inverse := self._preconditioner) is None:
            if in_range:
                return self._conjugate_gradients(b, allowed)
            b = self._in_range(b)
            return self._conjugate_gradients(b, _TOLERANCE * 100 * np.linalg.norm(b))
        start = inverse @ b
        residual = b - self.hadamard(start)
        if self._contraction * np.linalg.norm(residual) <= _SLACK * allowed:
            return start + inverse @ residual
        return start + self._conjugate_gradients(residual, allowed)

    def _in_range(self, b: Vector) -> Vector:
        product = self.hadamard(b)
        return self._conjugate_gradients(product, _TOLERANCE / 1000 * np.linalg.norm(product))

    def _conjugate_gradients(self, b: Vector, allowed: float | np.floating) -> Vector:
        product = LinearOperator((len(b),) * 2, self.hadamard, dtype=np.float64)
        solution, failed = cg(
            product, b, rtol=0, atol=allowed, maxiter=5_000, M=self._preconditioner
        )
        self.converged &= not failed
        return solution


def orthonormal(x: Matrix) -> tuple[Matrix, Matrix]:
    """Q and T with ``Q = x T`` orthonormal, by Cholesky QR; repeated if x is ill-conditioned."""
    transform = np.eye(x.shape[1])
    for _ in range(2):
        gram = inner(x, x)
        step = np.linalg.inv(np.linalg.cholesky(gram)).T
        x, transform = times(x, step), transform @ step
        if np.sum(gram.diagonal() @ step**2) < 1e3:
            break
    return x, transform

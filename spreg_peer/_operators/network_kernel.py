"""``K = W (I - rho W)^-1`` of a network, as the leave-out equation needs it (eq. 8)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from spreg_peer._operators.network import Network
from spreg_peer._operators.projection import Projection
from spreg_peer._types import Array, Matrix, Vector


@dataclass(frozen=True)
class PiecewiseMatrix:
    """A sum of sparse matrices on separate rows, made one at a time, less a diagonal."""

    pieces: Callable[[], Iterator[sparse.sparray]]
    d: Vector

    def __matmul__(self, values: Array) -> Array:
        return sum(
            (piece @ values for piece in self.pieces()), sparse.diags_array(-self.d) @ values
        )

    def squared_form(self, s: Vector) -> float:
        """``s' (C∘C) s``, for this matrix C."""
        total = float(np.sum((self.d * s) ** 2))
        for piece in self.pieces():
            total += s @ (piece.power(2) @ s) - 2 * (piece.diagonal() * self.d) @ s**2
        return total


class NetworkKernel:
    """K exactly on small components, and its series ``W + rho W² + ...`` on large ones."""

    def __init__(self, peers: Network, m: Projection) -> None:
        self.peers, self.m = peers, m
        self.cheap = bool(np.all(peers.large | (peers.components.size_of_each_row == 1)))
        self._series = [m.product_diagonal(power.tocoo()) for power in peers.powers]

    def _exact(self, rho: float, symmetric: bool = False) -> Iterator[sparse.coo_array]:
        for rows, w in self.peers.dense_components():
            k = np.linalg.solve(np.eye(rows.shape[1]) - rho * w, w)
            if symmetric:
                k = (k + k.transpose(0, 2, 1)) / 2
            row, column = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
            yield sparse.coo_array((k.ravel(), (row.ravel(), column.ravel())), (self.peers.n,) * 2)

    def apply(self, rho: float, values: Vector) -> Vector:
        exact = self.peers.solve(rho, self.peers.lag(values * ~self.peers.large))
        return sum((rho**j * (w @ values) for j, w in enumerate(self.peers.powers)), exact)

    def diagonal(self, rho: float) -> Vector:
        """``diag(M K)``."""
        series = sum((rho**j * part for j, part in enumerate(self._series)), np.zeros(self.peers.n))
        return sum(map(self.m.product_diagonal, self._exact(rho)), series)

    def traces(self, t: Matrix) -> Callable[[float], Vector]:
        """``rho -> diag(M K)' t``."""
        return lambda rho: self.diagonal(rho) @ t

    def products(self, u: Matrix, e: Matrix) -> Callable[[float], Vector]:
        """``rho -> u' K (y - rho W y)`` for the columns of u, given ``e = [y, W y]``."""
        exact = u.T @ (e[:, 1] * ~self.peers.large)
        series = [u.T @ (power @ e) for power in self.peers.powers]
        return lambda rho: sum((rho**j * part @ [1, -rho] for j, part in enumerate(series)), exact)

    def symmetric(self, rho: float, d: Vector) -> PiecewiseMatrix:
        """The symmetric part of ``K - diag(d)``."""
        half: Any = sum(rho**j / 2 * power for j, power in enumerate(self.peers.powers))
        series = [half + half.T] if self.peers.powers else []

        def pieces() -> Iterator[sparse.sparray]:
            yield from series
            yield from (piece.tocsr() for piece in self._exact(rho, symmetric=True))

        return PiecewiseMatrix(pieces, d)

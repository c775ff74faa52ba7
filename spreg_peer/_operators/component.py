"""Dense algebra on one connected component, with ``K = W (I - rho W)^-1``."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from spreg_peer._threads import map_threads, row_chunks
from spreg_peer._types import Array, Matrix, Vector

# So many powers of W leave an error below 1e-9 up to this size of rho.
_POWERS, _REACH = 200, 0.9
# With a larger share of nonzero weights, those powers cost more than an inverse for each rho.
_DENSEST = 0.02
_COLUMNS_AT_ONCE = 32


class Expansion(NamedTuple):
    """``rho -> diag(M K)' t`` at almost no cost, for rho up to ``reach`` in size."""

    at: Callable[[float], Vector]
    reach: float


def inverse(a: Array) -> Array:
    """The inverses of diagonally dominant matrices, by halves: they need no pivoting.

    Nearly all the work is in matrix products, which makes it twice as fast as LAPACK's inverse.
    """
    if a.shape[-1] <= 128:
        return np.asarray(np.linalg.inv(a), dtype=np.float64)
    one, two = slice(a.shape[-1] // 2), slice(a.shape[-1] // 2, None)
    first, result = inverse(a[..., one, one]), np.empty_like(a)
    right, left = first @ a[..., one, two], a[..., two, one] @ first
    last = result[..., two, two] = inverse(a[..., two, two] - a[..., two, one] @ right)
    result[..., one, two] = -right @ last
    result[..., two, one] = -last @ left
    result[..., one, one] = first - result[..., one, two] @ left
    return result


def expand(w: Matrix, m: Matrix, t: Matrix) -> Expansion | None:
    """One decomposition for every rho, if W has one that is both safe and cheap.

    The eigenvectors of directed weights may be ill-conditioned or too few, so those get a series.
    """
    if (scale := _symmetrising_scale(w)) is not None:
        return _by_eigenvalues(w, m, t, scale)
    if np.count_nonzero(w) <= _DENSEST * w.size:
        return _by_powers(w, m, t)
    return None


def _symmetrising_scale(w: Matrix) -> Vector | None:
    """The s that makes ``diag(s) W / s`` symmetric, if W is a row-standardised symmetric matrix."""
    links = sparse.csr_array(w)
    row, column = links.nonzero()
    if not w[column, row].all():
        return None
    parent = sparse.csgraph.breadth_first_order(links, 0)[1]
    parent[0], child = 0, np.arange(1, len(w))
    # Along a spanning tree s² changes by the ratio of each link's two weights.
    logs = np.r_[0, np.log(w[parent[1:], child] / w[child, parent[1:]]) / 2]
    while parent.any():
        logs, parent = logs + logs[parent], parent[parent]
    if np.ptp(logs) > np.log(1e4):
        return None
    s = np.exp(logs)
    symmetric = np.allclose(s[row] ** 2 * w[row, column], s[column] ** 2 * w[column, row], 1e-11, 0)
    return s if symmetric else None


def _by_eigenvalues(w: Matrix, m: Matrix, t: Matrix, scale: Vector) -> Expansion:
    s = scale[:, None]
    values, vectors = linalg.eigh(s * w / scale, driver="evd", overwrite_a=True)
    weights = ((m @ (vectors / s)) * (vectors * s)).T @ t
    return Expansion(lambda rho: (values / (1 - rho * values)) @ weights, 1.0)


def _by_powers(w: Matrix, m: Matrix, t: Matrix) -> Expansion:
    """From ``diag(M W^j)``, which for a symmetric M is the diagonal of ``(W')^j M``."""
    step = sparse.csr_array(w.T)

    def part(columns: slice) -> Matrix:
        product = m[:, columns]
        diagonals = np.empty((_POWERS, product.shape[1]))
        for j in range(_POWERS):
            previous, product = product, step @ product
            diagonals[j:] = product[columns].diagonal()
            # W averages, so no later step changes a column by more than this one did.
            if j % 16 == 15 and np.abs(product - previous).sum(axis=0).max() * _REACH**j < 1e-13:
                break
        return diagonals @ t[columns]

    traces = sum(map_threads(part, row_chunks(len(w), _COLUMNS_AT_ONCE)))
    return Expansion(lambda rho: rho ** np.arange(_POWERS) @ traces, _REACH)

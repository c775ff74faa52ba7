"""The demeaned variables with their peer means, and which of them are independent."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spreg_peer._messages import Undefined
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.structure import Structure, Weights
from spreg_peer._stored.plain import record
from spreg_peer._threads import map_threads
from spreg_peer._types import Mask, Matrix, Vector

# Both compare sums of squares, so neither depends on n or on units.
_ABSORBED = 1e-25
_COLLINEAR = 1e-11


@record("lag")
class Lag(NamedTuple):
    """``W^power`` times a variable. Variable 0 is the outcome."""

    variable: int
    power: int

    def position(self, width: int) -> int:
        """Its column among the `lags` of ``width`` variables."""
        return self.power * width + self.variable


# The name under which format 1 stored it.
Term = Lag


def lags(peers: Weights, values: Matrix, order: int) -> Matrix:
    """``[V, W V, ..., W^order V]``."""
    powers = [values]
    for _ in range(order):
        powers.append(peers.lag(powers[-1]))
    return np.concatenate(powers, axis=1)


def term_matrix(peers: Weights, values: Matrix, terms: list[Lag]) -> Matrix:
    """The columns of some terms, not demeaned."""
    order = max((term.power for term in terms), default=0)
    positions = [term.position(values.shape[1]) for term in terms]
    return lags(peers, values, order).take(positions, axis=1)


def centre(urns: Partition, values: Matrix) -> tuple[Matrix, Vector]:
    """Demean by urn, and give the sums of squares below which a column is rounding error."""
    # Taking out each urn's first row beforehand makes a column fixed within urns exactly zero.
    first = values[urns.first_rows]
    return urns.demean(values - urns.spread(first)), _ABSORBED * (urns.sizes @ first**2)


def independent(gram: Matrix, candidates: Iterable[int]) -> list[int]:
    """The candidates that are no combination of earlier ones, from their cross-products."""
    candidates = [j for j in candidates if gram[j, j] > 0]
    scale = np.sqrt(gram.diagonal()[candidates])
    unit = gram[candidates][:, candidates] / scale / scale[:, None]
    # Row j of `basis` holds the weights of an orthonormal vector, or zeros if j was dropped.
    basis = np.zeros_like(unit)
    kept = []
    for j, candidate in enumerate(candidates):
        weights = -(basis @ unit[j]) @ basis
        weights[j] = 1
        remainder = weights @ unit @ weights
        if remainder > _COLLINEAR * (weights @ weights):
            basis[j] = weights / np.sqrt(remainder)
            kept.append(candidate)
    return kept


@dataclass(frozen=True)
class Columns:
    """Every variable and its lags, demeaned by urn, in the chunks of a `Structure`.

    Estimators pick columns by position: ``y``, ``wy``, ``x`` and the instruments ``h``.
    """

    chunks: list[tuple[Weights, Matrix]]
    gram: Matrix
    width: int
    x: list[int]
    h: list[int]
    y = 0

    @property
    def wy(self) -> int:
        return self.width

    def term(self, position: int) -> Lag:
        return Lag(position % self.width, position // self.width)

    def take(self, positions: list[int]) -> Matrix:
        parts = [columns.take(positions, axis=1) for _, columns in self.chunks]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def build_columns(
    structure: Structure,
    values: Matrix,
    terms: list[Lag],
    w_lags: int,
    seen: Mask | None = None,
    least_order: int = 1,
) -> Columns:
    """Form the regressors and ``w_lags`` further lags of them, and drop the redundant ones."""
    width = values.shape[1]
    order = max([least_order] + [term.power + w_lags for term in terms])

    def build(chunk: tuple[slice, Weights]) -> tuple[Matrix, Vector, Matrix]:
        rows, peers = chunk
        if seen is not None:
            known = lags(peers, np.nan_to_num(values[rows]), order)[seen[rows]]
            columns, floor = centre(peers.urns.restrict(seen[rows]), known)
        elif peers.nested:
            # Here W commutes with demeaning, so a few columns are demeaned in place of all.
            columns, floor = centre(peers.urns, values[rows])
            columns, floor = lags(peers, columns, order), np.tile(floor, order + 1)
        else:
            columns, floor = centre(peers.urns, lags(peers, values[rows], order))
        return columns, floor, columns.T @ columns

    chunks = [c for c in structure.chunks if seen is None or seen[c[0]].any()]
    built, floors, grams = zip(*map_threads(build, chunks), strict=True)
    gram = np.sum(grams, axis=0)
    if not gram.diagonal().max() < 1e150:
        raise Undefined("A variable is too large to compute with. Rescale it.")
    varies = gram.diagonal() > np.sum(floors, axis=0)
    gram *= np.outer(varies, varies)

    regressors = [term.position(width) for term in terms]
    lagged = [j + lag * width for lag in range(w_lags + 1) for j in regressors]
    h = independent(gram, dict.fromkeys(lagged))
    x = [j for j in h if j in regressors]
    return Columns([(c[1], b) for c, b in zip(chunks, built, strict=True)], gram, width, x, h)

"""Weights from libpysal or scipy, matched to the rows of the data and recognised as groups."""

import sys
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spreg_peer._input.labels import Labels
from spreg_peer._messages import Note, counted, listed
from spreg_peer._stored.plain import record
from spreg_peer._types import Integers

_BY_POSITION = "To match by position, pass w.sparse."


@record("peers")
@dataclass(frozen=True)
class Peers:
    """Who is whose peer: group labels, or else a row-standardised network."""

    group: Labels | None = None
    links: sparse.csr_array | None = None
    urn: Labels | None = None
    group_name: str | None = None
    urn_name: str | None = None
    # Labels, unlike links, may mean a different group in every urn.
    labelled: bool = False
    ids: pd.Index | None = None
    # The ids are only the index that the labels came with.
    ids_implied: bool = False
    notes: tuple[Note, ...] = ()

    @property
    def n(self) -> int:
        if self.links is not None:
            return self.links.shape[0]
        assert self.group is not None
        return len(self.group.codes)

    @property
    def split_by_urn(self) -> bool:
        """Whether these are the labels of weights whose groups end at the edges of their urns."""
        return self.labelled and self.urn is not None

    def take(self, rows: Integers) -> "Peers":
        return replace(
            self,
            group=self.group and self.group.take(rows),
            urn=self.urn and self.urn.take(rows),
            links=None if self.links is None else self.links[rows][:, rows],
            ids=None if self.ids is None else self.ids[rows],
        )


def read_weights(w: Any) -> Peers:
    """Read any kind of weights, leaving the caller's object as it is."""
    if hasattr(w, "_peers"):
        return w._peers()
    if sparse.issparse(w) or (isinstance(w, np.ndarray) and w.ndim == 2):
        return from_matrix(w, None)
    # Whoever holds a libpysal object has imported it; others should not pay for the import.
    if libpysal := sys.modules.get("libpysal"):
        if isinstance(w, libpysal.graph.Graph):
            return _from_graph(w)
        if isinstance(w, libpysal.weights.W):
            return from_w(w)
        if isinstance(w, libpysal.weights.WSP):
            named = hasattr(w, "_id_order") or not isinstance(w.index, pd.RangeIndex)
            ids = _as_index(getattr(w, "_id_order", w.index)) if named else None
            return from_matrix(w.sparse, ids)
    raise TypeError(
        f"w is of type {type(w).__name__}. Pass a libpysal W, WSP or Graph, or a scipy.sparse "
        "matrix. Group labels go in group=."
    )


def _as_index(ids: Any) -> pd.Index:
    if isinstance(ids, list) and ids and type(ids[0]) is int:
        numbers = np.array(ids)
        if numbers.dtype.kind == "i":
            return pd.Index(numbers)
    return ids if isinstance(ids, pd.Index) else pd.Index(ids)


def from_w(w: Any) -> Peers:
    """Read a libpysal W."""
    ids = _as_index(w.id_order)
    if "sparse" in w._cache:
        return from_matrix(w.sparse, ids)
    # W.sparse would build the same matrix several times slower, and store it in the caller's W.
    neighbors = list(map(w.neighbors.__getitem__, w.id_order))
    starts = np.r_[0, np.cumsum(np.fromiter(map(len, neighbors), np.intp, len(ids)))]
    columns = ids.get_indexer(_as_index(list(chain.from_iterable(neighbors))))
    if (columns < 0).any():
        raise ValueError("w lists neighbours that are not among its ids. Rebuild it without them.")
    weights = np.fromiter(chain.from_iterable(map(w.weights.__getitem__, w.id_order)), float)
    return from_matrix(sparse.csr_array((weights, columns, starts), (len(ids),) * 2), ids)


def _from_graph(graph: Any) -> Peers:
    adjacency = graph.adjacency
    (focal, neighbor), (focal_ids, neighbor_ids) = adjacency.index.codes, adjacency.index.levels
    starts = np.flatnonzero(np.r_[True, focal[1:] != focal[:-1]])
    ids = focal_ids.take(focal[starts])
    if len(ids) != graph.n:
        return from_matrix(graph.sparse, graph.unique_ids)
    if focal_ids.equals(neighbor_ids):
        position = np.full(len(focal_ids), -1, dtype=np.int32)
        position[focal[starts]] = np.arange(len(ids))
    else:
        position = ids.get_indexer(neighbor_ids)
    parts = adjacency.to_numpy(dtype=float), position[neighbor], np.r_[starts, len(focal)]
    return from_matrix(sparse.csr_array(parts, shape=(len(ids),) * 2), ids)


def from_matrix(matrix: Any, ids: pd.Index | None) -> Peers:
    """Check a square matrix of weights, and find the groups in it if it has that form."""
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"w has shape {matrix.shape}; it must be n by n. Labels go in group=.")
    links = sparse.csr_array(matrix, dtype=np.float64)
    low, high = links.data.min(initial=1.0), links.data.max(initial=1.0)
    if not (low >= 0 and np.isfinite(high)):
        raise ValueError(
            "w has negative, missing or infinite weights, so it defines no peer mean. Set them to "
            "zero or correct them; inverse distances are infinite where two points coincide."
        )
    if low == 0 or not links.has_canonical_format:
        links = links.copy()
        links.sum_duplicates()
        links.eliminate_zeros()
    if not links.nnz:
        raise ValueError("w has no links: nobody has a peer. Check how it was built.")
    if own := np.count_nonzero(links.diagonal()):
        raise ValueError(
            f"w has a nonzero diagonal in {counted(own, 'row')}: people cannot be their own "
            "peers. Remove it with libpysal.weights.fill_diagonal(w, 0) or "
            "Graph.assign_self_weight(0)."
        )
    if (codes := _group_codes(links)) is not None:
        return Peers(group=Labels.from_codes(codes, len(codes)), ids=ids)
    sums = links.sum(axis=1)
    scaled = not np.allclose(sums[sums > 0], 1)
    notes = (Note("A copy of the weights was row-standardised.", warn=False),) * scaled
    return Peers(links=row_standardised(links), ids=ids, notes=notes)


def row_standardised(links: sparse.csr_array) -> sparse.csr_array:
    """A copy whose rows sum to one, or to zero for isolates."""
    sums = np.repeat(links.sum(axis=1), np.diff(links.indptr))
    parts = links.data / sums, links.indices.copy(), links.indptr.copy()
    return sparse.csr_array(parts, shape=links.shape)


def _group_codes(links: sparse.csr_array) -> Integers | None:
    """Each row's lowest group member, if all members of a group weigh all others equally."""
    n, degree = links.shape[0], np.diff(links.indptr)
    first = np.minimum(links.indptr[:-1], links.nnz - 1)
    rows = np.arange(n, dtype=links.indices.dtype)
    codes = np.where(degree > 0, np.minimum(rows, links.indices[first]), rows)
    if not np.array_equal(np.bincount(codes, minlength=n)[codes] - 1, degree):
        return None
    if not np.array_equal(codes[links.indices], np.repeat(codes, degree)):
        return None
    level = np.repeat(links.data[first], degree)
    equal = np.array_equal(links.data, level) or np.allclose(links.data, level, 1e-12, 0)
    return codes.astype(np.intp) if equal else None


def match_rows(peers: Peers, index: pd.Index | None, n: int) -> Peers:
    """Put the weights in the order of the data, by id wherever both sides have ids."""
    if peers.n != n:
        raise ValueError(
            f"w describes {peers.n:,} people but the data have {n:,} rows. Build w from the same "
            "rows, and leave rows with missing values in the data: the fit drops them."
        )
    ids, positions = peers.ids, pd.RangeIndex(n)
    if peers.ids_implied and ids is None and index is not None and _shuffled_positions(index):
        note = Note(
            "w was built from labels without an index, so rows were matched by position. If the "
            "data have been reordered since, build w from pandas columns or pass ids=."
        )
        return replace(peers, notes=(*peers.notes, note))
    if ids is None or (peers.ids_implied and index is None):
        return peers
    rows = positions if index is None else index
    if ids.equals(rows):
        return peers
    if not (ids.is_unique and rows.is_unique):
        raise ValueError(
            "The index of the data or the ids of w repeat, so rows cannot be matched to the "
            f"weights. Use a unique index for both. {_BY_POSITION}"
        )
    found = ids.get_indexer(rows)
    unmatched = int((found < 0).sum())
    if unmatched == n:
        note = Note(
            f"The ids of w (such as {ids[0]!r}) are not in the index of the data, so rows were "
            "taken to be in the order of w.id_order. If they are not, the results are wrong: "
            f"index the data by those ids. {_BY_POSITION}"
        )
        return replace(peers, notes=(*peers.notes, note))
    if unmatched:
        raise ValueError(
            f"The ids of w and the index of the data overlap only in part: w lacks "
            f"{listed(rows[found < 0][:3].tolist())}{', ...' * (unmatched > 3)}. Index the data "
            f"by the ids of w. {_BY_POSITION}"
        )
    # Where either side is 0..n-1 in order, those may be mere positions in a reordered frame. A
    # block Graph beside its own frame is the exception: it always lists people group by group.
    by_group = peers.group and index is not None and (np.diff(peers.group.codes) >= 0).all()
    note = Note(
        "Rows were matched to w by id (0 to n-1 for data without an index), and the two orders "
        "differ. If w was built from the rows in their present order, that is wrong: keep the "
        "index that w was built with, or pass w.sparse to match by position.",
        warn=ids.equals(positions) or (rows.equals(positions) and not by_group),
    )
    return replace(peers.take(found), notes=(*peers.notes, note))


def _shuffled_positions(index: pd.Index) -> bool:
    """Whether an index holds 0..n-1 out of order, as after sorting a fresh frame."""
    if index.dtype.kind != "i" or index.is_monotonic_increasing:
        return False
    return index.min() == 0 and index.max() == len(index) - 1

"""Kernel weights for spatial HAC errors."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spreg_peer._input.frames import Table
from spreg_peer._input.matching import match_rows
from spreg_peer._input.periods import places_of
from spreg_peer._input.roster import Setting
from spreg_peer._input.weights import Peers, read_weights
from spreg_peer._messages import Message


def read_kernel(
    gwk: Any, setting: Setting, tables: dict[str, Table], match: str
) -> tuple[sparse.csr_array, tuple[Message, ...]]:
    """The kernel in the order of the data, and any doubt about that order."""
    kernel, n, period = read_weights(gwk, _as_kernel), setting.peers.n, setting.period
    assert kernel.links is not None
    if setting.person and period and kernel.n < n:
        # A place's errors may be correlated with its neighbours', and its own, in any period.
        place, notes = places_of(kernel, setting.person, match)
        return kernel.links[place][:, place], notes
    if kernel.n != n:
        raise ValueError(f"gwk describes {kernel.n:,} places but the data have {n:,} rows.")
    kernel = match_rows(
        kernel, [table.frame for table in tables.values()], setting.index, None, match
    )
    notes = tuple(
        note._replace(fact=f"For the kernel weights: {note.fact}") for note in kernel.notes
    )
    return sparse.csr_array(kernel.links), notes


def _as_kernel(matrix: Any, ids: pd.Index | None) -> Peers:
    links = sparse.csr_array(matrix, dtype=np.float64)
    if links.shape[0] == links.shape[1] and not links.diagonal().any():
        # A Graph leaves out each place's weight on itself.
        links = links + sparse.eye_array(links.shape[0], format="csr")
    within = (links.data > -1e-8) & (links.data < 1 + 1e-8)
    if links.shape[0] != links.shape[1] or not (np.allclose(links.diagonal(), 1) and within.all()):
        raise ValueError(
            "gwk must be kernel weights: from 0 to 1, and 1 on the diagonal. Build them with "
            "libpysal.weights.Kernel(points, k=15, fixed=False, diagonal=True), and do not "
            "row-standardise them."
        )
    return Peers(links=links, ids=ids)

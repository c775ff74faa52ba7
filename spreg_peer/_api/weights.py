"""`peer_weights`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spreg_peer._input.roster import read_setting
from spreg_peer._kinds import LostPeersWarning
from spreg_peer._messages import Message, counted, emit
from spreg_peer._sample.groups import crossing_notes, sort_into_cells

if TYPE_CHECKING:
    from spreg_peer._input.peer_weights import PeerWeights


def peer_weights(group: Any, urn: Any = None, ids: Any = None) -> "PeerWeights":
    """A libpysal ``W`` in which everyone's peers are the other members of their group.

    The weights are row-standardised, in the order of the data, and carry the urns. Pairs are
    listed only when asked for, so building them costs little whatever the size of the groups.

    Parameters
    ----------
    group : array-like
        Group labels. A group is an (urn, label) pair, so labels may restart in each urn.
    urn : array-like, optional
        Urn labels, or several columns of them.
    ids : array-like, optional
        A unique id for each person. The default is the pandas index, or 0 to n - 1.

    Returns
    -------
    PeerWeights
        A subclass of ``libpysal.weights.W``. People alone in a group, or without a label, are
        islands.

    Examples
    --------
    >>> from spreg_peer import peer_weights
    >>> w = peer_weights(["a", "b", "a", "b", "a"])
    >>> w[0]
    {2: 0.5, 4: 0.5}
    """
    from spreg_peer._input.peer_weights import PeerWeights

    if group is None:
        raise ValueError("peer_weights needs the group label of each person.")
    setting, _ = read_setting({}, None, group, urn)
    peers = replace(
        setting.peers, urn=None if urn is None else setting.urn, urn_name=setting.urn_name
    )
    if ids is None:
        peers = replace(peers, ids=setting.index, ids_implied=True)
    else:
        index = pd.Index(ids if hasattr(ids, "__array__") else list(ids))
        if len(index) != peers.n or not index.is_unique:
            raise ValueError(f"ids must hold {peers.n:,} different values, one for each person.")
        peers = replace(peers, ids=index)

    assert peers.group is not None
    notes = list(peers.notes)
    if lacking := np.count_nonzero((peers.group.codes < 0) | (setting.urn.codes < 0)):
        text = f"A label is missing in {counted(lacking, 'row')}; they are islands in the weights."
        notes.append(Message(LostPeersWarning, text))
    if urn is not None:
        cells = sort_into_cells(peers.group, setting.urn)
        others = "weights built without urn, which keep such groups whole"
        notes += crossing_notes(cells, peers, "split", lambda: others)
    emit(notes)
    return PeerWeights(peers)

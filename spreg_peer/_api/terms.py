"""`peer_terms`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._input.context import callers_names
from spreg_peer._input.formula import parse_terms
from spreg_peer._input.frames import as_table, select
from spreg_peer._input.roster import read_setting
from spreg_peer._input.variables import stack
from spreg_peer._messages import check_keywords, emit, keywords_of
from spreg_peer._operators.structure import Structure
from spreg_peer._results.results import check_names
from spreg_peer._terms.assemble import everyone_with_peers
from spreg_peer._terms.covariates import Covariates


def peer_terms(
    terms: str | Sequence[str],
    data: Any,
    *,
    group: Any = None,
    w: Any = None,
    urn: Any = None,
    crossing: str = "split",
    match: str = "auto",
    context: Mapping[str, Any] | None = None,
    **unknown: Any,
) -> pd.DataFrame:
    """The columns of some peer terms, for use in any other library.

    Someone's peers are all others in the group whose value of that variable is seen, whatever
    else they lack. A term with too few peers to be defined is missing.

    Parameters
    ----------
    terms : str or list of str
        The right side of a formula, such as ``"peer(a + b) + girl:peer_sd(a)"``.
    data : DataFrame
        pandas or polars.
    group, w, urn, crossing, match, context
        As for `GM_Peer.from_formula`.

    Returns
    -------
    pandas.DataFrame
        On the index of ``data``, with the names that a model would give the terms.

    Examples
    --------
    >>> import pandas as pd
    >>> from spreg_peer import peer_terms
    >>> data = pd.DataFrame({"room": [1, 1, 1, 2, 2], "x": [1, 2, 6, 3, 5]})
    >>> peer_terms("peer(x) + peer_max(x)", data, group="room")
       W_x  peer_max(x)
    0  4.0          6.0
    1  3.5          6.0
    2  1.5          2.0
    3  5.0          5.0
    4  3.0          3.0
    """
    check_keywords(unknown, keywords_of(peer_terms))
    written = parse_terms(terms if isinstance(terms, str) else " + ".join(terms))
    table = as_table(data, "data")
    x = Covariates(written, table.frame, callers_names(context), shared_peers=False)
    setting, _ = read_setting(
        {"data": table}, w, select(table, group), select(table, urn), match=match
    )
    sample = everyone_with_peers(setting, crossing)
    rows = sample.layout.rows
    people = x.people(Structure(sample.layout).whole, rows)
    found = x.terms(rows, people)
    check_names(found)
    columns = []
    for term in found:
        if term.uses_peers:
            columns.append((term.name, np.full(setting.peers.n, np.nan)))
            columns[-1][1][rows] = people.value(term)
        else:
            columns.append((term.name, x.reader.value(term)))
    left_out = (note._replace(fact=_as_missing(note.fact)) for note in sample.notes)
    emit([*x.notes, *left_out])
    values = stack(columns, setting.peers.n)[0]
    return pd.DataFrame(values, table.frame.index, [name for name, _ in columns])


def _as_missing(text: str) -> str:
    """A note of the sample rules, for a call that drops no rows."""
    return text.replace("Dropped ", "Peer terms are missing for ", 1)

"""The sample rules for people in groups."""

from typing import NamedTuple

import numpy as np

from spreg_peer._input.labels import Labels
from spreg_peer._messages import Note, counted
from spreg_peer._sample.sample import Layout, Ledger, Rules, run_starts
from spreg_peer._types import Integers, Mask

# With fewer urns, labels that restart cannot be told from groups that span all urns.
_FEWEST_URNS_TO_RESTART = 3


class Cells(NamedTuple):
    """Rows sorted into (urn, group label) pairs, with each pair's size, urn and label."""

    rows: Integers
    sizes: Integers
    urn: Integers
    label: Integers

    def keep(self, wanted: Mask) -> "Cells":
        if wanted.all():
            return self
        rows = self.rows[np.repeat(wanted, self.sizes)]
        return Cells(rows, self.sizes[wanted], self.urn[wanted], self.label[wanted])


def sort_into_cells(group: Labels, urn: Labels, usable: Mask | None) -> Cells:
    """Sort the usable rows by urn and label."""
    n = len(group.codes)
    label_bits, row_bits = len(group.names).bit_length(), n.bit_length()
    keys = urn.codes << label_bits
    keys |= group.codes
    rows = np.arange(n)
    if usable is not None:
        keys, rows = keys[usable], rows[usable]
    if len(urn.names).bit_length() + label_bits + row_bits <= 64:
        # Sorting keys with the row number packed in is several times faster than argsort.
        packed = keys.view(np.uint64)
        packed <<= np.uint64(row_bits)
        packed |= rows.view(np.uint64)
        packed.sort()
        np.bitwise_and(keys, (1 << row_bits) - 1, out=rows)
        packed >>= np.uint64(row_bits)
    else:
        order = np.argsort(keys, kind="stable")
        keys, rows = keys[order], rows[order]
    starts = run_starts(keys)
    first = keys[starts]
    sizes = np.diff(starts, append=len(keys))
    return Cells(rows, sizes, first >> label_bits, first & ((1 << label_bits) - 1))


def report_crossing(cells: Cells, labelled: bool, crossing: str, ledger: Ledger) -> Mask:
    """Which cells share their label with a cell of another urn. Says what becomes of them."""
    urns_of_label = np.bincount(cells.label)
    count = np.count_nonzero(urns_of_label > 1)
    if not count:
        return np.zeros(len(cells.label), dtype=bool)
    shared = urns_of_label[cells.label] > 1
    n_urns = len(run_starts(cells.urn))
    restart = (
        labelled
        and urns_of_label.max() == n_urns >= _FEWEST_URNS_TO_RESTART
        and (shared & (cells.sizes > 1)).mean() > 0.5
    )
    groups = counted(count, "group")
    if restart and crossing == "split":
        note = Note("Group labels restart in each urn, so groups were split by urn.", warn=False)
    elif restart:
        note = Note(
            f'Group labels seem to restart in each urn, but crossing="{crossing}" reads a label '
            'as one group across urns. If they do restart, use crossing="split".'
        )
    elif crossing == "split":
        note = Note(
            f"Split {groups} with members in several urns, one part per urn. That is right if "
            'labels restart in each urn; otherwise consider crossing="drop" or crossing="keep".'
        )
    elif crossing == "keep":
        note = Note(f"Kept the links of {groups} with members in several urns.", warn=False)
    else:
        return shared
    ledger.notes.append(note)
    return shared


def broken_rows(group: Labels, urn: Labels, usable: Mask, by_label: bool) -> tuple[Mask, Integers]:
    """The usable rows whose group lost a member, and a code for every row's group."""
    codes = group.codes if by_label else group.cross(urn).codes
    # The spare last slot takes the code -1.
    lost = np.zeros(codes.max() + 2, dtype=bool)
    lost[codes[~usable]] = True
    broken = lost[codes]
    unplaced = (urn.codes < 0) & (group.codes >= 0)
    if not by_label and unplaced.any():
        # Someone without an urn belongs to the group of that label, if there is only one.
        cells = sort_into_cells(group, urn, codes >= 0)
        single = np.bincount(cells.label, minlength=len(group.names)) == 1
        broken |= np.isin(group.codes, group.codes[unplaced]) & single[group.codes]
    return broken & usable, codes


def group_layout(
    group: Labels, urn: Labels, labelled: bool, usable: Mask | None, rules: Rules, ledger: Ledger
) -> Layout:
    """Apply the crossing rule, then drop groups of one and urns with one group."""
    cells = sort_into_cells(group, urn, usable)
    shared = report_crossing(cells, labelled, rules.crossing, ledger)
    if rules.crossing == "drop" and shared.any():
        groups = counted(len(np.unique(cells.label[shared])), "group")
        text = f"in {groups} with members in several urns."
        ledger.drop("group crosses urns", cells.sizes[shared].sum(), text)
        cells = cells.keep(~shared)
    linked = shared if rules.crossing == "keep" else np.zeros(len(cells.sizes), dtype=bool)

    alone = (cells.sizes == 1) & ~linked
    ledger.drop("group of one", alone.sum(), "in groups of one (singletons), who have no peers.")
    cells, linked = cells.keep(~alone), linked[~alone]

    if not rules.keep_lone_groups:
        # A linked cell stays: dropping it would take peers from people in other urns.
        lone = (np.bincount(cells.urn)[cells.urn] == 1) & ~linked
        text = f"in {counted(lone.sum(), 'urn')} with only one group."
        ledger.drop("urn with one group", cells.sizes[lone].sum(), text)
        cells, linked = cells.keep(~lone), linked[~lone]
    if not len(cells.rows):
        raise ledger.nothing_left()

    starts = run_starts(cells.urn)
    urns = cells.rows, np.add.reduceat(cells.sizes, starts), cells.urn[starts]
    if not linked.any():
        return Layout(*urns, cells.sizes)
    codes = np.repeat(np.unique(cells.label, return_inverse=True)[1], cells.sizes)
    return Layout(*urns, np.bincount(codes), codes)

"""The cleaned sample, and the account of what was dropped to get it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from spreg_peer._messages import Note, counted
from spreg_peer._stored.plain import record
from spreg_peer._types import Integers, Mask, Matrix, Vector


@record("rules")
@dataclass(frozen=True)
class Rules:
    """Who stays in the sample (docs/data.md)."""

    missing: str = "drop-rows"
    crossing: str = "split"
    # Estimation learns nothing from an urn with one group; prediction still covers it.
    keep_lone_groups: bool = False
    # Losing a peer biases a peer effect, but not a test that there is none.
    warn_broken: bool = True
    # Where people are named: whether one twice in an urn is an error, and whether a grouping
    # that repeats another leaves.
    once_per_urn: bool = False
    count_once: bool = False
    # Whether an isolate's peer means count as zero. Otherwise they are missing.
    zero_for_isolates: bool = True


@record("layout")
@dataclass(frozen=True)
class Layout:
    """The people who stay, sorted by urn, and by group too where groups lie within urns."""

    rows: Integers  # (n,) each person's row in the input
    urn_sizes: Integers  # (R,)
    urn_codes: Integers  # (R,) each urn's code among the labels
    group_sizes: Integers | None = None  # (G,), or None for a network
    crossing_groups: Integers | None = None  # (n,) group codes, only if groups cross urns
    links: sparse.csr_array | None = None

    @property
    def nested(self) -> bool:
        """Whether this is the paper's set-up: groups, each within one urn."""
        return self.links is None and self.crossing_groups is None

    def urn_of_each_row(self) -> Integers:
        return np.repeat(np.arange(len(self.urn_sizes)), self.urn_sizes)


@record("sample")
@dataclass(frozen=True)
class Sample:
    """A layout with its variables. Under ``missing="keep"`` outcomes may be NaN."""

    layout: Layout
    values: Matrix  # (n, 1 + k), the outcome first
    seen: Mask | None = None  # (n,) whose outcome is known, or None for everyone
    dropped: dict[str, int] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    person: Integers | None = None  # (n,) codes among the setting's labels
    absorbed: tuple[Integers, ...] = ()  # (n,) such codes for each further fixed effect
    # (1 + k,) each variable's relative rounding error, if any came in less than double precision.
    rounding: Vector | None = None


@dataclass
class Ledger:
    """Counts the rows dropped for each reason, with one note per reason."""

    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    # Whether another value of an option would leave a sample to work with.
    would_work: Callable[[str, str], bool] = field(default=lambda option, value: False)

    def drop(self, reason: str, rows: int | np.integer, text: str) -> None:
        if rows:
            self.dropped[reason] = int(rows)
            self.notes.append(Note(f"Dropped {counted(rows, 'row')} {text}"))

    def advice(self, option: str, *values: str) -> str:
        """Those of an option's values that would work, as text; empty if none would."""
        return " or ".join(f'{option}="{v}"' for v in values if self.would_work(option, v))


def run_starts(values: NDArray[Any]) -> Integers:
    """Where each run of equal values begins."""
    change = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=change[1:])
    return np.flatnonzero(change)

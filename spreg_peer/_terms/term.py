"""The three kinds of regressor: a column, a statistic over peers, and a product."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Protocol

import numpy as np

from spreg_peer._operators.peer_statistics import STATISTICS, peer_statistic
from spreg_peer._operators.structure import Weights
from spreg_peer._stored.plain import record
from spreg_peer._types import Vector

# The entry of a source's state that lists its categories in the whole of the data.
ALL_LEVELS = "all levels"
TIMES = " \N{MULTIPLICATION SIGN} "


class People(Protocol):
    """Whom terms are computed for."""

    @property
    def peers(self) -> Weights: ...

    @property
    def isolates(self) -> float:
        """The peer mean, or sum, of someone who has no peers at all."""

    def value(self, term: "Term") -> Vector: ...

    def read(self, column: "Column") -> Vector: ...


class Term(ABC):
    """A regressor. ``people.value(term)`` computes it, once."""

    @property
    @abstractmethod
    def parts(self) -> tuple["Term", ...]: ...

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def label(self, labels: Mapping[str, str]) -> str:
        """The name for a table, from the user's names for variables or for whole terms."""

    @abstractmethod
    def compute(self, people: People) -> Vector: ...

    @property
    @abstractmethod
    def key(self) -> str:
        """Equal for two terms only if their values are, whatever the columns are called."""

    def walk(self) -> Iterator["Term"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def uses_peers(self) -> bool:
        return any(isinstance(term, Peer) for term in self.walk())

    def rests_on_peers(self, outcome: "Term") -> bool:
        """Whether it uses the peers' values of all the columns behind ``outcome``."""
        peers = (part for part in self.walk() if isinstance(part, Peer))
        return bool(outcome.reads) and any(part.reads >= outcome.reads for part in peers)

    def own_parts(self) -> Iterator["Term"]:
        """The largest parts that do not depend on who one's peers are."""
        if not self.uses_peers:
            yield self
            return
        for part in self.parts:
            yield from part.own_parts()

    def spellings(self) -> list[str]:
        """How a formula may write it."""
        return [self.name]

    def as_power(self) -> tuple["Term", int]:
        """This term as ``W^power`` times another, with the power as high as it goes."""
        return self, 0

    @property
    def is_linear(self) -> bool:
        """Whether it is a power of W, perhaps zero, times something of one's own."""
        return not self.as_power()[0].uses_peers

    @property
    def reads(self) -> set[str]:
        """The columns of the data that it rests on."""
        columns = (term for term in self.walk() if isinstance(term, Column))
        return {name for column in columns for name in column.source.reads}


@record("source")
@dataclass(frozen=True, eq=False)
class Source:
    """A column of the data, or code; with what its transforms learnt, and the peer terms in it."""

    name: str
    code: str | None = None
    reads: tuple[str, ...] = ()
    state: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Term] = field(default_factory=dict)
    # False in pickles of formats 1 and 2, whose code keeps the meaning that it had.
    current: bool = False


@record("column")
@dataclass(frozen=True, eq=False)
class Column(Term):
    """One column of a source: its ``ending``, or the value of each of its ``levels``."""

    source: Source
    ending: str = ""
    levels: Any = None
    coding: dict[int, float] | None = None

    @classmethod
    def named(cls, name: str) -> "Column":
        return cls(Source(name, reads=(name,)))

    @property
    def parts(self) -> tuple[Term, ...]:
        return tuple(self.source.inputs.values())

    @property
    def name(self) -> str:
        return self.source.name + self.ending

    @property
    def key(self) -> str:
        return repr(self.name if self.levels is None else (self.name, len(self.levels)))

    def label(self, labels: Mapping[str, str]) -> str:
        if self.name in labels:
            return labels[self.name]
        bare = re.sub(r"^C\(`?([^`,()]*)`?(,.*)?\)$", r"\1", self.source.name)
        known = labels.get(self.source.name, labels.get(bare))
        return self.name if known is None else known + self.ending.replace("[T.", "[")

    def compute(self, people: People) -> Vector:
        return people.read(self)


@record("peer")
@dataclass(frozen=True, eq=False)
class Peer(Term):
    """The peers' mean of a term, or another statistic with its argument ``q``."""

    of: Term
    statistic: str = "mean"
    q: float | None = None

    @property
    def parts(self) -> tuple[Term, ...]:
        return (self.of,)

    def as_power(self) -> tuple[Term, int]:
        if self.statistic != "mean":
            return self, 0
        base, power = self.of.as_power()
        return base, power + 1

    def spellings(self) -> list[str]:
        if self.statistic != "mean":
            return [self.name]
        return [f"peer({inside})" for inside in self.of.spellings()]

    def _written(self, inside: str) -> str:
        if power := self.as_power()[1]:
            return f"W{power if power > 1 else ''}_{inside}"
        return f"peer_{self.statistic}({inside}{'' if self.q is None else f', {self.q:.15g}'})"

    @property
    def _inside(self) -> Term:
        return self.as_power()[0] if self.statistic == "mean" else self.of

    @property
    def name(self) -> str:
        inside = self._inside
        # W_a:W_b is a product of two means; this is the mean of a product.
        bracketed = self.statistic == "mean" and isinstance(inside, Product) and inside.uses_peers
        return self._written(f"({inside.name})" if bracketed else inside.name)

    @property
    def key(self) -> str:
        return f"{self.statistic} {self.q}({self.of.key})"

    def label(self, labels: Mapping[str, str]) -> str:
        if self.name in labels:
            return labels[self.name]
        inside = self._inside
        text, labelled = inside.label(labels), inside.label(labels) != inside.label({})
        if isinstance(inside, Product) and (labelled or self.statistic == "mean"):
            text = f"({text})"
        if not labelled:
            return self._written(text)
        if power := self.as_power()[1]:
            return f"Peer {text}" + f" (order {power})" * (power > 1)
        return f"Peer {STATISTICS[self.statistic].label.format(q=self.q)} of {text}"

    def compute(self, people: People) -> Vector:
        values = peer_statistic(people.peers, people.value(self.of), self.statistic, self.q)
        zero_alone = self.statistic == "mean" or STATISTICS[self.statistic].zero_alone
        if zero_alone and not np.isnan(people.isolates):
            values[people.peers.degree == 0] = people.isolates
        return values


@record("product")
@dataclass(frozen=True, eq=False)
class Product(Term):
    """An interaction. Own factors come first, so ``girl:W_x`` cannot be ``W_girl:x``."""

    factors: tuple[Term, ...]
    scale: float = 1.0

    @staticmethod
    def of(factors: list[Term], scale: float = 1.0) -> Term:
        if len(factors) == 1 and scale == 1:
            return factors[0]
        return Product(tuple(sorted(factors, key=lambda term: term.uses_peers)), scale)

    @property
    def parts(self) -> tuple[Term, ...]:
        return self.factors

    @property
    def name(self) -> str:
        return ":".join(map(_factor_name, self.factors))

    @property
    def key(self) -> str:
        return f"{self.scale}({' '.join(factor.key for factor in self.factors)})"

    def spellings(self) -> list[str]:
        texts = [factor.spellings()[0] for factor in self.factors]
        return [":".join(texts), ":".join(reversed(texts))]

    def label(self, labels: Mapping[str, str]) -> str:
        if self.name in labels:
            return labels[self.name]
        return TIMES.join(factor.label(labels) for factor in self.factors)

    def compute(self, people: People) -> Vector:
        return self.scale * reduce(np.multiply, map(people.value, self.factors))


def _factor_name(term: Term) -> str:
    """A factor's name, with the mean of a product in brackets."""
    base, power = term.as_power()
    if power and isinstance(base, Product) and not base.uses_peers:
        return f"{term.name.removesuffix(base.name)}({base.name})"
    return term.name

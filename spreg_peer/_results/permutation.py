"""The permutation test of a fitted `OLS_Peer`: which terms, who swaps with whom, and the draws."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spreg_peer._assignment.composition import Lottery, ReshuffledWald
from spreg_peer._assignment.reshuffle import step_down, upper_tail
from spreg_peer._assignment.trait import Resampling
from spreg_peer._estimators.least_squares import FEW_CLUSTERS
from spreg_peer._input.formula import Monomial, PeerCall, parse_terms
from spreg_peer._input.frames import name_of
from spreg_peer._input.labels import code_labels
from spreg_peer._messages import Note, Undefined, listed, suggestion
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.structure import Weights
from spreg_peer._results.held_columns import ELSEWHERE, held_columns, stale_notes, varies_within
from spreg_peer._results.ols_fit import OlsResults
from spreg_peer._sample.sample import Layout
from spreg_peer._seeds import entropy_of
from spreg_peer._terms.people import People
from spreg_peer._terms.term import Column, Peer, Product, Term
from spreg_peer._types import Integers, Vector


class Draws(NamedTuple):
    """The observed statistic, then its value in each reshuffle."""

    values: Vector
    terms: list[str]
    strata: str | None
    notes: list[Note]


def reshuffled(
    results: OlsResults, names: str | Sequence[str] | None, strata: Any, resampling: Resampling
) -> Draws:
    values, terms, peers = results.values, results.terms, results.structure.whole
    tested = _tested(results, names)
    lottery, name, notes = _lottery(results, strata)
    notes += _held_column_notes(results, lottery.pool_of_each_row)
    moving = [j for j, term in enumerate(terms) if term.uses_peers]
    if len(tested) < len(moving):
        text = "The other peer terms change too, so the test is approximate if they matter."
        notes.append(Note(text, warn=False))
    own, mixed = results.variables.own(results.sample.values), results.variables.mixed
    frame, local = pd.DataFrame() if mixed is None else mixed, results.recipe.context.resolved()

    def recompute(others: Weights) -> list[Vector]:
        copies = others.n // peers.n
        people = People(others, lambda term: np.tile(own[term.key], copies), frame, local)
        return [people.value(terms[j]) for j in moving]

    # Code around a peer term may use the whole column, so it must see one draw at a time.
    coded = any(isinstance(part, Column) and part.parts for term in terms for part in term.walk())
    if coded and (lost := results.recipe.context.lost):
        raise ValueError(
            f"The formula uses {listed(lost)}, which could not be stored with this model. Fit it "
            "again to recompute its peer terms."
        )
    assert results.regression is not None
    wald = ReshuffledWald(
        results.regression,
        peers,
        values,
        [j + 1 for j in moving],
        [j + 1 for j in tested],
        recompute,
    )
    draws = wald.draws(lottery, resampling, one_by_one=coded)
    if resampling.draws >= 20 and np.allclose(draws, draws[0], rtol=1e-7):
        raise Undefined(
            "No reshuffle changes the statistic, so there is nothing to permute. If strata= holds "
            "the trait of the peer terms fixed, use coarser strata."
        )
    if (typical := np.median(draws[1:])) > 3 * len(tested) and resampling.draws >= 20:
        text = (
            f"The statistic stays large in reshuffles (median {typical:.1f}), so part of it is not "
            "due to the groups. An interaction also picks up own effects that differ between urns."
        )
        notes.append(Note(text, warn=False))
    if results.n_urns >= FEW_CLUSTERS and results.n_urns < results.n_clusters < 3 * results.n_urns:
        text = (
            "With fewer than three clusters an urn, the test rejects somewhat too often if groups "
            'share a shock. A fit with cluster="urn" holds its size better.'
        )
        notes.append(Note(text, warn=False))
    return Draws(draws, [results.name_z[j] for j in tested], name, notes)


def family_table(
    models: Mapping[str, Any],
    names: str | Sequence[str] | None,
    strata: Any,
    resampling: Resampling,
) -> tuple[pd.DataFrame, list[Note]]:
    """Each outcome's test on the same reshuffles, with p-values adjusted for their number."""
    first, *others = models.values()
    if not all(isinstance(results, OlsResults) for results in models.values()):
        raise TypeError("The permutation test is for OLS_Peer. For GM_Peer, use score_test.")
    if not all(_same_roster(first.sample.layout, other.sample.layout) for other in others):
        raise ValueError(
            "The models have different people or groups, so they cannot share reshuffles. Fit "
            "them in one formula, as in 'math + read ~ peer(girl)'."
        )
    if not isinstance(resampling.seed, numbers.Integral):
        resampling = replace(resampling, seed=entropy_of(resampling.seed))
    found = [reshuffled(results, names, strata, resampling) for results in models.values()]
    values = np.column_stack([draws.values for draws in found])
    # An outcome may have lost a term, and statistics of unequal degrees of freedom must compare.
    counts = np.array([len(draws.terms) for draws in found])
    size = ((values / counts) ** (1 / 3) - 1 + 2 / (9 * counts)) * np.sqrt(4.5 * counts)
    table = {
        "statistic": values[0],
        "pvalue": upper_tail(values),
        "pvalue_adjusted": step_down(size),
    }
    index = pd.Index(models, name="outcome")
    return pd.DataFrame(table, index), [note for draws in found for note in draws.notes]


def _same_roster(a: Layout, b: Layout) -> bool:
    parts = ("rows", "urn_sizes", "group_sizes")
    return all(np.array_equal(getattr(a, part), getattr(b, part)) for part in parts)


def _tested(results: OlsResults, names: str | Sequence[str] | None) -> list[int]:
    moving = [j for j, term in enumerate(results.terms) if term.uses_peers]
    if not moving:
        raise ValueError(f"The model has no peer terms to test. {ELSEWHERE}")
    if names is None:
        return moving
    positions, tested = results.positions, []
    for name in [names] if isinstance(names, str) else names:
        found = [positions[name]] if name in positions else _written_as(name, results.terms)
        if not found:
            raise ValueError(f"The model has no term {name!r}. {suggestion(name, positions)}")
        if not set(found) <= set(moving):
            raise ValueError(
                f"{name!r} is not a peer term, so reshuffling leaves it as it is. {ELSEWHERE}"
            )
        tested += found
    if not tested:
        raise ValueError("terms is empty. Leave it out to test all peer terms.")
    return sorted(set(tested))


def _written_as(text: str, terms: list[Term]) -> list[int]:
    """The columns of the terms in a piece of formula, such as every share of ``peer(C(kind))``."""

    def shape(part: Any) -> Any:
        if isinstance(part, Peer | PeerCall):
            return part.statistic, part.q, shape(part.of)
        if isinstance(part, Product | Monomial):
            factors = frozenset(map(shape, part.factors))
            return factors if len(factors) > 1 else next(iter(factors))
        return part.source.name if isinstance(part, Column) else part.name

    try:
        wanted = set(map(shape, parse_terms(text).monomials))
    except ValueError:
        return []
    found = {j: shape(term) for j, term in enumerate(terms) if shape(term) in wanted}
    return [*found] if wanted <= {*found.values()} else []


def _lottery(results: OlsResults, strata: Any) -> tuple[Lottery, str | None, list[Note]]:
    peers, person = results.structure.whole, results.sample.person
    cell, name, notes = peers.urns.codes, None, []
    if strata is not None:
        table = results.on_roster(strata, "strata")
        labels = code_labels(table.frame, "strata")
        name, notes = name_of(table) or "the labels given", list(labels.notes)
        if (labels.codes < 0).any():
            notes.append(Note(f"Rows without a stratum ({name}) form their own in each urn."))
        cell = _crossed(cell, labels.codes)
    if results.repeats is None or person is None:
        lottery = Lottery(cell)
    else:
        source, rank = results.repeats
        # A person's second draw in one urn swaps with other second draws, not with their first.
        turn = _turns(np.where(person < 0, -1, _crossed(cell, person)), source, rank)
        repeated = (source != np.arange(len(source))).any()
        lottery = Lottery(_crossed(cell, turn), source if repeated else None, rank)
        if repeated:
            notes.append(
                Note("Where a grouping repeats, a person's rows move together.", warn=False)
            )
        if np.mean(turn > 0) > 0.05:
            text = (
                "People are in several groups of one urn. If groups were drawn anew in each "
                "period, add the period to the urn or to strata=."
            )
            notes.append(Note(text))
    pools = lottery.pool_of_each_row
    if isinstance(peers, Groups):
        movable = pools.spread(pools.sum(varies_within(peers.groups.codes, pools))) > 0
    else:
        movable = pools.size_of_each_row > 1
    if not movable.any():
        where = "urn" if name is None else f"urn and stratum of {name}"
        raise Undefined(
            f"There is nothing to permute: no {where} has people from two groups. "
            + ("Check the urn." if name is None else "Use coarser strata.")
        )
    if movable.mean() < 0.5:
        text = (
            f"Only {movable.mean():.0%} of the rows can change groups: the test has little power."
        )
        notes.append(Note(text))
    return lottery, name, notes


def _crossed(a: Integers, b: Integers) -> Integers:
    return np.unique(a * (b.max() + 2) + b + 1, return_inverse=True)[1]


def _turns(owner: Integers, source: Integers, rank: Integers) -> Integers:
    """For each row, how many other draws its ``owner`` had before that of its ``source``."""
    own = np.flatnonzero((source == np.arange(len(source))) & (owner >= 0))
    own = own[np.lexsort((rank[own], owner[own]))]
    turn = np.zeros_like(source)
    turn[own] = np.arange(len(own)) - np.searchsorted(owner[own], owner[own])
    return turn[source]


def _held_column_notes(results: OlsResults, pools: Partition) -> list[Note]:
    held = held_columns(results, pools)
    if held.peer_means:
        raise ValueError(f"{held.peer_means[0]!r} is a peer mean. {ELSEWHERE}")
    text = (
        f"{listed(held.shared)} describes whole groups, but stays with each person in a reshuffle. "
        "To form new groups only among people who share it, pass it as strata=."
    )
    return [Note(text, warn=False)] * bool(held.shared) + stale_notes(held.suspect)

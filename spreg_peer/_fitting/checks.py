"""What can be wrong with a regression on peer terms, though it runs."""

import numpy as np
import pandas as pd

from spreg_peer._estimators.covariances import Inference, StandardErrors
from spreg_peer._estimators.regression import Roles, Within
from spreg_peer._kinds import BiasWarning, InferenceWarning
from spreg_peer._messages import Message, listed
from spreg_peer._operators.fixed_effects import FixedEffects, lies_within
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.projection import orthonormal
from spreg_peer._operators.structure import Weights
from spreg_peer._results.held_columns import peer_means_of
from spreg_peer._results.recentring import Design
from spreg_peer._spelling import command, method, option
from spreg_peer._terms.recipe import Variables
from spreg_peer._terms.term import Column, Peer, Term
from spreg_peer._types import Integers, Mask, Vector

_FEW_DF = 4
_MOST_LEFT = 0.25


def exclusion_notes(
    variables: Variables,
    design: Design,
    roles: Roles,
    within: Within,
    peers: Weights,
    recentred: bool,
) -> list[Message]:
    """Warnings of exclusion bias: from the peers' outcome, or a trait without one's own."""
    values, used, outcome = design.values, design.used, variables.terms[0]
    own = variables.own(values)
    same = peer_means_of(values[:, 0], peers, values, used)

    some = np.flatnonzero(used)[:: np.count_nonzero(used) // 2_000 + 1]

    def brought(term: Term, rows: Mask | Integers) -> list[Vector]:
        return [_where_counted(trait, peer, own)[rows] for peer, trait in _peers_traits([term])]

    def of_the_outcome(term: Term) -> bool:
        """Whether it rests on the outcome, in whatever units, of people in the regression."""
        if term.rests_on_peers(outcome):
            traits = brought(term, used)
            return any(not np.isnan(trait).all() for trait in traits) or not traits
        return any(_rescales(trait, values[some, 0]) for trait in brought(term, some))

    found = [
        term
        for j, term in enumerate(variables.terms)
        if j not in roles.endogenous and (same[j] or of_the_outcome(term))
    ]
    text = (
        f"{listed(term.name for term in found)} rests on the peers' {outcome.name}. OLS of a "
        "variable on its own peer mean suffers from exclusion bias, and for an outcome from "
        "reflection too: it is wrong even under random assignment."
    )
    advice = (
        f"To test whether assignment was random, use {command('assignment_test')}; for the effect "
        f"of peers' outcomes, use {command('GM_Peer')} or {command('TSLS_Peer')}."
    )
    notes = [Message(BiasWarning, text, advice)] * bool(found)
    # Nobody can add the outcome as a regressor, and a control stands in for one's own trait.
    others = [term for term in design.terms.values() if not (term.uses_peers and term in found)]
    return notes if recentred else notes + _own_trait_notes(others, own, used, within, roles)


def _rescales(trait: Vector, outcome: Vector) -> bool:
    pairs = np.array([trait, outcome])[:, ~np.isnan(trait)]
    if pairs.shape[1] < 10 or not np.ptp(pairs, axis=1).all():
        return False
    # Ranks, so that a percentile or a logarithm counts too.
    ranks = pd.DataFrame(pairs.T).rank().to_numpy()
    return bool(abs(np.corrcoef(ranks.T)[0, 1]) > 0.995)


def _where_counted(trait: Term, peer: Peer, own: dict[str, Vector]) -> Vector:
    """A trait, for those who count as peers."""
    return (
        np.where(own[peer.where.key] == 1, own[trait.key], np.nan) if peer.where else own[trait.key]
    )


def _peers_traits(terms: list[Term]) -> list[tuple[Peer, Term]]:
    """What the peers bring to some terms."""
    peers = (part for term in terms for part in term.present() if isinstance(part, Peer))
    return [(part, trait) for part in peers for trait in part.of.own_parts()]


def _own_trait_notes(
    terms: list[Term], own: dict[str, Vector], used: Mask, within: Within, roles: Roles
) -> list[Message]:
    """A warning if the peers' value of a trait enters, and nothing holds one's own fixed."""
    plain = [term for term in terms if isinstance(term, Column) and not term.uses_peers]
    keys, read = {term.key for term in plain}, set().union(*(term.reads for term in plain))

    def is_free(peer: Peer, trait: Term) -> bool:
        # One's own x serves for any function of it. A function of x must stand in for most of x.
        if trait.key in keys or (trait.reads <= read and trait.name not in read):
            return False
        left = _share_left(
            _where_counted(trait, peer, own)[used], within, [*roles.exogenous, *roles.instruments]
        )
        return left > (_MOST_LEFT if trait.reads <= read else 1e-9)

    free = listed({trait.name: 0 for peer, trait in _peers_traits(terms) if is_free(peer, trait)})
    text = (
        f"The peers' {free} enters{' as an instrument or a regressor' * bool(roles.instruments)}, "
        "but one's own is neither in the model nor absorbed. Within an urn the two are negatively "
        "related, since nobody is their own peer, so the peer coefficient takes on exclusion bias."
    )
    return [Message(BiasWarning, text, f"Add {free} as a regressor.")] * bool(free)


def _share_left(trait: Vector, within: Within, columns: list[int]) -> float:
    """The share of a trait's variance, where it is seen, that the model's parts leave over."""
    seen = ~np.isnan(trait)
    if not seen.any() or not np.ptp(trait[seen]):
        return 0.0
    trait, basis = (
        trait[seen] - trait[seen].mean(),
        orthonormal(within.columns.take(columns, axis=1))[0],
    )
    if seen.all():
        left = within.absorb(trait[:, None])[0]
        left -= basis @ (basis.T @ left)
    else:
        urns, further = within.effects.urns, [codes[seen] for codes in within.effects.further]
        effects = FixedEffects(urns.restrict(seen), further, largest_first=True)
        basis = basis if within.scale is None else basis / within.scale[:, None]
        left, basis = effects.absorb(trait), effects.absorb(basis[seen])
        left = left - basis @ np.linalg.lstsq(basis, left, rcond=1e-8)[0]
    return float(np.sum(left**2) / (trait @ trait))


def absorbed_group_notes(
    terms: list[Term], groups: Partition | None, effects: FixedEffects
) -> list[Message]:
    """A warning if groups have effects of their own, beside a peer term that stands alone."""
    alone = [term.name for term in terms if isinstance(term, Peer)]
    if not alone or groups is None:
        return []
    levels = [effects.urns, *map(Partition.from_codes, effects.further)]
    text = (
        f"The fixed effects absorb the groups. Within a group {listed(alone)} varies only with "
        "one's own trait, so random assignment says nothing of its effect."
    )
    advice = "Use an urn, and fixed effects, that hold several groups."
    return [Message(BiasWarning, text, advice)] * any(lies_within(each, groups) for each in levels)


def _few_in_each_urn(clusters: Partition, urns: Partition) -> bool:
    """Whether the clusters divide the urns, into fewer than four parts on average."""
    if clusters.count >= 4 * urns.count:
        return False
    return (
        urns.count < len(np.unique(urns.codes * clusters.count + clusters.codes)) < 4 * urns.count
    )


def inference_notes(terms: list[Term], errors: StandardErrors, model: Inference) -> list[Message]:
    notes, kind = [], model.kind
    if understated := [terms[j].name for j in errors.understated if j < len(terms)]:
        text = (
            f"The standard errors of {listed(understated, 30)} are too small: they rest on a "
            f"single "
            f"{model.unit}, whose {'shock' if kind.clustered else 'variance'} cannot be estimated."
        )
        notes.append(Message(InferenceWarning, text))
    urns, (clusters, *second) = model.fit.effects.urns, model.dependence.ways
    if kind.clustered and not (kind.fallback or second) and _few_in_each_urn(clusters, urns):
        text = (
            f"With fewer than four clusters per urn, {kind.name} standard errors are too small, "
            "because demeaning ties the clusters of an urn together."
        )
        notes.append(Message(InferenceWarning, text, f"Use {option('vcov', 'CR2')}."))
    if few := {term.name: df for term, df in zip(terms, errors.df, strict=False) if df < _FEW_DF}:
        text = (
            f"The tests of {listed(few)} have fewer than {_FEW_DF} degrees of freedom"
            + f", from {model.n_clusters} clusters" * kind.clustered
            + ", so their standard errors and p-values are rough."
        )
        advice = f"For peer terms, compare {method('permutation_test')}."
        grave = kind.satterthwaite and (min(few.values()) < 2 or clusters.count < 10)
        notes.append(Message(InferenceWarning, text, advice, warn=bool(grave)))
    if kind.satterthwaite and model.fit.scale is not None:
        text = (
            "CR2 takes the weights for inverse variances. If they are sampling weights, its "
            "correction and degrees of freedom are approximate."
        )
        notes.append(Message(InferenceWarning, text, warn=False))
    return notes

"""What can be wrong with a regression on peer terms, though it runs."""

import numpy as np

from spreg_peer._estimators.ols import Clustered, LeastSquares, OLSEstimate
from spreg_peer._messages import Note, listed
from spreg_peer._operators.fixed_effects import FixedEffects, lies_within
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.peer_statistics import peer_statistic
from spreg_peer._operators.structure import Weights
from spreg_peer._terms.recipe import Variables
from spreg_peer._terms.term import Column, Peer, Term
from spreg_peer._types import Mask, Matrix, Vector

_FEW_DF = 4
_MOST_LEFT = 0.25


def peer_means_of(variable: Vector, peers: Weights, columns: Matrix, used: Mask) -> Mask:
    """Which columns are the peer mean of a variable, whatever they are called."""
    rows = np.flatnonzero(used)[:: max(np.count_nonzero(used) // 1_000, 1)]
    mean = peer_statistic(peers, variable, "mean")[rows]
    known = ~np.isnan(mean)
    if known.sum() < 3 or np.allclose(mean[known], variable[rows[known]]):
        return np.zeros(columns.shape[1], dtype=bool)
    gap = np.abs(columns[rows[known]] - mean[known, None])
    return np.asarray(gap.max(axis=0) < 1e-4 * np.ptp(mean[known]))


def exclusion_notes(
    variables: Variables,
    values: Matrix,
    kept: list[Term],
    peers: Weights,
    used: Mask,
    fit: LeastSquares,
) -> list[Note]:
    """Warnings of exclusion bias: from the peers' outcome, or a trait without one's own."""
    outcome, same = variables.terms[0], peer_means_of(values[:, 0], peers, values, used)
    found = [
        term
        for term, is_mean in zip(variables.terms, same, strict=True)
        if is_mean or term.rests_on_peers(outcome)
    ]
    text = (
        f"{listed(term.name for term in found)} rests on the peers' {outcome.name}. OLS of a "
        "variable on its own peer mean suffers from exclusion bias, and for an outcome from "
        "reflection too: it is wrong even under random assignment. To test whether assignment was "
        "random, use assignment_test; for the effect of peers' outcomes, use GM_Peer."
    )
    # Nobody can add the outcome as a regressor, so those terms get no such advice.
    others = [term for term in kept if not (term.uses_peers and term in found)]
    own = variables.own(values)
    return [Note(text)] * bool(found) + _own_trait_notes(others, own, fit, used)


def _own_trait_notes(
    terms: list[Term], own: dict[str, Vector], fit: LeastSquares, used: Mask
) -> list[Note]:
    """A warning if the peers' value of a trait enters, and nothing holds one's own fixed."""
    plain = [term for term in terms if isinstance(term, Column) and not term.uses_peers]
    keys, read = {term.key for term in plain}, set().union(*(term.reads for term in plain))
    traits = {
        trait.key: trait
        for term in terms
        for part in term.walk()
        if isinstance(part, Peer)
        for trait in part.own_parts()
        if trait.key not in keys
    }

    def is_free(trait: Term) -> bool:
        if not trait.reads <= read:
            return _share_left(own[trait.key][used], fit) > 1e-9
        # One's own x serves for any function of it. A function of x must stand in for most of x.
        return trait.name in read and _share_left(own[trait.key][used], fit) > _MOST_LEFT

    free = [trait.name for trait in traits.values() if is_free(trait)]
    text = (
        f"The peers' {listed(free)} enters, but one's own is neither in the model nor absorbed. "
        "Within an urn the two are negatively related, since nobody is their own peer, so the "
        f"peer coefficient takes on exclusion bias. Add {listed(free)} as a regressor."
    )
    return [Note(text)] * bool(free)


def _share_left(trait: Vector, fit: LeastSquares) -> float:
    """The share of a trait's variance, where it is seen, that the model's parts leave over."""
    seen = ~np.isnan(trait)
    if not seen.any() or not np.ptp(trait[seen]):
        return 0.0
    trait = trait[seen] - trait[seen].mean()
    if seen.all():
        left = fit.absorb(trait[:, None])[0]
        left -= fit.q @ (fit.q.T @ left)
    else:
        urns, further = fit.effects.urns, [codes[seen] for codes in fit.effects.further]
        effects = FixedEffects(urns.restrict(seen), further, largest_first=True)
        basis = fit.q if fit.scale is None else fit.q / fit.scale[:, None]
        left, basis = effects.absorb(trait), effects.absorb(basis[seen])
        left = left - basis @ np.linalg.lstsq(basis, left, rcond=1e-8)[0]
    return float(np.sum(left**2) / (trait @ trait))


def absorbed_group_notes(
    terms: list[Term], groups: Partition | None, effects: FixedEffects
) -> list[Note]:
    """A warning if groups have effects of their own, beside a peer term that stands alone."""
    alone = [term.name for term in terms if isinstance(term, Peer)]
    if not alone or groups is None:
        return []
    levels = [effects.urns, *map(Partition.from_codes, effects.further)]
    text = (
        f"The fixed effects absorb the groups. Within a group {listed(alone)} varies only with "
        "one's own trait, so random assignment says nothing of its effect. Use an urn, and fixed "
        "effects, that hold several groups."
    )
    return [Note(text)] * any(lies_within(each, groups) for each in levels)


def _few_in_each_urn(clusters: Partition, urns: Partition) -> bool:
    """Whether the clusters divide the urns, into fewer than four parts on average."""
    if clusters.count >= 4 * urns.count:
        return False
    return (
        urns.count < len(np.unique(urns.codes * clusters.count + clusters.codes)) < 4 * urns.count
    )


def inference_notes(
    terms: list[Term], estimate: OLSEstimate, model: Clustered, vcov: str
) -> list[Note]:
    notes, urns, clusters = [], model.regression.effects.urns, model.clusters
    if estimate.understated:
        text = (
            f"The standard errors of {listed((terms[j].name for j in estimate.understated), 30)} "
            "are too small: they rest on a single cluster, whose shock cannot be estimated."
        )
        notes.append(Note(text))
    if vcov == "CR1" and _few_in_each_urn(clusters, urns):
        text = (
            "With fewer than four clusters per urn, CR1 standard errors are too small, because "
            'demeaning ties the clusters of an urn together. Use vcov="CR2".'
        )
        notes.append(Note(text))
    if few := [term.name for term, df in zip(terms, estimate.df, strict=True) if df < _FEW_DF]:
        text = (
            f"The tests of {listed(few)} have fewer than {_FEW_DF} degrees of freedom, so their "
            "p-values are rough. For peer terms, compare permutation_test."
        )
        notes.append(Note(text, warn=False))
    return notes

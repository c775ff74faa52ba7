"""Controls for the means of peer terms over the lottery, and the check of a fit without them."""

from typing import NamedTuple

import numpy as np

from spreg_peer._estimators.regression import Within
from spreg_peer._kinds import LotteryWarning
from spreg_peer._lottery.expectation import Expectation, is_plain_mean
from spreg_peer._lottery.strata import Bundles, Strata, check_movable, lottery_of
from spreg_peer._messages import Message, Undefined, counted, listed
from spreg_peer._results.held_columns import check_held_columns
from spreg_peer._results.recentring import Design, compare, peer_columns
from spreg_peer._results.results import Results
from spreg_peer._sample.sample import Sample
from spreg_peer._spelling import method, option
from spreg_peer._terms.assemble import Input
from spreg_peer._terms.people import People
from spreg_peer._types import Matrix, Vector

_LEAST_SHARE = 0.9
# In standard errors.
_MOST_SHIFT = 0.5


class Controls(NamedTuple):
    means: Matrix  # on the layout, a column for each peer term
    within: Within  # the design's columns, and then those
    draws: int
    notes: list[Message]


def controls_for(
    design: Design,
    within: Within,
    people: People,
    sample: Sample,
    strata: Strata | None,
    repeats: Bundles | None,
) -> Controls:
    """Refuses a term that the lottery does not move."""
    lottery, notes = lottery_of(people.peers, sample, strata, repeats)
    notes += check_movable(lottery, people.peers, strata)
    terms = design.peer_terms
    expectation = Expectation(lottery, people, terms, sample.person)
    means = design.means(expectation)
    within = within.joined(means[design.used])
    shares = compare(within, *peer_columns(design.terms), expectation.lost).share
    if unmoved := [term.name for term, share in zip(terms, shares, strict=True) if not share]:
        cause = "the urns" if strata is None else f"the urns and strata of {strata.name}"
        raise Undefined(
            f"No variation in {listed(unmoved)} is left from the lottery: {cause} fix its value, "
            f"whoever one's peers are. Leave it out{', or use coarser strata' * bool(strata)}."
        )
    each = listed(f"{term.name} {share:.0%}" for term, share in zip(terms, shares, strict=True))
    text = (
        "Recentred: the mean of each peer term over the lottery"
        + f", within strata of {strata.name if strata else ''}," * bool(strata)
        + " is a control, and is not shown. "
        + f"Those without a formula are averages over {expectation.draws} redraws. "
        * bool(expectation.draws)
        + f"The lottery's share of the variation is: {each}."
    )
    return Controls(
        means, within, expectation.draws, [Message(LotteryWarning, text, warn=False), *notes]
    )


def lottery_notes(
    results: Results, within: Within | None = None, outcome: Vector | None = None
) -> list[Message]:
    """For a fit as it stands: the warning if it is not recentred and should be, or other doubts.

    ``within`` is that of its design, if at hand. ``outcome`` is as for `compare`.
    """
    if results.recentring:
        return check_held_columns(results, results.lottery()[0].swapping)
    written = [*results.terms, *results.instrument_terms]
    exogenous = [term for term in written if term not in results.endogenous_terms]
    if results.n_groups is None or all(is_plain_mean(t) for t in exogenous if t.uses_peers):
        return []
    design = results.design
    terms = design.peer_terms
    expectation = results.expectation(terms, quick=True)
    shares, shifts = design.compare(within or design.within(), expectation, outcome)
    std_err = dict(zip(results.name_z, results.std_err, strict=True))
    # So few redraws move a coefficient by chance too, by a standard error over their root.
    limit = (
        _MOST_SHIFT
        + 3 * expectation.rough * expectation.drawn.any() / max(expectation.draws, 1) ** 0.5
    )
    facts = []
    for term, share, shift in zip(terms, shares, shifts, strict=True):
        moved = abs(shift) / std_err.get(term.name, np.inf)
        if is_plain_mean(term):
            continue
        if share < _LEAST_SHARE:
            facts.append(
                f"Only {share:.0%} of the variation in {term.name} comes from the lottery."
            )
        elif moved > limit:
            facts.append(
                f"Using only the lottery would move {term.name} by about {moved:.1f} standard "
                f"errors."
            )
    text = (
        f"{' '.join(facts[:4])} Such a term also picks up how one's own traits act, and how urns "
        "differ, so it can be significant without any peer effect."
    )
    if len(facts) > 4:
        text += f" The same holds for {counted(len(facts) - 4, 'other term')}."
    advice = f"Fit with {option('recenter', True)}, and see {method('placebo')}."
    return [Message(LotteryWarning, text, advice)] * bool(facts)


def strata_of(given: Input, sample: Sample) -> Strata | None:
    return (
        Strata.of(given.tables["strata"], sample.layout.rows) if "strata" in given.tables else None
    )

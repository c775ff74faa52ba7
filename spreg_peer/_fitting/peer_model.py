"""From `GM_Peer`'s input to its results: the sample, the fit, and the names of what came out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from spreg_peer._estimators.estimate import ON_EDGE
from spreg_peer._estimators.fit import Options, count_seen, fit_with_equation
from spreg_peer._fitting.dependence import dependence_notes, peer_model_tests
from spreg_peer._fitting.names import check_names, term_notes
from spreg_peer._fitting.panels import panel_notes
from spreg_peer._fitting.recenter import controls_for, lottery_notes, strata_of
from spreg_peer._kinds import (
    BiasWarning,
    IdentificationWarning,
    InferenceWarning,
    RepeatedPeopleWarning,
    UsageWarning,
)
from spreg_peer._lottery.strata import Strata, repeats_in
from spreg_peer._messages import Message, Undefined, listed
from spreg_peer._operators.columns import Lag
from spreg_peer._results.peer_fit import PeerResults, design_of, interval_to_show, lagged_terms
from spreg_peer._results.recentring import Recentring, peer_columns
from spreg_peer._results.results import people_of
from spreg_peer._sample.lookalikes import notice_repeats
from spreg_peer._sample.sample import Sample
from spreg_peer._terms.assemble import Input, with_shared_peers
from spreg_peer._terms.people import People
from spreg_peer._terms.term import Peer, Term

_MOST_ROWS_TO_CHECK = 20_000
_PRECISE = 0.05


def fit_peer_model(
    given: Input,
    options: Options,
    recenter: bool,
    shown: Mapping[str, Any],
    impacts: tuple[str, ...],
) -> PeerResults:
    sample, structure, variables, lags = with_shared_peers(given, options.rules)

    def named(lags: list[Lag]) -> list[Term]:
        return lagged_terms(lags, variables.terms)

    outcome = variables.terms[0]
    notes = _check_exogenous(outcome, named(lags))
    check_names(named(lags))
    notes += notice_repeats(sample, variables.traits(sample.values))
    notes += panel_notes(given, sample, structure.whole, [], options.shock is not None)
    strata, draws = strata_of(given, sample), None
    if recenter:
        people = people_of(sample, structure.whole, variables, given.x.recipe)
        sample, lags, draws, said = recentred(sample, people, variables.terms, lags, strata)
        notes += said
    if given.kernel is not None:
        sample = replace(sample, kernel=given.kernel[sample.layout.rows][:, sample.layout.rows])
    try:
        fitted, equation = fit_with_equation(sample, structure, lags, options)
    except Undefined as error:
        likely = (note.text for note in notes if note.kind is RepeatedPeopleWarning)
        raise Undefined(" ".join([str(error), *likely])) from None
    estimate, terms = fitted.estimate, named(fitted.terms)
    notes += term_notes(
        terms, named(fitted.absorbed), named(fitted.repeated), bool(sample.absorbed)
    )
    # The controls come after the terms, and before rho.
    shown_at = [*range(len(terms)), len(fitted.terms)]
    if understated := [terms[j].name for j in estimate.understated if j < len(terms)]:
        text = (
            f"The standard errors of {listed(understated, 30)} "
            "are too small: they rest on a single row, whose error variance cannot be estimated."
        )
        notes.append(Message(InferenceWarning, text))
    # Without person=, every row is a person, and clusters of one are no clusters.
    cluster = None if fitted.cluster == "person" else fitted.cluster
    cluster = cluster or (None if sample.person is None else "person")
    n, n_urns, n_groups = count_seen(sample, structure)
    results = PeerResults(
        terms=[*terms, Peer(outcome)],
        name_rho=Peer(outcome).name,
        betas=estimate.coefficients[shown_at, None],
        vm=estimate.covariance[shown_at][:, shown_at],
        estimator=estimate.method,
        title=f"PEER EFFECTS WITH URN FIXED EFFECTS, {fitted.estimator.title}",
        cluster=cluster,
        vcov="hetero" if given.kernel is None else "HAC",
        n=n,
        n_urns=n_urns,
        n_groups=n_groups,
        remarks=(
            *given.notes,
            *given.x.notes,
            *sample.notes,
            *notes,
            *estimate.notes,
        ),
        rules=options.rules,
        variables=variables,
        strata=strata,
        recentring=None if draws is None else Recentring(len(fitted.terms) - len(terms), draws),
        fit=fitted,
        options=options,
        shown_impacts=impacts,
        **PeerResults.about(given, sample, shown),
    )
    # The score interval costs many fits. A large and precise one can wait for the summary.
    small = n * (1 + fitted.absorbed_rank) <= _MOST_ROWS_TO_CHECK
    if estimate.identification is not None and (small or not results.rho_std_err < _PRECISE):
        results.shown_interval = interval_to_show(equation)
        results.remarks += tuple(results.weak_identification)
    # It would add to the peak of memory below.
    del equation
    if shown["spat_diag"]:
        results.dependence = peer_model_tests(results, structure.whole)
    results.remarks += (*dependence_notes(results), *_near_one(results), *lottery_notes(results))
    return results


def _near_one(results: PeerResults) -> list[Message]:
    """A warning if rho's interval reaches one. An estimate on the edge or beyond has its own."""
    high = results.rho + special.ndtri(0.975) * results.rho_std_err
    warned = ON_EDGE in results.remarks or abs(results.rho) >= 1
    if warned or not high >= 1:
        return []
    text = (
        f"The 95% interval of rho reaches {high:.2f}, and at one the multiplier is infinite. So "
        "the data put no upper bound on the multiplier and the impacts, whose standard errors and "
        "intervals mislead."
    )
    return [Message(IdentificationWarning, text, "Report rho with its interval instead.")]


def recentred(
    sample: Sample, people: People, variables: list[Term], lags: list[Lag], strata: Strata | None
) -> tuple[Sample, list[Lag], int | None, list[Message]]:
    """The sample and the regressors with the controls, their redraws, and what to say of them."""
    design = design_of(sample, people.peers, variables, lags)._replace(
        used=np.ones(people.peers.n, dtype=bool)
    )
    within = design.within()
    design = design._replace(terms={j: design.terms[j] for j in within.beyond([], [*design.terms])})
    if not design.peer_terms:
        text = "The model has no peer terms of covariates, so there is nothing to recentre."
        return sample, lags, None, [Message(UsageWarning, text)]
    _, within, draws, notes = controls_for(
        design, within, people, sample, strata, repeats_in(sample)
    )
    own = peer_columns(design.terms)[0]
    controls = within.net(within.beyond(own, range(len(lags) + 1, len(within.gram))), own)
    rounding = sample.rounding
    sample = replace(
        sample,
        values=np.hstack([sample.values, controls]),
        rounding=None if rounding is None else np.pad(rounding, (0, controls.shape[1])),
    )
    return (
        sample,
        lags + [Lag(j, 0) for j in range(len(variables), sample.values.shape[1])],
        draws,
        notes,
    )


def _check_exogenous(outcome: Term, terms: list[Term]) -> list[Message]:
    """Regressors must not rest on the peers' outcomes, as W y does."""
    if any(term.name == Peer(outcome).name for term in terms):
        raise ValueError(
            f"Two regressors would be named {Peer(outcome).name!r}. The peer mean of the outcome "
            "is always in the model; if this is another column, rename it."
        )
    if not (found := [term for term in terms if term.rests_on_peers(outcome)]):
        return []
    text = (
        f"{listed(term.name for term in found)} rests on the peers' {listed(sorted(outcome.reads))}"
        ", from which the outcome comes. Peer terms are taken as exogenous, so the estimates "
        "would be biased."
    )
    advice = "Leave it out: the peer mean of the outcome is always in the model."
    if not all(term.is_linear for term in found):
        raise ValueError(f"{text} {advice}")
    return [Message(BiasWarning, text, advice)]

"""From `GM_Peer`'s input to its results: the sample, the fit, and the names of what came out."""

from typing import Any

from spreg_peer._estimators.fit import Options, count_seen, fit
from spreg_peer._messages import Note, listed
from spreg_peer._operators.columns import Lag
from spreg_peer._results.peer_fit import PeerResults, lagged_term
from spreg_peer._results.results import check_names, term_notes
from spreg_peer._sample.lookalikes import notice_repeats
from spreg_peer._terms.assemble import Input, with_shared_peers
from spreg_peer._terms.term import Peer, Term

_MOST_ROWS_TO_CHECK = 20_000
_PRECISE = 0.05


def fit_peer_model(
    given: Input, options: Options, names: dict[str, str | None], shown: dict[str, Any]
) -> PeerResults:
    sample, structure, variables, lags = with_shared_peers(given, options.rules)

    def named(lags: list[Lag]) -> list[Term]:
        return [lagged_term(lag, variables.terms) for lag in lags]

    outcome = variables.terms[0]
    notes = _check_exogenous(outcome, named(lags))
    check_names(named(lags))
    fitted = fit(sample, structure, lags, options)
    estimate, terms = fitted.estimate, named(fitted.terms)
    notes += term_notes(
        terms, named(fitted.absorbed), named(fitted.repeated), bool(sample.absorbed)
    )
    if estimate.understated:
        text = (
            f"The standard errors of {listed((terms[j].name for j in estimate.understated), 30)} "
            "are too small: they rest on a single row, whose error variance cannot be estimated."
        )
        notes.append(Note(text))
    # Without person=, every row is a person, and clusters of one are no clusters.
    cluster = None if fitted.cluster == "person" else fitted.cluster
    cluster = cluster or (None if sample.person is None else "person")
    n, n_urns, n_groups = count_seen(sample, structure)
    results = PeerResults(
        terms=[*terms, Peer(outcome)],
        name_rho=Peer(outcome).name,
        betas=estimate.coefficients[:, None].copy(),
        vm=estimate.covariance.copy(),
        estimator=estimate.method,
        title=f"PEER EFFECTS WITH URN FIXED EFFECTS, {fitted.estimator.title}",
        cluster=cluster,
        n=n,
        n_urns=n_urns,
        n_groups=n_groups,
        remarks=(
            *given.x.notes,
            *sample.notes,
            *notice_repeats(sample, variables.traits(sample.values)),
            *notes,
            *estimate.notes,
        ),
        rules=options.rules,
        variables=variables,
        fit=fitted,
        **PeerResults.about(given, sample, names),
        **shown,
    )
    # The score interval costs many fits. A large and precise one can wait for the summary.
    if n * (1 + fitted.absorbed_rank) <= _MOST_ROWS_TO_CHECK or not results.rho_std_err < _PRECISE:
        results.remarks += tuple(results.weak_identification)
    return results


def _check_exogenous(outcome: Term, terms: list[Term]) -> list[Note]:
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
        ", from which the outcome comes. GM_Peer takes peer terms as exogenous, so the estimates "
        "would be biased. Leave it out: the peer mean of the outcome is always in the model."
    )
    if not all(term.is_linear for term in found):
        raise ValueError(text)
    return [Note(text)]

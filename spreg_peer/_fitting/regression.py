"""From the input of a linear model to its results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spreg_peer._estimators.covariances import Inference
from spreg_peer._estimators.iv import weak_instruments
from spreg_peer._estimators.regression import LeastSquares, Regression, Roles, Within
from spreg_peer._estimators.two_stage import strength_of
from spreg_peer._fitting import checks
from spreg_peer._fitting.clusters import LEVELS, asked_clusters, choose_errors, other_peers_notes
from spreg_peer._fitting.panels import panel_notes
from spreg_peer._fitting.recenter import controls_for, lottery_notes, strata_of
from spreg_peer._fitting.roles import independent_roles
from spreg_peer._fitting.rows import regression_rows, repeats_of, roster_of
from spreg_peer._input.frames import name_of
from spreg_peer._kinds import CorrelatedErrorsWarning, IdentificationWarning, InferenceWarning
from spreg_peer._messages import Undefined, listed
from spreg_peer._operators.groups import Groups
from spreg_peer._operators.structure import Structure
from spreg_peer._results.held_columns import ELSEWHERE
from spreg_peer._results.ols_fit import OlsResults
from spreg_peer._results.recentring import Design, Recentring, peer_columns
from spreg_peer._results.results import people_of
from spreg_peer._sample.lookalikes import notice_repeats
from spreg_peer._sample.sample import Rules
from spreg_peer._terms.assemble import Input
from spreg_peer._terms.recipe import Variables
from spreg_peer._terms.term import Column, Peer, Source


class Asked(NamedTuple):
    """A linear model's options."""

    crossing: str
    vcov: str | None
    clusters: Sequence[str]  # as for `asked_clusters`
    recenter: bool


def fit_regression(given: Input, asked: Asked, shown: Mapping[str, Any]) -> OlsResults:
    setting = given.setting
    rules = Rules(crossing=asked.crossing, keep_alone=given.x.needs_everyone)
    sample = roster_of(given, rules)
    rows, peers = sample.layout.rows, Structure(sample.layout).whole
    ways = asked_clusters(given, asked.clusters, sample, peers)
    labelled = [
        way.codes for way, key in zip(ways, asked.clusters, strict=True) if key not in LEVELS
    ]
    sample, variables, able, weights = regression_rows(given, sample, peers, labelled)
    used = np.ones(len(rows), dtype=bool) if sample.seen is None else sample.seen
    repeats, strata = repeats_of(given, sample), strata_of(given, sample)
    choice = choose_errors(given, asked.vcov, ways, sample, peers, repeats and repeats[0])
    first, *second = clusters = [way.codes for way in choice.ways]
    kernel = None if given.kernel is None else given.kernel[rows][:, rows]
    regression = Regression(
        peers.urns.codes, first, sample.absorbed, weights, next(iter(second), None), kernel
    )
    notes = [*given.notes, *given.x.notes, *sample.notes]
    if setting.peers.given:
        # Those who are only peers may lack a level, whose code -1 then stands as one more.
        levelled = replace(sample, absorbed=tuple(codes + 1 for codes in sample.absorbed))
        notes += notice_repeats(levelled, variables.traits(sample.values))
        notes += panel_notes(given, sample, peers, clusters * bool(choice.name))

    written = variables.terms
    within = regression.within(sample.values, used, sample.rounding)
    roles, dropped = independent_roles(within, written, given.instrumented, bool(sample.absorbed))
    terms = {j: written[j] for j in (*roles.exogenous, *roles.instruments)}
    design, recentring = Design(sample.values, terms, used, regression, sample.rounding), None
    groups = (
        peers.groups.restrict(used) if isinstance(peers, Groups) and setting.peers.given else None
    )
    notes += dropped + checks.absorbed_group_notes(written[1:], groups, within.effects)
    notes += checks.exclusion_notes(variables, design, roles, within, peers, asked.recenter)
    people = people_of(sample, peers, variables, given.x.recipe)
    by_default = not (asked.vcov or asked.clusters)
    notes += other_peers_notes(terms.values(), people, choice, used, by_default)
    if asked.recenter:
        if not design.peer_terms:
            raise ValueError(f"The model has no peer terms to recentre. {ELSEWHERE}")
        means, within, draws, said = controls_for(design, within, people, sample, strata, repeats)
        roles = roles._replace(controls=range(len(written), len(within.gram)))
        sample = replace(sample, values=np.hstack([sample.values, means]))
        recentring, notes = (
            Recentring(len(within.beyond(roles.own, roles.controls)), draws),
            notes + said,
        )

    blank = OlsResults(
        terms=[],
        betas=np.empty((0, 1)),
        vm=np.empty((0, 0)),
        estimator="",
        title="",
        cluster=choice.name,
        vcov=choice.vcov,
        n=within.effects.urns.n,
        n_urns=within.effects.urns.count,
        n_groups=None if groups is None else groups.count,
        n_clusters=None,
        r2=np.nan,
        r2_within=np.nan,
        name_weights=None if weights is None else name_of(given.tables["weights"]) or "weights",
        remarks=(*notes, *choice.notes),
        rules=rules,
        variables=variables,
        strata=strata,
        recentring=recentring,
        columns=[],
        regression=regression,
        able=able,
        repeats=repeats,
        urns_off_roster=np.delete(setting.urn.codes, rows),
        has_peers=setting.peers.given,
        **OlsResults.about(given, sample, shown),
    )
    results = estimated(blank, within, roles)
    outcome = np.eye(len(written))[0]
    outcome[list(roles.endogenous)] = -results.betas[len(roles.exogenous) :, 0]
    results.remarks += tuple(lottery_notes(results, within, outcome))
    return results


def estimated(blank: OlsResults, within: Within, roles: Roles) -> OlsResults:
    """The results of a regression on the sample of ``blank``, whose columns are ``within``."""
    fit, regression, written = LeastSquares(within, roles), blank.regression, blank.variables.terms
    terms, endogenous = [written[j] for j in fit.kept], [written[j] for j in roles.endogenous]
    if not fit.identified or len(fit.roles.endogenous) < len(endogenous):
        raise Undefined(
            f"The instruments cannot tell {listed(term.name for term in endogenous)} from the "
            "other regressors. Add an instrument that moves it, or instrument fewer terms."
        )
    assert regression is not None
    model = Inference(fit, regression.dependence(blank.rows), blank.vcov)
    weights = None if fit.scale is None else fit.scale**2
    y = blank.of_used(blank.sample.values[:, 0])
    mean_y, influence, estimates = np.average(y, weights=weights), fit.influence(), fit.coefficients
    if plain := blank.n_urns == 1 and not blank.n_absorbed:
        means = np.average(blank.of_used(blank.sample.values[:, fit.kept]), axis=0, weights=weights)
        of_mean = within.scaled(np.full(len(y), 1 / len(y)))
        influence = np.column_stack([influence, of_mean - influence @ means])
    errors, k = model.errors(influence), len(terms)
    constant = None
    if plain:
        constant = (
            float(mean_y - means @ estimates),
            float(errors.covariance[k, k] ** 0.5),
            float(errors.df[k]),
        )
    notes = [*errors.notes, *checks.inference_notes(terms, errors, model)]
    strength = strength_of(within, model) if endogenous else None
    if strength:
        names = [term.name * (len(endogenous) > 1) for term in endogenous]
        notes += [
            note for pair in zip(strength.f, names, strict=True) for note in weak_instruments(*pair)
        ]
    total = within.scaled(y - mean_y)
    estimator, method = _NAMES[bool(endogenous), weights is not None]
    subject = "PEER EFFECTS" if endogenous else "PEER COMPOSITION"
    outcome_mean = Peer(written[0]).key
    return replace(
        blank,
        terms=terms,
        name_z=[],
        name_rho=next((term.name for term in endogenous if term.key == outcome_mean), None),
        betas=estimates[:, None],
        vm=errors.covariance[:k, :k],
        df=errors.df[:k],
        constant=constant,
        estimator=estimator,
        title=f"{subject} WITH URN FIXED EFFECTS, " * blank.has_peers + f"{method} LEAST SQUARES",
        vcov=model.kind.name,
        n_clusters=model.n_clusters,
        r2=float(1 - fit.residuals @ fit.residuals / (total @ total)),
        r2_within=fit.r2_within,
        remarks=(*blank.remarks, *notes),
        columns=fit.kept,
        n_endogenous=len(endogenous),
        instruments=list(fit.roles.instruments),
        strength=strength,
        kept={"n_fixed": fit.effects.rank},
    )


# By whether there are instruments, and weights.
_NAMES = {
    (False, False): ("OLS", "ORDINARY"),
    (False, True): ("WLS", "WEIGHTED"),
    (True, False): ("2SLS", "TWO STAGE"),
    (True, True): ("2SLS", "TWO STAGE"),
}


def stage_of(results: OlsResults, column: int) -> OlsResults:
    """The regression of a column, the outcome or an endogenous one, on all that is exogenous."""
    design, written, sample = results.design, results.variables.terms, results.sample
    outcome = Column(Source(written[column].name)) if column else written[0]
    terms, order = [outcome, *design.terms.values()], [column, *design.terms]
    keys = {term.key for term in terms}
    others = {key: values for key, values in results.own.items() if key not in keys}
    values = sample.values[:, [*order, *results.roles.controls]]
    blank = replace(
        results,
        name_y=outcome.name,
        dependence=None,
        variables=Variables(terms, others, results.variables.mixed),
        data=replace(
            sample,
            values=values,
            rounding=None if sample.rounding is None else sample.rounding[order],
        ),
        remarks=tuple(note for note in results.remarks if note.kind not in _OF_THE_ESTIMATES),
    )
    own = peer_columns(dict(enumerate(terms[1:], 1)))[0]
    roles = Roles(range(1, len(terms)), controls=range(len(terms), values.shape[1]), own=own)
    return estimated(blank, design.regression.within(values, design.used), roles)


_OF_THE_ESTIMATES = (CorrelatedErrorsWarning, IdentificationWarning, InferenceWarning)

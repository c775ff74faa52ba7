"""A model fitted again in groups that are drawn anew, where nothing real is left to find."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from spreg_peer._assignment.composition import cluster_of_place
from spreg_peer._estimators.covariances import Inference
from spreg_peer._estimators.estimate import two_sided
from spreg_peer._estimators.fit import Options, fit
from spreg_peer._estimators.regression import LeastSquares
from spreg_peer._fitting.permutation import lottery_for
from spreg_peer._kinds import InferenceWarning
from spreg_peer._lottery.lottery import Lottery, Resampling, goes_with_group
from spreg_peer._lottery.strata import as_labels, places_in
from spreg_peer._messages import Message, Undefined, counted
from spreg_peer._operators.columns import Lag
from spreg_peer._operators.structure import Structure
from spreg_peer._progress import progress_bar
from spreg_peer._results.held_columns import ELSEWHERE
from spreg_peer._results.ols_fit import OlsResults
from spreg_peer._results.peer_fit import PeerResults
from spreg_peer._results.recentring import peer_columns
from spreg_peer._results.results import Results
from spreg_peer._sample.sample import Sample
from spreg_peer._seeds import entropy_of
from spreg_peer._terms.assemble import settle
from spreg_peer._terms.people import People
from spreg_peer._terms.recipe import own_parts
from spreg_peer._terms.term import Term
from spreg_peer._threads import row_chunks, single_blas_thread
from spreg_peer._types import Array, Integers, Matrix, Vector
from spreg_peer._workers import in_order

_BLOCK = 25
# The estimates of the terms under test, over their p-values; NaN for a term that was dropped.
Refit = Callable[[Integers], Matrix]


class Placebos(NamedTuple):
    names: list[str]
    estimates: Matrix  # (draws, terms)
    pvalues: Matrix
    strata: str | None
    notes: list[Message]


def placebos(results: Results, strata: Any, resampling: Resampling, n_jobs: int | None) -> Placebos:
    tested = [j for j, term in enumerate(results.terms) if term.uses_peers]
    if not tested:
        raise ValueError(f"The model has no peer terms, so new groups change nothing. {ELSEWHERE}")
    lottery, name, notes = lottery_for(results, strata)
    make = _regression_refit if isinstance(results, OlsResults) else _peer_model_refit
    refit = make(results, lottery, tested)  # type: ignore[arg-type]
    run = partial(_run, refit, lottery, entropy_of(resampling.seed), len(tested))
    blocks = [range(resampling.draws)[part] for part in row_chunks(resampling.draws, _BLOCK)]
    found, reasons = [], []
    with progress_bar(resampling.draws, " draws", resampling.progress) as bar:
        for numbers, failures in in_order([partial(run, block) for block in blocks], n_jobs):
            found.append(numbers)
            reasons += failures
            bar.update(len(numbers))
    estimates, pvalues = np.concatenate(found).swapaxes(0, 1)
    reason = reasons[0] if reasons else "A term was dropped, or had no standard error."
    if np.isnan(pvalues).all():
        raise Undefined(f"The fit failed in every draw. {reason}")
    if failed := np.isnan(pvalues).any(axis=1).sum():
        text = (
            f"The fit failed in {counted(failed, 'draw')}, and the figures cover the rest. {reason}"
        )
        notes.append(Message(InferenceWarning, text, warn=bool(failed > 0.05 * resampling.draws)))
    return Placebos([results.name_z[j] for j in tested], estimates, pvalues, name, notes)


def _run(
    refit: Refit, lottery: Lottery, entropy: int, k: int, draws: range
) -> tuple[Array, list[str]]:
    found, reasons = np.full((len(draws), 2, k), np.nan), []
    # One BLAS thread, as in a worker, so that rounding does not depend on where a block runs.
    with single_blas_thread():
        for row, number in zip(found, draws, strict=True):
            try:
                row[:] = refit(lottery.draw(entropy, range(number, number + 1))[0])
            except (Undefined, np.linalg.LinAlgError) as error:
                reasons.append(str(error))
    return found, reasons


def _in_draw(lottery: Lottery, people: People, terms: list[Term], places: Integers) -> Matrix:
    return lottery.recompute(people, terms, places[None])[:, 0].T


def _regression_refit(results: OlsResults, lottery: Lottery, tested: list[int]) -> Refit:
    design, roles, vcov, able = results.design, results.roles, results.vcov, results.able
    regression, wanted = design.regression, [results.columns[j] for j in tested]
    columns = [*results.columns, *results.instruments]
    written, people, controls = results.variables.terms, results.people, list(roles.controls)
    moving = [j for j in columns if written[j].uses_peers]
    expectation = results.expectation(design.peer_terms) if controls else None
    centred = peer_columns(design.terms)[1]
    assert able is not None
    of_place = {
        way: found
        for way in ("cluster", "second_cluster")
        if (codes := getattr(regression, way)) is not None
        and (found := cluster_of_place(results.structure.whole, codes, able)) is not None
    }

    def refit(places: Integers) -> Matrix:
        values = results.sample.values.copy()
        values[:, moving] = _in_draw(lottery, people, [written[j] for j in moving], places)
        if expectation:
            values[:, controls] = expectation.given(values[:, centred])
        used = able & np.isfinite(values[:, columns + controls]).all(axis=1)
        if not used.any():
            raise Undefined("Nobody has every peer term.")
        ways: dict[str, Any] = {way: codes[places] for way, codes in of_place.items()}
        moved = replace(regression, **ways)
        # A term that the fit dropped is not made anew, and may have gaps on these rows.
        new = LeastSquares(moved.within(np.nan_to_num(values, copy=False), used), roles)
        if not new.identified:
            raise Undefined("The instruments do not move the endogenous terms.")
        found = np.full((2, len(wanted)), np.nan)
        if kept := [new.kept.index(j) for j in wanted if j in new.kept]:
            errors = Inference(new, moved.dependence(used), vcov).errors(
                new.q @ new.to_beta[kept].T
            )
            beta = new.coefficients[kept]
            t = beta / np.sqrt(errors.covariance.diagonal())
            found[:, np.isin(wanted, new.kept)] = beta, 2 * special.stdtr(errors.df, -np.abs(t))
        return found

    return refit


def _peer_model_refit(results: PeerResults, lottery: Lottery, tested: list[int]) -> Refit:
    """People move to the places that they drew. Those who then lack a term leave, as in any fit."""
    sample, lags, known, people = results.sample, results.lags, results.fit, results.people
    options = results.options or Options(
        results.estimator, cluster=known.cluster, shock=known.shock
    )
    if isinstance(options.shock, Real):
        # New groups share no shock, and taking one away would push rho below zero.
        options = replace(options, shock=0.0)
    y, variables = sample.values[:, 0], results.variables.terms[1:]
    of_places = {part.key for part in own_parts(variables) if goes_with_group(part, people)}
    setting, wanted = places_in(sample.layout), [lags[j] for j in tested[:-1]]
    controls_in = _controls(results, lottery)

    def refit(places: Integers) -> Matrix:
        holder = np.argsort(places)

        def terms_on(left: Sample, structure: Structure) -> tuple[list[Term], People]:
            at = left.layout.rows

            def own(term: Term) -> Vector:
                return people.value(term)[at if term.key in of_places else holder[at]]

            frame, local = people.data.frame.iloc[holder[at]], people.data.local
            return variables, People(structure.whole, own, frame, local, people.isolates)

        absorbed = tuple(("", as_labels(codes[holder])) for codes in sample.absorbed)
        outcome = results.name_y, np.isnan(y[holder])
        left, structure, _, moved = settle(
            replace(setting, absorbed=absorbed), outcome, {}, results.rules, terms_on
        )
        assert moved is not None
        who, controls = holder[left.layout.rows], controls_in(places)
        values = np.column_stack([y[who], *map(moved.value, variables), controls[who]])
        rounding = sample.rounding
        if rounding is not None:
            rounding = np.pad(rounding[: 1 + len(variables)], (0, controls.shape[1]))
        person = None if sample.person is None else sample.person[who]
        # People keep their errors, and with them the correlations of where they really are.
        kernel = None if sample.kernel is None else sample.kernel[who][:, who]
        new = fit(
            replace(left, values=values, person=person, rounding=rounding, kernel=kernel),
            structure,
            lags + [Lag(j, 0) for j in range(1 + len(variables), values.shape[1])],
            options,
        )
        at = [new.terms.index(lag) if lag in new.terms else -1 for lag in wanted] + [len(new.terms)]
        beta, std_err = (
            np.append(v, np.nan)[at] for v in (new.estimate.coefficients, new.estimate.std_err)
        )
        return np.array([beta, two_sided(beta / std_err)])

    return refit


def _controls(results: PeerResults, lottery: Lottery) -> Callable[[Integers], Matrix]:
    """Everyone's controls in an assignment, which is among those that they average over."""
    people = results.people
    if not results.recentring:
        return lambda places: np.empty((len(places), 0))
    design = results.design._replace(used=np.ones(lottery.n, dtype=bool))
    terms, own, within = design.peer_terms, peer_columns(design.terms)[0], design.within()
    expectation = results.expectation(terms)

    def controls_in(places: Integers) -> Matrix:
        both = within.joined(expectation.given(_in_draw(lottery, people, terms, places)))
        return both.net(both.beyond(own, range(len(within.gram), len(both.gram))), own)

    return controls_in

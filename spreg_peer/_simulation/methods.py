"""Estimators, tests and users' functions, as things to run on one simulated sample."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spreg_peer._api.model import GM_Peer
from spreg_peer._assignment.methods import METHODS, rules_for
from spreg_peer._assignment.trait import Resampling, Trait
from spreg_peer._estimators.estimate import RHO_LIMIT
from spreg_peer._estimators.fit import ESTIMATORS, Options, fit
from spreg_peer._input.frames import as_table
from spreg_peer._messages import check_choice, check_keywords
from spreg_peer._operators.structure import Structure
from spreg_peer._reports.assignment import AssignmentTest
from spreg_peer._results.inference import HypothesisTest
from spreg_peer._sample.build import build_sample
from spreg_peer._sample.sample import Rules, Sample
from spreg_peer._simulation.design import Draw, PeerDesign
from spreg_peer._terms.assemble import as_lags
from spreg_peer._terms.covariates import Covariates

_FIT_OPTIONS = ("estimator", "w_lags", "slx_lags", "slx_vars", "missing", "crossing", "cluster")
_TEST_OPTIONS = ("method", "crossing", "draws", "splits")


class Record(NamedTuple):
    """One parameter in one replication. Only tests have a p-value."""

    parameter: str
    estimate: float = np.nan
    std_err: float = np.nan
    pvalue: float = np.nan
    edge: bool = False


# Takes a sample's values, and a seed for any randomness of its own.
Runner = Callable[[Draw, int], list[Record]]


def name_methods(methods: Any) -> dict[str, Any]:
    """Each method by name: a function, or the options of a fit or a test."""
    if isinstance(methods, str) or callable(methods):
        methods = [methods]
    if not isinstance(methods, Mapping):
        if not all(isinstance(m, str) or callable(m) for m in methods):
            raise ValueError("Methods with options need names: pass {name: options, ...}.")
        named = {
            m if isinstance(m, str) else getattr(m, "__name__", "function"): m for m in methods
        }
        if len(named) < len(methods):
            raise ValueError("Two methods have the same name. Pass {name: method, ...}.")
        methods = named
    if not methods:
        raise ValueError("methods is empty. Name an estimator or a test, or pass a function.")
    specs = {}
    for name, method in methods.items():
        if isinstance(method, str):
            check_choice("method", method, (*ESTIMATORS, *METHODS))
            method = {"method" if method in METHODS else "estimator": method}
        if not callable(method):
            if not isinstance(method, Mapping):
                raise TypeError(f"Method {name!r} must be a name, a dict of options or a function.")
            check_keywords(method, _TEST_OPTIONS if "method" in method else _FIT_OPTIONS)
        specs[str(name)] = method
    return specs


def fingerprint(method: Any) -> Any:
    """What a checkpoint must match. For a function: its name and its source, where known."""
    if not callable(method):
        return {key: np.asarray(value).tolist() for key, value in method.items()}
    if isinstance(method, partial):
        return [fingerprint(method.func), repr(method.args), repr(method.keywords)]
    try:
        source = inspect.getsource(method)
    except (OSError, TypeError):
        source = ""
    name = getattr(method, "__qualname__", type(method).__qualname__)
    return [name, hashlib.sha256(source.encode()).hexdigest()]


def make_runner(design: PeerDesign, method: Any) -> Runner:
    if callable(method):
        return _function_runner(design, method)
    return (_test_runner if "method" in method else _fit_runner)(design, **method)


def _sampler(
    design: PeerDesign, rules: Rules, width: int
) -> Callable[[Draw], tuple[Sample, Structure]]:
    """Samples of the first ``width`` columns. Without gaps they share a structure."""
    roster = design._roster
    roster = replace(roster, values=roster.values[:, :width], names=roster.names[:width])
    template = build_sample(roster, rules)
    shared = Structure(template.layout)

    def sample_of(draw: Draw) -> tuple[Sample, Structure]:
        values = draw.values[:, :width]
        # A gap in a covariate leaves a gap in the outcome, even where covariates are not used.
        if not design.missing and roster.complete:
            return Sample(template.layout, values[template.layout.rows]), shared
        sample = build_sample(replace(roster, values=values, complete=False), rules)
        return sample, shared if rules.missing == "keep" else Structure(sample.layout)

    return sample_of


def _fit_runner(
    design: PeerDesign,
    slx_lags: int | None = None,
    slx_vars: Any = "All",
    missing: str = "drop-rows",
    crossing: str = "split",
    **choices: Any,
) -> Runner:
    options = Options(rules=Rules(missing, crossing), **choices)
    names = design._roster.names
    slx_lags = int(design.gamma is not None) if slx_lags is None else slx_lags
    empty = as_table(pd.DataFrame(columns=names[1:], dtype=float), "x")
    named = Covariates.from_table(empty, None, slx_vars, slx_lags).terms(None)
    terms = as_lags(named)[1]
    name_of = {lag: term.name for lag, term in zip(terms, named, strict=True)}
    sample_of = _sampler(design, options.rules, len(names))

    def run(draw: Draw, seed: int) -> list[Record]:
        fitted = fit(*sample_of(draw), terms, options)
        estimate = fitted.estimate
        labels = [*(name_of[lag] for lag in fitted.terms), "rho"]
        return _coefficient_records(labels, estimate.coefficients, estimate.std_err)

    return run


def _coefficient_records(labels: list[str], estimates: Any, std_errs: Any) -> list[Record]:
    edge = bool(abs(estimates[-1]) >= RHO_LIMIT)
    rows = zip(labels, estimates.tolist(), std_errs.tolist(), strict=True)
    return [Record(label, estimate, std_err, edge=edge) for label, estimate, std_err in rows]


def _test_record(test: Any) -> list[Record]:
    estimate, std_err = np.array([test.estimate, test.std_err], dtype=float)
    return [Record("rho", estimate, std_err, test.pvalue, bool(abs(estimate) > RHO_LIMIT - 1e-9))]


def _test_runner(
    design: PeerDesign, method: str, crossing: str = "split", **choices: Any
) -> Runner:
    check_choice("method", method, METHODS)
    resampling = Resampling(progress=False, **choices)
    sample_of = _sampler(design, rules_for(method, crossing), 1)

    def run(draw: Draw, seed: int) -> list[Record]:
        return _test_record(
            METHODS[method](Trait(*sample_of(draw)), replace(resampling, seed=seed))
        )

    return run


class FunctionFailed(Exception):
    """A user's function raised, which counts as a failed replication."""


def _function_runner(design: PeerDesign, function: Callable[..., Any]) -> Runner:
    takes_seed = "seed" in inspect.signature(function).parameters

    def run(draw: Draw, seed: int) -> list[Record]:
        try:
            result = function(design._frame(draw), **({"seed": seed} if takes_seed else {}))
        except Exception as error:
            raise FunctionFailed(f"{type(error).__name__}: {error}") from error
        if isinstance(result, GM_Peer):
            return _coefficient_records([*result.name_x, "rho"], result.betas[:, 0], result.std_err)
        if isinstance(result, AssignmentTest | HypothesisTest):
            if result.reason:
                raise FunctionFailed(result.reason)
            if isinstance(result, AssignmentTest):
                return _test_record(result)
            result = {result.name: result}
        if not isinstance(result, Mapping):
            raise TypeError(
                f"A method returned {type(result).__name__}. Return a GM_Peer, a test, or a dict "
                "that maps each name to (estimate, standard error) or to a p-value."
            )
        return [_named_record(str(name), value) for name, value in result.items()]

    return run


def _named_record(name: str, value: Any) -> Record:
    if np.ndim(value):
        return Record(name, *value)
    return Record(name, pvalue=value.pvalue if hasattr(value, "pvalue") else value)

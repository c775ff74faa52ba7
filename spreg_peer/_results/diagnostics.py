"""Specification tests: spreg's on the residuals, and the overidentification test."""

from types import SimpleNamespace

import numpy as np

from spreg_peer._estimators.fit import Fit
from spreg_peer._operators.columns import independent
from spreg_peer._results.fitted import Fitted
from spreg_peer._results.inference import HypothesisTest, chi_squared

NORMALITY = "Jarque-Bera"
HETEROSKEDASTICITY = ("Breusch-Pagan", "Koenker-Bassett")
OVERIDENTIFICATION = "Overidentification"
# Residuals are correlated through what was fitted; past this mean leverage the tests lose size.
_MOST_LEVERAGE = 0.2


def overidentification(fit: Fit) -> HypothesisTest:
    estimate = fit.estimate
    if estimate.overidentification and not (estimate.on_edge and estimate.method != "iv"):
        return chi_squared(OVERIDENTIFICATION, *estimate.overidentification)
    if estimate.method == "leave-out":
        reason = 'Leave-out solves one equation. For groups, fit with estimator="two-step".'
    elif len(fit.instruments) - len(fit.terms) < 1 + (estimate.method == "iv"):
        reason = "The model has no more moments than coefficients."
    elif estimate.method == "iv":
        reason = "There are too few clusters for so many instruments."
    else:
        reason = "It needs efficient weights and an estimate inside the range of rho."
    return HypothesisTest(OVERIDENTIFICATION, reason=reason)


def residual_tests(fit: Fit, fitted: Fitted) -> list[HypothesisTest]:
    """spreg's tests, on residuals scaled to have equal variances under the null."""
    reason = None
    if fit.estimate.method == "iv":
        reason = 'It assumes independent errors, and estimator="iv" does not.'
    elif fit.estimate.on_edge:
        reason = "The estimate of rho is on the edge of its range."
    elif 1 - fitted.m.diagonal.mean() > _MOST_LEVERAGE:
        reason = "Urn effects and covariates use over a fifth of the degrees of freedom."
    if reason:
        return [HypothesisTest(name, reason=reason) for name in (NORMALITY, *HETEROSKEDASTICITY)]

    from spreg import diagnostics

    rows = fitted.m.informative
    u = (fitted.u[rows] / np.sqrt(fitted.m.diagonal[rows]))[:, None]
    u /= u.std()
    # spreg squares these columns, and cannot cope if the squares are collinear.
    x = np.column_stack([np.ones(len(u)), fitted.x[rows]])
    x /= np.maximum(np.abs(x).max(axis=0), 1e-300)
    x = x[:, independent((x**2).T @ x**2, range(x.shape[1]))]
    regression = SimpleNamespace(u=u, x=x, n=len(u), k=x.shape[1], utu=np.sum(u**2))
    tests = [chi_squared(NORMALITY, diagnostics.jarque_bera(regression)["jb"], 2)]
    if x.shape[1] == 1:
        reason = "The model has no covariate for the variance to depend on."
        return tests + [HypothesisTest(name, reason=reason) for name in HETEROSKEDASTICITY]
    statistics = (
        diagnostics.breusch_pagan(regression)["bp"],
        diagnostics.koenker_bassett(regression)["kb"],
    )
    return tests + [
        chi_squared(name, statistic, x.shape[1] - 1)
        for name, statistic in zip(HETEROSKEDASTICITY, statistics, strict=True)
    ]

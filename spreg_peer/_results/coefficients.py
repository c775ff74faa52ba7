"""The part of a fitted model that needs only its coefficients and their covariance."""

import sys
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._estimators.fit import Fit
from spreg_peer._estimators.iv import anderson_rubin_set, first_stage_f
from spreg_peer._messages import check_share
from spreg_peer._operators.columns import Lag
from spreg_peer._results.inference import HypothesisTest, inference_table, read_restrictions, wald
from spreg_peer._types import Vector

_TITLES = {
    "two-step": "TWO-STEP GMM",
    "one-step": "ONE-STEP GMM",
    "iterated": "ITERATED GMM",
    "leave-out": "LEAVE-OUT ESTIMATOR",
    "iv": "TWO STAGE LEAST SQUARES (IV)",
}


def term_name(term: Lag, variables: list[str]) -> str:
    """A regressor's name, as in spreg: ``x``, ``W_x``, ``W2_x``."""
    return ("", "W_", f"W{term.power}_")[min(term.power, 2)] + variables[term.variable]


class Coefficients:
    """Estimates under spreg's names and shapes, and under those that pandas users expect."""

    def __init__(self, fit: Fit, variables: list[str]) -> None:
        self._fit, self._variables = fit, variables
        estimate = fit.estimate
        self.estimator = estimate.method
        self.title = f"PEER EFFECTS WITH URN FIXED EFFECTS, {_TITLES[estimate.method]}"
        self.name_y = variables[0]
        self.name_x = [term_name(term, variables) for term in fit.terms]
        self.name_z = [*self.name_x, f"W_{self.name_y}"]
        self.name_h = [term_name(term, variables) for term in fit.instruments]
        self.k = len(self.name_z)
        self.betas = estimate.coefficients[:, None].copy()
        self.rho = estimate.coefficients[-1]
        self.vm = estimate.covariance.copy()
        self.std_err: Vector = estimate.std_err
        self.roots = estimate.roots

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients, one per row.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        pandas.DataFrame
            Columns ``term``, ``estimate``, ``std_err``, ``z``, ``pvalue``, ``ci_low``, ``ci_high``.

        Examples
        --------
        >>> model.tidy()["term"].tolist()
        ['girl', 'small', 'W_girl', 'W_math']
        """
        return inference_table({"term": self.name_z}, self.betas[:, 0], self.std_err, alpha)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals of coverage ``1 - alpha``, by term.

        Examples
        --------
        >>> model.conf_int().columns.tolist()
        ['ci_low', 'ci_high']
        """
        return self.tidy(alpha).set_index("term")[["ci_low", "ci_high"]]

    @property
    def params(self) -> pd.Series:
        """The coefficients by term."""
        return self.tidy().set_index("term")["estimate"]

    @property
    def bse(self) -> pd.Series:
        """The standard errors by term."""
        # maketables takes anything with params, bse and pvalues for a statsmodels result before it
        # looks for its own plug-in interface, and would lose the outcome, urn effects and counts.
        if sys._getframe(1).f_globals.get("__name__") == "maketables.extractors":
            raise AttributeError("bse")
        return self.tidy().set_index("term")["std_err"]

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values by term."""
        return self.tidy().set_index("term")["pvalue"]

    @cached_property
    def z_stat(self) -> list[tuple[float, float]]:
        """A (z, p-value) pair for each coefficient."""
        return list(self.tidy()[["z", "pvalue"]].itertuples(index=False, name=None))

    @property
    def output(self) -> pd.DataFrame:
        """The coefficient table under spreg's column names."""
        names = ["var_names", "coefficients", "std_err", "zt_stat", "prob"]
        return self.tidy().iloc[:, :5].set_axis(names, axis=1)

    def wald_test(self, restrictions: str | Sequence[str]) -> HypothesisTest:
        """Test linear restrictions, written with the names of terms.

        Parameters
        ----------
        restrictions : str or list of str
            Such as ``"W_girl = 0, girl = 2 * small"``. A bare name means ``= 0``, and ``rho``
            names the endogenous effect. ``"no contextual effects"`` sets the peer means of all
            covariates to zero, and ``"no peer effects"`` rho as well.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> model.wald_test("no peer effects").df
        2
        >>> model.wald_test("rho = 0.5").pvalue > 0.05
        True
        """
        texts = [restrictions] if isinstance(restrictions, str) else list(restrictions)
        name = ", ".join(texts)
        if name.lower() in ("no contextual effects", "no peer effects"):
            tested = [term.power > 0 for term in self._fit.terms] + ["peer" in name.lower()]
            if not any(tested):
                return HypothesisTest(name, reason="The model has no peer means of covariates.")
            rows, values = np.eye(self.k)[tested], np.zeros(sum(tested))
        else:
            rows, values = read_restrictions(texts, self.name_z)
        return wald(name, rows, values, self.betas[:, 0], self.vm)

    @property
    def first_stage_f(self) -> float | None:
        """The clustered F statistic of the excluded instruments; None unless ``estimator="iv"``."""
        stage = self._fit.estimate.first_stage
        return first_stage_f(stage) if stage else None

    def anderson_rubin(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        """A confidence set for rho that holds with weak instruments. Needs ``estimator="iv"``.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        list of (float, float)
            Intervals, whose ends may be infinite. An empty list rejects the model at every rho.

        Examples
        --------
        >>> iv = GM_Peer.from_formula(
        ...     "math ~ girl + small", star, group="classroom", urn="school", estimator="iv"
        ... )
        >>> [(low < iv.rho < high) for low, high in iv.anderson_rubin()]
        [np.True_]
        """
        check_share("alpha", alpha)
        if not (stage := self._fit.estimate.first_stage):
            raise ValueError('The Anderson-Rubin set needs estimator="iv". Here use conf_int().')
        return anderson_rubin_set(stage, alpha)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        names = ["b", "se", "t", "p", "ci95l", "ci95u"]
        return self.tidy().set_index("term").set_axis(names, axis=1).rename_axis("Coefficient")

    @property
    def __maketables_depvar__(self) -> str:
        return self.name_y

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        cluster = self._fit.cluster
        if cluster in (None, "person"):
            return {"vcov_type": "hetero", "clustervar": None}
        return {"vcov_type": "CRV1", "clustervar": cluster}

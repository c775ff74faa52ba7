"""The results of `OLS_Peer`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from spreg_peer._estimators.ols import Clustered, Regression
from spreg_peer._estimators.small_sample import stored_df
from spreg_peer._input.frames import Table, align, select
from spreg_peer._input.labels import label_table
from spreg_peer._results.inference import HypothesisTest, inference_table, transformed_covariance
from spreg_peer._results.prediction import as_fitted
from spreg_peer._results.results import Results
from spreg_peer._stored.plain import record
from spreg_peer._types import Array, Integers, Mask, Matrix, Vector

# A slim model keeps k⁴ moments for its joint tests, if it has no more coefficients than this,
# and no more coefficients times absorbed levels than that.
_MOST_STORED = 12
_MOST_STORED_LEVELS = 8_000


class _Fitted(NamedTuple):
    alpha: Vector
    effects: list[Vector]
    x: Matrix
    u: Vector


@record("ols results")
@dataclass(eq=False, kw_only=True)
class OlsResults(Results):
    """A regression on a roster. Its sample holds everyone with peers, and every term written."""

    n_clusters: int
    r2: float
    r2_within: float
    name_weights: str | None = None
    # The column of each coefficient among the sample's values.
    columns: list[int]
    # The rest is None once slimmed.
    regression: Regression | None
    # Who could be in the regression, whatever their peers.
    able: Mask | None
    # Where people are named: each row's like in the grouping that it repeats, and its group's rank.
    repeats: tuple[Integers, Integers] | None = None
    # The urn code of each row of the input that has no peers.
    urns_off_roster: Integers | None
    # The user's columns, in the order of the input.
    frame: pd.DataFrame | None
    pruned: bool = False

    STATISTICS: ClassVar = (*Results.STATISTICS, "n_clusters", "r2", "r2_within")

    def slim(self) -> Self:
        by_row = ("regression", "able", "repeats", "urns_off_roster", "frame")
        gone: dict[str, Any] = dict.fromkeys(by_row)
        return replace(super().slim(), **gone)

    def _kept_names(self) -> list[str]:
        return [*self.KEPT, "joint_test", "moments"]

    def storable(self) -> Self:
        """Without the user's columns that the model does not use."""
        if self.frame is None:
            return self
        named = [*self.origin.columns.values(), *self.origin.effect_columns.values()]
        wanted = set().union(*(term.reads for term in self.variables.terms), *named)
        return replace(self, frame=self.frame.loc[:, self.frame.columns.isin(wanted)], pruned=True)

    @property
    def rows(self) -> Mask:
        """Who on the roster is in the regression."""
        seen = self.sample.seen
        return np.ones(len(self.sample.values), dtype=bool) if seen is None else seen

    @property
    def values(self) -> Matrix:
        """The outcome, NaN for those who can only be peers, and then the regressors."""
        values = self.sample.values[:, [0, *self.columns]]
        assert self.able is not None
        values[~self.able, 0] = np.nan
        return values

    @cached_property
    def clustered(self) -> Clustered:
        values, regression = self.values, self.regression
        assert regression is not None
        fit = regression.least_squares(values, self.rows)
        return Clustered(fit, regression.clusters(self.rows), self.vcov)

    @cached_property
    def fitted(self) -> _Fitted:
        fit, values = self.clustered.regression, self.of_used(self.values)
        net = values @ np.r_[1, -self.betas[:, 0]]
        known, *effects = fit.effects.recover(fit.scaled(net))
        urns = self.structure.whole.urns
        alpha = np.full(urns.count, np.nan)
        alpha[urns.sum(self.rows.astype(float)) > 0] = known
        u = fit.residuals if fit.scale is None else fit.residuals / fit.scale
        return _Fitted(alpha, effects, values[:, 1:], u)

    @cached_property
    def moments(self) -> tuple[Matrix, Array] | None:
        """What joint tests under CR2 need in place of the rows, unless it is too large."""
        if self.vcov == "CR1" or self.k > _MOST_STORED:
            return None
        levels = self.clustered.regression.effects.levels
        return self.clustered.moments() if self.k * levels <= _MOST_STORED_LEVELS else None

    def contrast_df(self, contrasts: Matrix) -> float:
        """The degrees of freedom of the covariance of some independent contrasts."""
        if self.vcov == "CR1":
            return self.n_clusters - 1.0
        if len(contrasts) == 1 and np.count_nonzero(contrasts) == 1:
            assert self.df is not None
            return float(self.df[np.flatnonzero(contrasts)[0]])
        if self.data is not None:
            return self.clustered.contrast_df(contrasts)
        return np.nan if self.moments is None else stored_df(*self.moments, contrasts)

    def small_sample_test(self, test: HypothesisTest, rows: Matrix) -> HypothesisTest:
        q, df = test.df, self.contrast_df(rows)
        if np.isnan(df):
            reason = (
                "This model was slimmed of its data, and has too many coefficients or fixed "
                "effects to keep what a joint test needs. Use the original."
            )
            return HypothesisTest(test.name, reason=reason)
        # Hotelling's T² has an F law once it is rescaled; CR1 follows Stata, which does not.
        left = df if self.vcov == "CR1" else df - q + 1
        if left <= 0:
            reason = (
                f"The clusters give too few degrees of freedom ({df:.1f}) for {q} restrictions."
            )
            return HypothesisTest(test.name, reason=reason)
        f = test.statistic / q * left / df
        return HypothesisTest(test.name, f, q, float(special.fdtrc(q, left, f)), df_denom=left)

    @cached_property
    def joint_test(self) -> HypothesisTest:
        return self.wald_test("No peer effects")

    def combinations(self, contrasts: Matrix, alpha: float) -> pd.DataFrame:
        """Each row of ``contrasts`` times the coefficients, with its test and interval."""
        std_err = np.sqrt(transformed_covariance(contrasts, self.vm).diagonal())
        df = np.array(
            [
                self.contrast_df(row[None]) if error > 0 else np.nan
                for row, error in zip(contrasts, std_err, strict=True)
            ]
        )
        table = inference_table({}, contrasts @ self.betas[:, 0], std_err, alpha, df)
        table.loc[std_err == 0, ["ci_low", "ci_high"]] = 0.0
        return table

    def named(self, argument: Any) -> Any:
        """The user's columns that an argument names, or itself if it holds the values."""
        if self.frame is None:
            raise ValueError("This model was slimmed of its data. Use the original.")
        try:
            return select(Table(self.frame, self.origin.index is not None, True), argument)
        except ValueError as error:
            kept = (
                "A stored model keeps only the columns that it uses"
                if self.pruned
                else "The model has the columns as they were when it was fitted"
            )
            raise ValueError(f"{error} {kept}: for another, pass the values instead.") from None

    def on_roster(self, argument: Any, what: str) -> Table:
        """Labels, or the columns that name them, for the people of the roster."""
        table = label_table(self.named(argument), what)
        table = align(as_fitted(self) | {what: table})[0][what]
        return table._replace(frame=table.frame.iloc[self.sample.layout.rows])

"""OLS with fixed effects, weights and clustered errors (docs/composition.md)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from spreg_peer._estimators.least_squares import clustered_covariance
from spreg_peer._estimators.small_sample import Moments, hotelling_df
from spreg_peer._messages import Note, Undefined, counted
from spreg_peer._operators.columns import (
    absorb_further,
    centre,
    independent,
    rounding_noise,
    without_constants,
)
from spreg_peer._operators.fixed_effects import MOST_EXACT_LEVELS, FixedEffects
from spreg_peer._operators.hat import ClusteredHat
from spreg_peer._operators.partition import Partition
from spreg_peer._operators.projection import orthonormal
from spreg_peer._operators.rows import scale_rows
from spreg_peer._stored.plain import record
from spreg_peer._types import Array, Integers, Mask, Matrix, Vector

VCOVS = ("CR2", "CR1")


class LeastSquares:
    """The regression of the first column of ``values`` on the others, with fixed effects.

    Rows are sorted by urn. Regressors that add nothing are left out of `kept`.
    """

    def __init__(
        self,
        values: Matrix,
        urns: Partition,
        further: tuple[Integers, ...] = (),
        weights: Vector | None = None,
        rounding: Vector | None = None,
    ) -> None:
        self.scale = None if weights is None else np.sqrt(weights / weights.mean())
        self.effects = FixedEffects(urns, further, self.scale, largest_first=True)
        columns, floor = self.absorb(values)
        noise = rounding_noise(values if rounding is None else self.scaled(values), rounding)
        gram = without_constants(columns.T @ columns, floor + noise)
        candidates = range(1, len(gram))
        kept = independent(gram, candidates, noise)
        self.kept = [j - 1 for j in kept]
        self.absorbed = [j - 1 for j in candidates if not gram[j, j]]
        self.k = len(kept) + self.effects.rank
        _check_left_over(gram, kept, urns.n, self.effects.rank)

        y = columns[:, 0].copy()
        columns = columns.take(kept, axis=1)
        self.q, self.to_beta = orthonormal(columns)
        along = y @ self.q
        self.coefficients = self.to_beta @ along
        self.residuals = y - self.q @ along
        total = self.scaled(values[:, 0] - np.average(values[:, 0], weights=weights))
        left = self.residuals @ self.residuals
        self.r2, self.r2_within = float(1 - left / (total @ total)), float(1 - left / (y @ y))

    def scaled(self, values: Array) -> Array:
        return values if self.scale is None else scale_rows(self.scale, values)

    def absorb(self, values: Matrix) -> tuple[Matrix, Vector]:
        """Weight the rows and take out the effects; give the sums of squares that count as zero."""
        columns, floor = centre(self.effects.urns, values)
        if self.scale is None and not self.effects.further_levels:
            return columns, floor
        columns, solved_away = absorb_further(self.effects, self.scaled(columns))
        return columns, floor + solved_away

    def influence(self) -> Matrix:
        """The weights that turn the outcome into the coefficients."""
        return self.q @ self.to_beta.T


def _check_left_over(gram: Matrix, kept: list[int], n: int, effects: int) -> None:
    if n <= len(kept) + effects:
        raise Undefined(
            f"{counted(n, 'row')} cannot bear {counted(effects, 'fixed effect')} and "
            f"{counted(len(gram) - 1, 'regressor')}. Drop some of either."
        )
    if not gram[0, 0]:
        raise Undefined(
            "The outcome is constant given the fixed effects, so they leave nothing to explain. "
            "Check the outcome, the urn and any absorbed effects."
        )
    if 0 not in independent(gram, [*kept, 0]):
        raise Undefined(
            "The outcome is an exact combination of the regressors, so no error is left. Check "
            "that it is not among them."
        )


@record("ols estimate")
@dataclass(frozen=True)
class OLSEstimate:
    """The coefficients of the regressors that were kept."""

    coefficients: Vector  # (k,)
    covariance: Matrix  # (k, k)
    df: Vector  # (k,) of each t statistic
    vcov: str
    n_clusters: int
    notes: tuple[Note, ...] = ()
    # Regressors whose standard error misses what a single cluster alone determines.
    understated: tuple[int, ...] = ()

    @property
    def std_err(self) -> Vector:
        return np.sqrt(self.covariance.diagonal())

    @property
    def pvalues(self) -> Vector:
        return 2 * special.stdtr(self.df, -np.abs(self.coefficients / self.std_err))


class Clustered:
    """A regression with its clusters. CR2 gives way to CR1 where the effects are too many."""

    def __init__(self, regression: LeastSquares, clusters: Partition, vcov: str = "CR2") -> None:
        if clusters.count < 2:
            raise Undefined(
                "There is a single cluster, and clustered standard errors need at least two. "
                'Cluster at a finer level with cluster=, such as "group", "person" or a column.'
            )
        self.regression, self.clusters, self._asked = regression, clusters, vcov
        self.vcov = vcov if regression.effects.further_levels <= MOST_EXACT_LEVELS else "CR1"

    @cached_property
    def _hat(self) -> ClusteredHat:
        return ClusteredHat(self.regression.effects, self.regression.q, self.clusters)

    @cached_property
    def _adjusted(self) -> tuple[Matrix, Matrix]:
        return self._hat.adjust(self.regression.influence())

    def estimate(self) -> OLSEstimate:
        fit, clusters = self.regression, self.clusters
        df, understated = np.full(len(fit.kept), clusters.count - 1.0), []
        if self.vcov == "CR1":
            weights = fit.influence()
        else:
            weights, seen = self._adjusted
            share = np.einsum("ij,ij->j", seen, seen) / np.sum(fit.to_beta**2, axis=1)
            weights[:, share < 1e-12] = 0
            for j in np.flatnonzero(share >= 1e-12):
                df[j] = hotelling_df(self._hat, weights[:, [j]], seen[:, [j]])
            understated = np.flatnonzero((share >= 1e-12) & (share < 0.9)).tolist()
        k = fit.k if self.vcov == "CR1" else None
        covariance, notes = clustered_covariance(clusters, weights, fit.residuals, k)
        df[np.isnan(covariance.diagonal())] = np.nan
        if self.vcov != self._asked:
            text = (
                f"The absorbed effects have {fit.effects.further_levels:,} levels, and CR2 is "
                f"computed for up to {MOST_EXACT_LEVELS:,}. Standard errors are CR1, which can be "
                'too small where urns hold few groups. Pass vcov="CR1" to accept this.'
            )
            notes += (Note(text),)
        return OLSEstimate(
            fit.coefficients, covariance, df, self.vcov, clusters.count, notes, tuple(understated)
        )

    def contrast_df(self, contrasts: Matrix) -> float:
        """For CR2, the degrees of freedom of the covariance of some independent contrasts."""
        return hotelling_df(self._hat, *(part @ contrasts.T for part in self._adjusted))

    def moments(self) -> tuple[Matrix, Array]:
        """The arguments of `stored_df`, which then serves any contrasts without the rows."""
        p, seen = self._adjusted
        return seen.T @ seen, Moments(self._hat, p, seen).tensor()


@record("regression")
@dataclass(frozen=True)
class Regression:
    """What a regression needs beside its variables, for everyone on a roster sorted by urn."""

    urn: Integers
    cluster: Integers
    further: tuple[Integers, ...] = ()
    weights: Vector | None = None

    def least_squares(
        self, values: Matrix, used: Mask, rounding: Vector | None = None
    ) -> LeastSquares:
        rows = slice(None) if used.all() else used
        return LeastSquares(
            values[rows],
            Partition.from_codes(self.urn[rows]),
            tuple(codes[rows] for codes in self.further),
            None if self.weights is None else self.weights[rows],
            rounding,
        )

    def clusters(self, used: Mask) -> Partition:
        return Partition.from_codes(self.cluster[used])

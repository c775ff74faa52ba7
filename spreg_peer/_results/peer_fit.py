"""A fitted model with its sample: counts, residuals, diagnostics and effects, on first use."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from spreg_peer._estimators.fit import Fit, count_seen
from spreg_peer._input.roster import Setting
from spreg_peer._messages import Note, Undefined, check_choice, listed
from spreg_peer._operators.structure import Structure
from spreg_peer._results import effects
from spreg_peer._results.coefficients import Coefficients, term_name
from spreg_peer._results.diagnostics import overidentification, residual_tests
from spreg_peer._results.fitted import Fitted, fitted_values
from spreg_peer._results.inference import HypothesisTest, inference_table, transformed_covariance
from spreg_peer._sample.sample import Sample
from spreg_peer._types import Array, Integers, Mask, Matrix

PICKLE_FORMAT = 1
IMPACTS = ("full", "simple", "power")
# Caches the size of the data. They are rebuilt on demand, and never pickled.
_PER_ROW = (
    "_structure",
    "_fitted",
    "_order",
    "sample",
    "y",
    "x",
    "u",
    "predy",
    "predy_e",
    "e_pred",
)


@dataclass(frozen=True)
class Presentation:
    """The names and switches of the summary."""

    name_w: str | None = None
    name_ds: str | None = None
    name_urn: str | None = None
    vm: bool = False
    latex: bool = False
    impacts: tuple[str, ...] = ("full",)


class PeerFit(Coefficients):
    """Everything that follows from a fit."""

    def __init__(
        self,
        fit: Fit,
        variables: list[str],
        sample: Sample,
        structure: Structure,
        setting: Setting,
        shown: Presentation,
    ) -> None:
        super().__init__(fit, variables)
        self._data: Sample | None = sample
        self._shown, self._n_input, self._index = shown, setting.peers.n, setting.index
        self._urn_labels = setting.urn.names.take(sample.layout.urn_codes)
        self._group_name = setting.peers.group_name
        self.name_w = shown.name_w or self._group_name or "unknown"
        self.name_ds = shown.name_ds or "unknown"
        self.name_urn = shown.name_urn or setting.urn_name or "urn"
        self.n, self.n_urns, self.n_groups = count_seen(sample, structure)
        self.dropped = dict(sample.dropped)
        self._notes = (*sample.notes, *self._column_notes(), *fit.estimate.notes)
        self.notes = [note.text for note in self._notes]

    def _column_notes(self) -> list[Note]:
        fit = self._fit
        reasons = {
            "Dropped {}: constant within urns, so absorbed by the urn effects.": fit.absorbed,
            "Dropped {}: collinear with earlier regressors (as is the peer mean of a "
            "group-level covariate, which equals it).": fit.repeated,
            "The standard errors of {} are too small: they rest on a single row, whose error "
            "variance cannot be estimated.": [fit.terms[j] for j in fit.estimate.understated],
        }
        return [
            Note(text.format(listed((term_name(term, self._variables) for term in terms), 30)))
            for text, terms in reasons.items()
            if terms
        ]

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in self.__dict__.items() if name not in _PER_ROW}
        return state | {"format": PICKLE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("format") > PICKLE_FORMAT:
            raise ValueError("This model was saved by a later spreg_peer. Upgrade it.")
        self.__dict__.update(state)

    def slim(self) -> Self:
        """A copy without person-level data, to store or share.

        It keeps the summary, tables, tests, effects and ``predict`` on new data, and loses
        ``u``, ``predy`` and the like.

        Examples
        --------
        >>> model.slim().summary == model.summary
        True
        """
        kept = ["alpha", "mean_y", "std_y", "pr2", "pr2_e", "diagnostics", "_sizes"]
        for name in kept + ["_average_weights"] * bool(abs(self.rho) < 1):
            getattr(self, name)
        slimmed = copy.copy(self)
        slimmed._data = slimmed._index = None
        return slimmed

    @property
    def _sample(self) -> Sample:
        if self._data is None:
            raise ValueError(
                "This model was slimmed of its data. Use the original; or, to predict, pass "
                "new data with group= or w=."
            )
        return self._data

    @cached_property
    def _structure(self) -> Structure:
        return Structure(self._sample.layout)

    @cached_property
    def _fitted(self) -> Fitted:
        return fitted_values(self._sample, self._structure.whole, self._fit)

    def _seen(self, values: Any) -> Any:
        return values if self._sample.seen is None else values[self._sample.seen]

    @cached_property
    def _order(self) -> Integers:
        return np.argsort(self._seen(self._sample.layout.rows))

    def _in_input_order(self, values: Array) -> Matrix:
        return (values if values.ndim == 2 else values[:, None])[self._order]

    @cached_property
    def _sizes(self) -> tuple[Integers, Integers | None]:
        """The distinct sizes of urns and of groups."""
        urns, groups = self._sample.layout.urn_sizes, self._sample.layout.group_sizes
        return np.unique(urns), None if groups is None else np.unique(groups)

    @cached_property
    def sample(self) -> Mask:
        """For each input row, whether its outcome was used."""
        used = np.zeros(self._n_input, dtype=bool)
        used[self._seen(self._sample.layout.rows)] = True
        return used

    @cached_property
    def y(self) -> Matrix:
        """The outcome, (n, 1). Like the arrays below: the rows in ``sample``, in input order."""
        return self._in_input_order(self._seen(self._sample.values[:, 0]))

    @cached_property
    def x(self) -> Matrix:
        """The regressors in ``name_x``, (n, k - 1)."""
        return self._in_input_order(self._fitted.x)

    @cached_property
    def u(self) -> Matrix:
        """The residuals, (n, 1). In groups with unseen outcomes, those of the transformed model."""
        return self._in_input_order(self._fitted.u)

    @cached_property
    def predy(self) -> Matrix:
        """``y - u``: fitted values given the peers' outcomes, (n, 1)."""
        return self.y - self.u

    @cached_property
    def predy_e(self) -> Matrix:
        """Fitted values of the reduced form, which use no outcomes, (n, 1)."""
        return self._in_input_order(self._fitted.expected)

    @cached_property
    def e_pred(self) -> Matrix:
        """``y - predy_e``, (n, 1)."""
        return self.y - self.predy_e

    @cached_property
    def alpha(self) -> pd.Series:
        """The urn effects, by label."""
        return pd.Series(self._fitted.alpha, self._urn_labels, name="alpha").dropna()

    @cached_property
    def mean_y(self) -> float:
        """The mean of the outcome."""
        return float(self.y.mean())

    @cached_property
    def std_y(self) -> float:
        """The standard deviation of the outcome."""
        return float(self.y.std(ddof=1))

    @cached_property
    def pr2(self) -> float:
        """The squared correlation of ``y`` and ``predy``."""
        return _squared_correlation(self.y, self.predy)

    @cached_property
    def pr2_e(self) -> float:
        """The squared correlation of ``y`` and ``predy_e``."""
        return _squared_correlation(self.y, self.predy_e)

    @cached_property
    def diagnostics(self) -> dict[str, HypothesisTest]:
        """The specification tests of the summary, by name. An undefined one says why."""
        tests = [*residual_tests(self._fit, self._fitted), overidentification(self._fit)]
        return {test.name: test for test in tests}

    @property
    def _lag_order(self) -> int:
        return max((term.power for term in self._fit.terms), default=0)

    @cached_property
    def _average_weights(self) -> tuple[Matrix, Matrix]:
        self._check_stable()
        return effects.average_weights(self._structure.whole, self.rho, self._lag_order)

    def _check_stable(self) -> None:
        if abs(self.rho) >= 1:
            raise Undefined(f"rho = {self.rho:.3f} is outside (-1, 1), so there is no equilibrium.")

    def _effects_table(
        self, keys: list[str], kinds: dict[tuple, Matrix], alpha: float
    ) -> pd.DataFrame:
        terms, theta = self._fit.terms, self.betas[:, 0]
        rows = [(v, kind) for v in dict.fromkeys(term.variable for term in terms) for kind in kinds]
        results = [effects.effect(kinds[kind], v, terms, theta) for v, kind in rows]
        gradients = np.reshape([gradient for _, gradient in results], (len(rows), self.k))
        std_err = np.sqrt(transformed_covariance(gradients, self.vm).diagonal())
        labels = {"variable": [self._variables[v] for v, _ in rows]}
        labels |= {key: [kind[i] for _, kind in rows] for i, key in enumerate(keys)}
        return inference_table(labels, np.array([value for value, _ in results]), std_err, alpha)

    def impacts(self, method: str = "full", alpha: float = 0.05) -> pd.DataFrame:
        """Average direct, indirect and total effects, with delta-method standard errors.

        Parameters
        ----------
        method : {"full", "simple", "power"}
            As in spreg. ``"full"`` is LeSage and Pace's, whose direct effect includes feedback
            through peers; ``"power"`` is the same here. ``"simple"`` takes the own coefficient
            as the direct effect and ``1 / (1 - rho)`` as the multiplier.
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        pandas.DataFrame
            Columns ``variable`` and ``effect``, then those of `tidy`.

        Examples
        --------
        >>> model.impacts().query("variable == 'small'")["effect"].tolist()
        ['direct', 'indirect', 'total']
        """
        check_choice("method", method, IMPACTS)
        self._check_stable()
        if method == "simple":
            total = effects.unit_weights(self.rho, self._lag_order)
            direct = np.zeros_like(total)
            direct[0, 0] = 1
        else:
            direct, total = self._average_weights
        kinds = {("direct",): direct, ("indirect",): total - direct, ("total",): total}
        return self._effects_table(["effect"], kinds, alpha)

    def social_multiplier(self, alpha: float = 0.05) -> pd.Series:
        """How far mean outcomes move when everyone gets a unit push: ``1 / (1 - rho)``.

        Isolates lower it, since they feel no one else's push.

        Returns
        -------
        pandas.Series
            ``estimate``, ``std_err``, and the interval ``ci_low``, ``ci_high`` at ``alpha``.

        Examples
        --------
        >>> bool(np.isclose(model.social_multiplier()["estimate"], 1 / (1 - model.rho)))
        True
        """
        value, slope = self._average_weights[1][:, :1]
        row = inference_table({}, value, np.abs(slope) * self.std_err[-1], alpha).iloc[0]
        return row.drop(["z", "pvalue"]).rename("social multiplier")

    def reduced_form(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients of y on own and peer-mean covariates that the model implies.

        Returns
        -------
        pandas.DataFrame
            Columns ``variable``, ``group_size`` and ``effect`` (``"own"`` or ``"peer"``), then
            those of `tidy`, with delta-method standard errors and intervals at ``alpha``.

        Examples
        --------
        >>> model.reduced_form().query("group_size == 15 and variable == 'girl'").shape
        (2, 9)
        """
        self._check_stable()
        if (sizes := self._sizes[1]) is None:
            raise Undefined("On a network the reduced form differs for everyone. Use impacts().")
        kinds: dict[tuple, Matrix] = {}
        for size in sizes.tolist():
            own, peer = effects.reduced_form_weights(size, self.rho, self._lag_order)
            kinds |= {(size, "own"): own, (size, "peer"): peer}
        return self._effects_table(["group_size", "effect"], kinds, alpha)

    __maketables_default_stat_keys__: ClassVar = ["N", "n_urns", "n_groups", "estimator"]
    __maketables_stat_labels__: ClassVar = {
        "n_urns": "Urns",
        "n_groups": "Groups",
        "estimator": "Estimator",
        "pr2": "Pseudo R²",
        "first_stage_f": "First-stage F",
    }

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return self.name_urn if self.n_urns > 1 else None

    def __maketables_stat__(self, key: str) -> Any:
        if key == "N":
            return self.n
        return getattr(self, key) if key in self.__maketables_stat_labels__ else None


def _squared_correlation(a: Matrix, b: Matrix) -> float:
    if np.ptp(b) <= 1e-12 * np.abs(b).max():
        return 0.0
    return float(np.corrcoef(a[:, 0], b[:, 0])[0, 1] ** 2)

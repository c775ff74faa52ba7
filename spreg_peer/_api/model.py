"""`GM_Peer`."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from spreg_peer._api.predict import predict
from spreg_peer._api.several import PeerModels
from spreg_peer._estimators.fit import Options, fit
from spreg_peer._input import covariates
from spreg_peer._input.formula import encode_outcome, parse_formula
from spreg_peer._input.frames import Table, as_table, one_column, select
from spreg_peer._input.roster import Roster, Setting, read_setting
from spreg_peer._input.variables import as_floats
from spreg_peer._messages import check_choice, check_keywords, emit, keywords_of
from spreg_peer._operators.columns import Lag
from spreg_peer._operators.structure import Structure
from spreg_peer._reports.summary import model_summary
from spreg_peer._reports.tables import model_table
from spreg_peer._results.coefficients import term_name
from spreg_peer._results.peer_fit import IMPACTS, PeerFit, Presentation
from spreg_peer._sample.build import build_sample
from spreg_peer._sample.sample import Rules


class GM_Peer(PeerFit):
    """Endogenous and contextual peer effects, for people assigned at random within urns.

    Fits ``y = urn effect + rho W y + X beta + W X1 gamma + e``, where the errors are independent
    with unknown variances.

    Parameters
    ----------
    y : array-like
        The outcome, (n,) or (n, 1): an array, list, or pandas or polars column.
    x : array-like, optional
        Covariates, (n, k), without a constant. Categorical columns become dummies.
    w : W, WSP, Graph or scipy.sparse, optional
        The peers. A copy is row-standardised, and matched to the data by id.
    urn : array-like, optional
        Urn labels, or several columns of them. The default is the urns that ``w`` carries, or
        else a single urn.
    group : array-like, optional
        Group labels, in place of ``w``.
    slx_lags : int
        The orders of peer means of covariates that enter; 0 for none.
    slx_vars : "All", list of str or list of bool
        The covariates whose peer means enter.
    w_lags : int
        The orders of W beyond the regressors that serve as instruments.
    estimator : {"auto", "two-step", "one-step", "iterated", "leave-out", "iv"}
        ``"auto"`` is two-step for groups within urns, and leave-out for networks,
        ``missing="keep"`` and ``crossing="keep"``.
    missing : {"drop-rows", "drop-groups", "keep", "raise"}
        What a missing value does. ``"keep"`` uses people without an outcome as peers.
    crossing : {"split", "drop", "keep"}
        What becomes of a group with members in several urns.
    cluster : {"group", "urn", "person"}, optional
        For ``estimator="iv"``, the level of the standard errors. The default is the group.
    name_y, name_x, name_w, name_ds, name_urn : optional
        Names for the summary. The defaults are those of the pandas objects.
    vm : bool
        Whether the summary shows the covariance matrix.
    latex : bool
        Whether the summary's coefficient table is LaTeX.
    spat_impacts : {"full", "simple", "power", "all"}, list of them, or None
        The `impacts` that the summary shows.

    Attributes
    ----------
    betas : ndarray
        (k, 1): covariates, their peer means, then rho.
    rho : float
        The endogenous effect.
    vm, std_err : ndarray
        The (k, k) covariance matrix and the (k,) standard errors.
    name_z, name_x, name_h : list of str
        The names of all coefficients, of those before rho, and of the instruments.
    n, k, n_urns, n_groups : int
        Counts of outcomes, coefficients, urns and groups (None for a network).
    estimator, title : str
        The estimator that ran.
    dropped : dict
        The number of rows dropped for each reason.
    notes : list of str
        The warnings and notes of the summary.
    roots : tuple of float
        For leave-out, every root found.

    Examples
    --------
    >>> from spreg_peer import GM_Peer, datasets, peer_weights
    >>> star = datasets.load_star()
    >>> w = peer_weights(star["classroom"], urn=star["school"])
    >>> m = GM_Peer(star["math"], star[["girl", "free_lunch"]], w=w)
    >>> m.name_z
    ['girl', 'free_lunch', 'W_girl', 'W_free_lunch', 'W_math']
    """

    def __init__(
        self,
        y: Any,
        x: Any = None,
        w: Any = None,
        urn: Any = None,
        *,
        group: Any = None,
        slx_lags: int = 1,
        slx_vars: Any = "All",
        w_lags: int = 1,
        estimator: str = "auto",
        missing: str = "drop-rows",
        crossing: str = "split",
        cluster: str | None = None,
        name_y: str | None = None,
        name_x: Sequence[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
        name_urn: str | None = None,
        vm: bool = False,
        latex: bool = False,
        spat_impacts: str | Sequence[str] | None = "full",
        **unknown: Any,
    ) -> None:
        check_keywords(unknown, _KEYWORDS)
        self._options = Options(estimator, w_lags, cluster, Rules(missing, crossing))
        shown = Presentation(name_w, name_ds, name_urn, vm, latex, _impact_methods(spat_impacts))
        tables = {"y": as_table(y, "y")}
        if x is not None and not isinstance(x, covariates.Covariates):
            tables["x"] = as_table(x, "x")
        setting, tables = read_setting(tables, w, group, urn)
        if not isinstance(x, covariates.Covariates):
            x = covariates.from_table(tables.get("x"), name_x, slx_vars)
        outcome, name = one_column(tables["y"], "y", name_y)
        self._recipe = x.recipe
        self._label_columns: dict[str, Any] = {}
        terms = [Lag(*term) for term in x.terms(slx_lags)]
        self._estimate(
            setting, [(name, as_floats(outcome, name)), *x.columns.items()], terms, shown
        )

    def _estimate(
        self, setting: Setting, columns: list, terms: list[Lag], shown: Presentation
    ) -> None:
        variables = [name for name, _ in columns]
        names = [term_name(term, variables) for term in [*terms, Lag(0, 1)]]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(
                f"Two regressors would be named {twice!r}. The peer mean of the outcome is always "
                "in the model; if this is another column, rename it."
            )
        sample = build_sample(Roster.of(setting, columns), self._options.rules)
        structure = Structure(sample.layout)
        fitted = fit(sample, structure, terms, self._options)
        super().__init__(fitted, variables, sample, structure, setting, shown)
        emit(self._notes)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        group: Any = None,
        w: Any = None,
        urn: Any = None,
        **options: Any,
    ) -> "GM_Peer | Any":
        """Fit a model written as a formula.

        Parameters
        ----------
        formula : str
            Such as ``"math ~ girl + small + peer(girl)"``. ``peer(...)`` adds peer means of any
            terms, and ``y ~ 1`` has no covariates. The rest is formulaic's grammar, and like it
            evaluates Python: never take a formula from someone you do not trust.
        data : DataFrame
            pandas or polars.
        group, urn : str or list of str, optional
            Column names; a list crosses them.
        w : W, WSP, Graph or scipy.sparse, optional
            The peers, in place of ``group``.
        **options
            As for `GM_Peer`, but for ``slx_vars`` and ``name_x``.

        Returns
        -------
        GM_Peer or PeerModels
            With several outcomes, as in ``"math + read ~ girl"``, a model for each.

        Examples
        --------
        >>> formula = "math ~ small + peer(girl)"
        >>> m = GM_Peer.from_formula(formula, star, group="classroom", urn="school")
        >>> m.name_z
        ['small', 'W_girl', 'W_math']
        """
        if refused := sorted({"slx_vars", "name_x", "x", "y"} & set(options)):
            raise TypeError(f"from_formula takes no {refused[0]}: the formula gives the terms.")
        parsed, table = parse_formula(formula), as_table(data, "data")
        x = covariates.from_formula(parsed, table.frame)
        if x.peer and options.get("slx_lags") == 0:
            raise ValueError("slx_lags=0 contradicts peer(...) in the formula. Remove one of them.")
        labels = {"group": select(table, group), "urn": select(table, urn)}
        models = {}
        for term in parsed.outcomes:
            y = Table(encode_outcome(term, table.frame).to_frame(), table.indexed, True)
            model = cls(y, x, w, **labels, **options)
            model._label_columns = {
                key: list(value.frame.columns)
                for key, value in labels.items()
                if isinstance(value, Table)
            }
            models[model.name_y] = model
        return PeerModels(models) if len(parsed.outcomes) > 1 else model

    @property
    def summary(self) -> str:
        """The report of the fit, in spreg's layout."""
        return model_summary(self)

    def predict(
        self, x: Any = None, *, group: Any = None, w: Any = None, urn: Any = None
    ) -> pd.Series:
        """Expected outcomes in equilibrium, ``(I - rho W)^-1 (alpha + X beta + W X1 gamma)``.

        Parameters
        ----------
        x : array-like or DataFrame, optional
            New covariates, or a new frame for a model fitted from a formula. The default is
            the model's own.
        group, w : optional
            New peers: labels, a column of ``x``, or weights. The default is the column that the
            formula used, or else the fitted assignment.
        urn : optional
            Urn labels or columns, all of which the model must have seen.

        Returns
        -------
        pandas.Series
            One value per row; NaN for people without covariates, labels or a group.

        Examples
        --------
        What would single-sex classes do to mean scores?

        >>> tracked = model.predict(star.assign(classroom=star["girl"]))
        >>> bool(abs(tracked.mean() - model.predict(star).mean()) < 1)
        True
        """
        rules = self._options.rules
        return predict(self, self._recipe, self._label_columns, rules, x, group=group, w=w, urn=urn)

    def __repr__(self) -> str:
        return (
            f"<GM_Peer {self.name_y}: {self.estimator}, rho = {self.rho:.4f} "
            f"({self.std_err[-1]:.4f}), n = {self.n:,}>"
        )

    def _repr_html_(self) -> str:
        return model_table(self).to_html()


_KEYWORDS = keywords_of(GM_Peer.__init__)


def _impact_methods(spat_impacts: Any) -> tuple[str, ...]:
    if not spat_impacts:
        return ()
    methods: list[Any] = (
        [spat_impacts] if isinstance(spat_impacts, str | bool) else list(spat_impacts)
    )
    for method in methods:
        check_choice("spat_impacts", method, (*IMPACTS, "all"))
    return ("simple", "full") if "all" in methods else tuple(methods)

"""`OLS_Peer`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from spreg_peer._api.front import Model, forwarded
from spreg_peer._api.reading import Written, fit_formula, read_input
from spreg_peer._assignment.trait import Resampling
from spreg_peer._estimators.ols import VCOVS
from spreg_peer._input.context import callers_names
from spreg_peer._input.frames import Table, as_table, select
from spreg_peer._input.labels import label_table
from spreg_peer._input.regression import condition
from spreg_peer._messages import check_choice, check_keywords, emit, keywords_of
from spreg_peer._reports.ols_summary import ols_summary
from spreg_peer._reports.permutation import PermutationTest
from spreg_peer._results.ols_clusters import LEVELS
from spreg_peer._results.ols_fit import OlsResults
from spreg_peer._results.ols_fitting import fit_ols_model
from spreg_peer._results.permutation import reshuffled
from spreg_peer._results.regrouping import regrouping_effect
from spreg_peer._stored.public import public
from spreg_peer._types import Seed


@public
class OLS_Peer(Model):
    """The effects of peers' traits, for people assigned at random within urns.

    Fits ``y = fixed effects + X beta + peer terms gamma + e`` by least squares, with clustered
    standard errors. Random assignment alone identifies it, whatever shocks a group shares. Peer
    terms cover everyone whose value of that trait is seen, in the regression or not.

    Parameters
    ----------
    y, x, w, urn, group, slx_lags, slx_vars, crossing, match
        As for `GM_Peer`.
    absorb : array-like, optional
        Further fixed effects, a column of labels for each.
    person : array-like, optional
        Who each row is, where people appear more than once.
    cluster : {"group", "urn", "person"} or array-like, optional
        The clusters, or their labels. The default is the group, and for a network the urn. With
        ``person`` it also keeps each person's rows together, if that leaves enough clusters.
    vcov : {"CR2", "CR1"}
        CR2 has Satterthwaite's degrees of freedom. CR1 is that of Stata's ``areg``, and takes
        CR2's place where the further effects have over 3,000 levels.
    weights : array-like, optional
        Regression weights. They do not enter the peer terms.
    subset : array-like of bool, optional
        The rows of the regression. The others remain peers.
    name_y, name_x, name_w, name_ds, name_urn, vm, latex
        As for `GM_Peer`.

    Examples
    --------
    >>> from spreg_peer import OLS_Peer
    >>> m = OLS_Peer(star["math"], star[["girl"]], group=star["classroom"], urn=star["school"])
    >>> m.name_z
    ['girl', 'W_girl']
    """

    _results: OlsResults

    df = forwarded("The degrees of freedom of each coefficient's t statistic, (k,).")
    vcov = forwarded('The covariance that was computed: ``"CR2"`` or ``"CR1"``.')
    cluster = forwarded("What the standard errors are clustered by.")
    n_clusters = forwarded("The number of clusters.")
    r2 = forwarded("The share of the outcome's variance that is explained, fixed effects included.")
    r2_within = forwarded("The share explained of what the fixed effects leave.")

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
        crossing: str = "split",
        absorb: Any = None,
        person: Any = None,
        cluster: Any = None,
        vcov: str = "CR2",
        weights: Any = None,
        subset: Any = None,
        match: str = "auto",
        name_y: str | None = None,
        name_x: Sequence[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
        name_urn: str | None = None,
        vm: bool = False,
        latex: bool = False,
        **unknown: Any,
    ) -> None:
        if "missing" in unknown:
            raise TypeError(
                "OLS_Peer has no option 'missing': a row that lacks a value leaves the regression "
                "and remains a peer. To take it from the peers too, drop it from the data."
            )
        check_keywords(unknown, _KEYWORDS)
        if x is None and not isinstance(y, Written):
            raise ValueError(
                "OLS_Peer needs x: the traits whose own and peer effects it estimates."
            )
        check_choice("vcov", vcov, VCOVS)
        peers = {"w": w, "group": group, "urn": urn, "person": person, "absorb": absorb}
        level, further = _read_cluster(cluster, y.data if isinstance(y, Written) else None, peers)
        columns = {"weights": weights, "subset": subset}
        further |= {key: as_table(v, key) for key, v in columns.items() if v is not None}
        given = read_input(
            y,
            x,
            peers | {"match": match},
            slx_lags=slx_lags,
            slx_vars=slx_vars,
            name_y=name_y,
            name_x=name_x,
            shared_peers=False,
            further=further,
        )
        names = {"name_w": name_w, "name_ds": name_ds, "name_urn": name_urn}
        shown = {"show_vm": vm, "latex": latex}
        self._results = fit_ols_model(given, crossing, level, vcov, names, shown)
        emit(self._results.remarks)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        group: Any = None,
        w: Any = None,
        urn: Any = None,
        context: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> "OLS_Peer | Any":
        """Fit a model written as a formula.

        Parameters
        ----------
        formula, data, group, w, urn, context
            As for `GM_Peer.from_formula`.
        **options
            As for `OLS_Peer`, but for ``slx_vars`` and ``name_x``. ``absorb``, ``person``,
            ``cluster`` and ``weights`` may name columns. ``subset`` may be a condition, as for
            ``DataFrame.query``.

        Returns
        -------
        OLS_Peer or PeerModels
            With several outcomes, as in ``"math + read ~ peer(girl)"``, a model for each.

        Examples
        --------
        >>> from spreg_peer import OLS_Peer
        >>> formula = "math ~ small + girl*peer(girl)"
        >>> OLS_Peer.from_formula(formula, star, group="classroom", urn="school").name_z
        ['small', 'girl', 'W_girl', 'girl:W_girl']
        """
        data = as_table(data, "data")
        if isinstance(options.get("subset"), str):
            options["subset"] = condition(options["subset"], data, callers_names(context))
        options |= {"group": group, "w": w, "urn": urn}
        named = ("group", "urn", "person", "absorb", "weights")
        return fit_formula(cls, formula, data, context, options, named)

    @property
    def summary(self) -> str:
        """The report of the fit, in spreg's layout."""
        return ols_summary(self._results)

    def permutation_test(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        strata: Any = None,
        draws: int = 999,
        seed: Seed = None,
        progress: bool = True,
    ) -> PermutationTest:
        """Test peer terms by forming the groups anew within urns, keeping their sizes.

        People keep their outcomes and own covariates; peer terms and clusters are recomputed.
        With ``person``, someone's rows move together wherever a grouping repeats.

        Parameters
        ----------
        terms : str or list of str, optional
            The peer terms to test jointly, by name or as in the formula. The default is all.
        strata : str, list of str or array-like, optional
            Columns or labels within which assignment was random, beside the urn.
        draws : int
            The number of reshuffles.
        seed : int or numpy.random.Generator, optional
        progress : bool
            Whether a long run shows a progress bar.

        Returns
        -------
        PermutationTest

        Examples
        --------
        >>> from spreg_peer import OLS_Peer
        >>> formula = "math ~ small + girl + peer(girl)"
        >>> mix = OLS_Peer.from_formula(formula, star, group="classroom", urn="school")
        >>> round(mix.permutation_test(draws=99, seed=1).statistic, 2)
        6.88
        """
        resampling = Resampling(draws, seed=seed, progress=progress)
        found = reshuffled(self._results, terms, strata, resampling)
        emit(found.notes)
        return PermutationTest._of(self.name_y, self.n, found)

    def regrouping_effect(
        self,
        group: Any = None,
        *,
        by: Any = None,
        w: Any = None,
        match: str = "auto",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """What another assignment would do to the mean outcome of the regression's people.

        They keep their urns, fixed effects, own covariates and weights; only peer terms change.

        Parameters
        ----------
        group : str or array-like
            New labels for the rows of the data, as from `tracked_groups` or `mixed_groups`.
        by : str, list of str or array-like, optional
            Columns or labels, for each of whose values to give the effect as well.
        w, match : optional
            New weights in place of ``group``, and how rows are matched to them.
        alpha : float
            One minus the coverage of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row ``"all"``, then one for each value of ``by``. It has the numbers of `tidy`; ``n``;
            and ``share_outside``, the share whose new peers lie outside the observed range.

        Examples
        --------
        >>> from spreg_peer import OLS_Peer, mixed_groups
        >>> formula = "math ~ small + girl*peer(girl)"
        >>> mix = OLS_Peer.from_formula(formula, star, group="classroom", urn="school")
        >>> even = mixed_groups(star["girl"], star["classroom"], star["school"])
        >>> mix.regrouping_effect(even, by="girl").index.tolist()
        ['all', 0, 1]
        """
        table, notes = regrouping_effect(self._results, group, w, match, by, alpha)
        emit(notes)
        return table

    def _state(self) -> dict[str, Any]:
        state = super()._state()
        return state | {"results": state["results"].storable()}

    def __repr__(self) -> str:
        return (
            f"<OLS_Peer {self.name_y}: {self.k} coefficients, {self.vcov} by {self.cluster}, "
            f"n = {self.n:,}>"
        )


_KEYWORDS = keywords_of(OLS_Peer.__init__)


def _read_cluster(
    cluster: Any, data: Table | None, peers: dict[str, Any]
) -> tuple[str | None, dict[str, Table]]:
    """The level that ``cluster`` names, or else its labels."""
    if cluster is None:
        return None, {}
    if isinstance(cluster, str):
        # A column called "person" is meant, unless person= says who the people are.
        is_column = data is not None and cluster in data.frame.columns
        if cluster in LEVELS and (peers[cluster] is not None or not is_column):
            return cluster, {}
        if data is None:
            check_choice("cluster", cluster, LEVELS)
    labels = cluster if data is None else select(data, cluster)
    return None, {"cluster": label_table(labels, "cluster")}

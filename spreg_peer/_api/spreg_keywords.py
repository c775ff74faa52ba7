"""The keywords of spreg's `GM_Lag`, `OLS` and `TSLS`: their meaning here, or their remedy."""

from typing import Any

from spreg_peer._estimators.estimate import RHO_LIMIT
from spreg_peer._kinds import UsageWarning
from spreg_peer._messages import Message, Undefined, check_choice, check_keywords, keywords_of
from spreg_peer._results.peer_fit import IMPACTS
from spreg_peer._results.results import Results

_INSTRUMENTS = (
    "For endogenous regressors use TSLS_Peer(y, x, yend, q, w). Its formula can instrument the "
    "peers' outcome too, as in 'y ~ x | a + peer(y) ~ z + peer(x)'."
)
_RHO = "It belongs to a model with the peers' outcome, which is GM_Peer."
_REGIMES = (
    "For an intercept in each regime pass urn=. For slopes that differ, write 'y ~ C(regime)*x' "
    "in from_formula, or fit each regime alone."
)
# Each with the value that asks for nothing, and how to get what any other value asks for.
_ELSEWHERE: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(("yend", "q", "name_yend", "name_q"), (None, _INSTRUMENTS)),
    **dict.fromkeys(("regimes", "name_regimes"), (None, _REGIMES)),
    "white_test": (False, "To test for unequal variances, call spreg.koenker_bassett(model)."),
    "w_lags": (1, _RHO),
    "spat_impacts": (None, _RHO),
}
_ACCEPTED = "robust name_gwk moran vif nonspat_diag lag_q sig2n_k hard_bound".split()  # noqa: SIM905


def with_spreg_keywords(options: dict[str, Any], model: type) -> dict[str, Any]:
    """A constructor's arguments, with those in ``unknown`` translated or refused."""
    given, own = options["unknown"], keywords_of(model)
    for name, value in given.items():
        if name in _ELSEWHERE:
            nothing, how = _ELSEWHERE[name]
            if value is not None and value is not nothing:
                raise TypeError(f"{model.__name__} has no option {name!r}. {how}")
        elif name not in _ACCEPTED:
            check_keywords([name], [*own, *_ACCEPTED])
    linear = "vcov" in own
    options = options | given | {"spat_diag": options["spat_diag"] or given.get("moran")}
    if given.get("hard_bound") and linear:
        raise TypeError(f"{model.__name__} has no option 'hard_bound'. {_RHO}")
    if given.get("sig2n_k") and not linear:
        raise TypeError(
            "GM_Peer has no option 'sig2n_k': it estimates a variance for each person, and none "
            "for all. Leave it out."
        )
    if not given.get("sig2n_k", True) and "yend" not in own and linear:
        raise TypeError(
            "OLS_Peer has no option 'sig2n_k': its classical errors, vcov='iid', always divide by "
            "n - k. Leave it out."
        )
    return options | _robust(options, linear)


def _robust(options: dict[str, Any], linear: bool) -> dict[str, Any]:
    """The options that ``robust`` stands for."""
    if (robust := options.get("robust")) is None:
        return {}
    robust = str(robust).lower()
    if robust == "ogmm":
        raise ValueError(
            'robust="ogmm" is not offered. GM_Peer(estimator="two-step") is efficient GMM for '
            'groups; elsewhere use robust="white".'
        )
    check_choice("robust", robust, ("white", "hac"))
    if (robust == "hac") != (options["gwk"] is not None):
        raise ValueError('robust="hac" and the kernel weights gwk= go together. Give both.')
    if robust == "white" and options["cluster"] is not None:
        raise ValueError('robust="white" uses no clusters. Leave out one of robust and cluster.')
    if not linear:
        # The other estimators always allow for unequal variances.
        return {"cluster": "person"} if (robust, options["estimator"]) == ("white", "iv") else {}
    vcov = "HAC" if robust == "hac" else "HC1"
    if options["vcov"] not in (None, vcov):
        raise ValueError(f'robust="{robust}" means vcov="{vcov}". Give only one of the two.')
    return {"vcov": vcov}


def apply_to_results(results: Results, options: dict[str, Any]) -> None:
    """What the keywords ask of a finished fit."""
    if options.get("hard_bound") and not abs(rho := results.betas[-1, 0]) < RHO_LIMIT:
        raise Undefined(
            f"rho = {rho:.3f} is at or beyond the edge of its range. Leave out hard_bound to see "
            "the fit."
        )
    texts = []
    if options.get("name_gwk") and options["gwk"] is not None:
        texts.append(f"The kernel weights are {options['name_gwk']}.")
    if options.get("vif") and results.name_x:
        factors = ", ".join(f"{name} {factor:.2f}" for name, factor in results.vif.items())
        texts.append(f"Variance inflation factors: {factors}.")
    results.remarks += tuple(Message(UsageWarning, text, warn=False) for text in texts)


def impact_methods(spat_impacts: Any) -> tuple[str, ...]:
    if not spat_impacts:
        return ()
    methods: list[Any] = (
        [spat_impacts] if isinstance(spat_impacts, str | bool) else list(spat_impacts)
    )
    for method in methods:
        check_choice("spat_impacts", method, (*IMPACTS, "all"))
    return ("simple", "full") if "all" in methods else tuple(methods)

"""One column of a table of models, whichever library fitted it, as maketables reads it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from spreg_peer._results.estimates import Estimates
from spreg_peer._results.reduced_form import as_estimates
from spreg_peer._terms.term import Peer, Product, Term

ENDOGENOUS = "Peer outcome (\N{GREEK SMALL LETTER RHO})"
# The rows under the coefficients, in their order. maketables names any others.
STATISTICS = {
    "N": "Observations",
    "n_urns": "Urns",
    "n_groups": "Groups",
    "estimator": "Estimator",
    "se_type": "Std. errors",
    "n_clusters": "Clusters",
    "first_stage_f": "First-stage F",
    "shock_share": "Common shock, % of error variance",
    "share_to_zero": "Common shock that explains \N{GREEK SMALL LETTER RHO} away, %",
    "pr2": "Pseudo R²",
}
# Rows that are shown whenever some model has them.
ESSENTIAL = ("se_type", "n_clusters", "first_stage_f", "shock_share")


@dataclass
class Column:
    """A model's coefficients (columns ``b``, ``se``, ``p``, ...), and what stands under them."""

    coefficients: pd.DataFrame
    outcome: str
    effects: list[str]
    statistic: Callable[[str], Any]
    usual_statistics: list[str]
    head: str = ""
    # The row that each name means, and each row's label, where the model knows them.
    synonyms: dict[str, str] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self.coefficients

    @property
    def __maketables_depvar__(self) -> str:
        return self.outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self.effects) or None

    def __maketables_stat__(self, key: str) -> Any:
        value = self.statistic(key)
        if value is None or isinstance(value, str) or pd.isna(value):
            return value
        if key in ("shock_share", "share_to_zero"):
            return f"{100 * value:.1f}"
        return f"{value:,.1f}" if key == "first_stage_f" else value


def _errors(covariance: Mapping[str, Any], labels: Mapping[str, str]) -> str | None:
    """In words, how the standard errors were computed."""
    kind, by = covariance.get("vcov_type"), covariance.get("clustervar")
    if not by:
        return {"hetero": "robust"}.get(str(kind), kind)
    names = " and ".join(labels.get(name, name) for name in ([by] if isinstance(by, str) else by))
    return f"clustered by {names}" + f" ({kind})" * (kind in ("CR1", "CR2"))


def column_of(model: Any, labels: Mapping[str, str]) -> Column:
    """Read one of our models, a reduced form, or any model that maketables knows."""
    if isinstance(model, pd.DataFrame):
        implied = as_estimates(model)
        return replace(_our_column(implied, labels), notes=implied.notes[-1:])
    if isinstance(ours := getattr(model, "_results", None), Estimates):
        return _our_column(ours, labels)
    from maketables.extractors import get_extractor

    read = get_extractor(model)
    errors = _errors(read.vcov_info(model) or {}, labels)

    def statistic(key: str) -> Any:
        if key == "se_type" and errors:
            return errors
        if key == "first_stage_f":
            return read.stat(model, "f_statistic") if hasattr(model, "_f_stat_1st_stage") else None
        return read.stat(model, key)

    def optional(method: str) -> Any:
        return getattr(read, method)(model) if hasattr(read, method) else None

    return Column(
        read.coef_table(model).copy(),
        read.depvar(model),
        [name.strip() for name in (read.fixef_string(model) or "0").split("+") if name != "0"],
        statistic,
        optional("default_stat_keys") or ["N", "r2"],
        optional("sample_split") or "",
    )


def _row_name(name: str, term: Term) -> str:
    # To another library W_a:b is the product of W_a and b, so the mean of a product needs a row.
    mean_of_product = isinstance(term, Peer) and isinstance(term.of, Product)
    return f"peer({term.parts[0].name})" if mean_of_product and name.startswith("W_") else name


def _our_column(model: Estimates, labels: Mapping[str, str]) -> Column:
    keys = {"estimate": "b", "std_err": "se", "z": "t", "pvalue": "p"}
    keys |= {"ci_low": "ci95l", "ci_high": "ci95u"}
    rows = [
        ENDOGENOUS if name == model.name_rho else _row_name(name, term)
        for name, term in zip(model.name_z, model.terms, strict=True)
    ]
    table = model.tidy().drop(columns="term").rename(columns=keys)
    errors = _errors({"vcov_type": model.vcov, "clustervar": model.cluster}, labels)
    return Column(
        table.set_axis(pd.Index(rows, name="Coefficient")),
        model.name_y,
        model.fixed_effects,
        lambda key: errors if key == "se_type" else model.statistic(key),
        ["N", "n_urns", "n_groups", "estimator", "r2"],
        synonyms={name: rows[j] for name, j in model.positions.items()},
        labels=dict(zip(rows, model.labels(labels).values(), strict=True)),
        warnings=[note.fact for note in model.remarks if note.warn],
    )

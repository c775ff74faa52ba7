"""One column of a table of models, whichever library fitted it, as maketables reads it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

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
    effects: str | None
    statistic: Callable[[str], Any]
    usual_statistics: list[str]
    head: str = ""
    # The model's own name for the row `ENDOGENOUS`.
    endogenous: str | None = None
    # From the user's names for variables to names for coefficients, where the model knows them.
    label: Callable[[Mapping[str, str]], Mapping[str, str]] = lambda labels: {}
    warnings: list[str] = field(default_factory=list)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self.coefficients

    @property
    def __maketables_depvar__(self) -> str:
        return self.outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return self.effects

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
    """Read one of our models, or any that maketables knows."""
    from maketables.extractors import PluginExtractor, get_extractor

    # maketables would take ours for statsmodels' results, which also have params and bse.
    ours = hasattr(model, "_notes") and hasattr(model, "__maketables_coef_table__")
    read = PluginExtractor() if ours else get_extractor(model)
    errors = _errors(read.vcov_info(model) or {}, labels)

    def statistic(key: str) -> Any:
        if key == "se_type" and errors:
            return errors
        if key == "first_stage_f" and not ours:
            return read.stat(model, "f_statistic") if hasattr(model, "_f_stat_1st_stage") else None
        return read.stat(model, key)

    def optional(method: str) -> Any:
        return getattr(read, method)(model) if hasattr(read, method) else None

    column = Column(
        read.coef_table(model).copy(),
        read.depvar(model),
        read.fixef_string(model),
        statistic,
        optional("default_stat_keys") or ["N", "r2"],
        optional("sample_split") or "",
    )
    if ours:
        column.warnings = [note.text for note in model._notes if note.warn]
        column.label = getattr(model, "_labels", column.label)
        if hasattr(model, "rho"):
            column.endogenous = f"W_{model.name_y}"
            column.coefficients = column.coefficients.rename(index={column.endogenous: ENDOGENOUS})
    return column

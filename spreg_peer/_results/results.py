"""What both models know after a fit: their sample, residuals and fixed effects, on first use."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import pandas as pd

from spreg_peer._messages import Note, listed
from spreg_peer._operators.fixed_effects import FixedEffects
from spreg_peer._operators.structure import Structure, Weights
from spreg_peer._results.estimates import Estimates
from spreg_peer._sample.sample import Rules, Sample
from spreg_peer._stored.plain import record
from spreg_peer._terms.assemble import Input
from spreg_peer._terms.recipe import Recipe, Variables
from spreg_peer._terms.term import Peer, Product, Term
from spreg_peer._types import Array, Integers, Mask, Matrix, Vector


@record("origin")
@dataclass(frozen=True)
class Origin:
    """The rows and labels that the user gave."""

    n: int
    index: pd.Index | None
    urn_labels: pd.Index  # of the urns in the layout
    group_name: str | None = None
    # The labels behind the codes of each further fixed effect.
    absorbed: dict[str, pd.Index] = field(default_factory=dict)
    # For a formula: the columns named as "group" and "urn", and for each absorbed effect.
    columns: dict[str, list[Any]] = field(default_factory=dict)
    effect_columns: dict[str, list[Any]] = field(default_factory=dict)


class Fitted(Protocol):
    """What follows from an estimate. Rows are those of the layout whose outcome was used."""

    @property
    def alpha(self) -> Vector:
        """Per urn of the layout; NaN where no outcome was used."""

    @property
    def effects(self) -> Sequence[Vector]:
        """For each further fixed effect, per code; NaN where no outcome was used."""

    @property
    def x(self) -> Matrix: ...

    @property
    def u(self) -> Vector: ...


@dataclass(eq=False, kw_only=True)
class Results(Estimates):
    """Estimates with their sample, in which ``seen`` marks the rows of the regression."""

    title: str
    name_w: str
    name_ds: str
    show_vm: bool = False
    latex: bool = False
    dropped: dict[str, int]
    origin: Origin
    rules: Rules
    recipe: Recipe
    variables: Variables
    # None once slimmed; ``kept`` then holds the attributes that needed it.
    data: Sample | None
    kept: dict[str, Any] = field(default_factory=dict)

    KEPT: ClassVar = ["alpha", "fixef", "mean_y", "std_y", "pr2", "utu", "sizes", "vif", "n_fixed"]

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(self.kept)

    @staticmethod
    def about(given: Input, sample: Sample, names: dict[str, str | None]) -> dict[str, Any]:
        """The fields that the input gives. ``names`` are the user's name_w, name_ds, name_urn."""
        setting = given.setting
        urns = setting.urn.names.take(sample.layout.urn_codes)
        absorbed = {name: labels.names for name, labels in setting.absorbed}
        used = slice(None) if sample.seen is None else sample.seen
        levels = (np.count_nonzero(np.bincount(codes[used])) for codes in sample.absorbed)
        group_name = setting.peers.group_name
        return {
            "origin": Origin(
                setting.peers.n,
                setting.index,
                urns,
                group_name,
                absorbed,
                given.columns,
                given.effect_columns,
            ),
            "recipe": given.x.recipe,
            "name_y": given.outcome[0].name,
            "n_absorbed": dict(zip(absorbed, map(int, levels), strict=True)),
            "name_w": names["name_w"] or group_name or "unknown",
            "name_ds": names["name_ds"] or "unknown",
            "name_urn": names["name_urn"] or setting.urn_name or "urn",
            "dropped": dict(sample.dropped),
            "data": sample,
        }

    def slim(self) -> Self:
        if self.data is None:
            return replace(self)
        return replace(
            self,
            data=None,
            origin=replace(self.origin, index=None),
            recipe=self.recipe.without_rows(self.origin.n),
            variables=Variables(self.variables.terms),
            kept={name: getattr(self, name) for name in self._kept_names()},
        )

    def _kept_names(self) -> list[str]:
        return self.KEPT

    @property
    def sample(self) -> Sample:
        if self.data is None:
            raise ValueError(
                "This model was slimmed of its data. Use the original; or, to predict, pass "
                "new data with group= or w=."
            )
        return self.data

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.sample.layout)

    @cached_property
    def fitted(self) -> Fitted:
        raise NotImplementedError

    def expected(self, peers: Weights, pushes: Vector) -> Vector:
        """The expected outcomes, given everyone's fixed effects plus regressors times slopes."""
        return pushes

    def of_used(self, values: Any) -> Any:
        """The rows of the regression, from those of the layout."""
        return values if self.sample.seen is None else values[self.sample.seen]

    @cached_property
    def _order(self) -> Integers:
        return np.argsort(self.of_used(self.sample.layout.rows))

    def in_input_order(self, values: Array) -> Matrix:
        return (values if values.ndim == 2 else values[:, None])[self._order]

    @cached_property
    def sizes(self) -> tuple[Integers, Integers | None]:
        """The distinct sizes of urns and of groups."""
        urns, groups = self.sample.layout.urn_sizes, self.sample.layout.group_sizes
        return np.unique(urns), None if groups is None else np.unique(groups)

    @cached_property
    def used(self) -> Mask:
        used = np.zeros(self.origin.n, dtype=bool)
        used[self.of_used(self.sample.layout.rows)] = True
        return used

    @cached_property
    def y(self) -> Matrix:
        return self.in_input_order(self.of_used(self.sample.values[:, 0]))

    @cached_property
    def x(self) -> Matrix:
        return self.in_input_order(self.fitted.x)

    def _fixed_effects(self) -> FixedEffects:
        urns, seen = self.structure.whole.urns, self.sample.seen
        further = tuple(map(self.of_used, self.sample.absorbed))
        return FixedEffects(urns if seen is None else urns.restrict(seen), further)

    @cached_property
    def n_fixed(self) -> int:
        """The degrees of freedom that the fixed effects use."""
        return self._fixed_effects().rank if self.n_absorbed else self.n_urns

    @property
    def x_within(self) -> Matrix:
        """The regressors less their fixed effects."""
        return self.in_input_order(self._fixed_effects().absorb(self.fitted.x))

    @cached_property
    def vif(self) -> pd.Series:
        within = self.x_within
        gram = within.T @ within
        scale = np.sqrt(gram.diagonal())
        factors = np.linalg.inv(gram / scale / scale[:, None]).diagonal()
        return pd.Series(factors.copy(), self.name_x, name="vif")

    @cached_property
    def u(self) -> Matrix:
        return self.in_input_order(self.fitted.u)

    @cached_property
    def utu(self) -> float:
        return float(self.fitted.u @ self.fitted.u)

    @cached_property
    def predy(self) -> Matrix:
        return self.y - self.u

    @cached_property
    def alpha(self) -> pd.Series:
        return pd.Series(self.fitted.alpha, self.origin.urn_labels, name="alpha").dropna()

    @cached_property
    def fixef(self) -> dict[str, pd.Series]:
        if not self.origin.absorbed:
            return {}
        pairs = zip(self.origin.absorbed.items(), self.fitted.effects, strict=True)
        return {
            name: pd.Series(values, labels[: len(values)], name=name).dropna()
            for (name, labels), values in pairs
        }

    @cached_property
    def mean_y(self) -> float:
        return float(self.y.mean())

    @cached_property
    def std_y(self) -> float:
        return float(self.y.std(ddof=1))

    @cached_property
    def pr2(self) -> float:
        return squared_correlation(self.y, self.predy)


def squared_correlation(a: Matrix, b: Matrix) -> float:
    if np.ptp(b) <= 1e-12 * np.abs(b).max():
        return 0.0
    return float(np.corrcoef(a[:, 0], b[:, 0])[0, 1] ** 2)


def check_names(terms: list[Term]) -> None:
    """Refuse two regressors of one name."""
    names = [term.name for term in terms]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two regressors would be named {twice!r}. Rename one of the columns.")


def term_notes(
    terms: list[Term], absorbed: list[Term], repeated: list[Term], further: bool
) -> list[Note]:
    """Why some terms were dropped, and how to read the names of the rest."""
    within = "absorbed by the fixed effects"
    reasons = {
        within if further else "constant within urns, so absorbed by the urn effects": absorbed,
        "collinear with earlier regressors (as is the peer mean of a group-level covariate, "
        "which equals it)": repeated,
    }
    notes = [
        Note(f"Dropped {listed((term.name for term in dropped), 30)}: {reason}.")
        for reason, dropped in reasons.items()
        if dropped
    ]
    for term in terms:
        if isinstance(term, Peer) and term.is_linear and isinstance(term.of, Product):
            text = f"{term.name} is the peers' mean of the product ({term.of.name})."
            return [*notes, Note(text, warn=False)]
    return notes

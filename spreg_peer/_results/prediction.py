"""A model's terms and fixed effects, for other covariates, people or peers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._input.frames import Table, align, select
from spreg_peer._input.labels import Labels, code_labels
from spreg_peer._input.roster import Setting, read_setting
from spreg_peer._messages import Note, counted, emit, listed
from spreg_peer._operators.structure import Structure
from spreg_peer._results.results import Results
from spreg_peer._sample.people import own_peers
from spreg_peer._sample.sample import Layout, Rules, Sample
from spreg_peer._terms.assemble import everyone_with_peers, settle
from spreg_peer._terms.people import People
from spreg_peer._terms.recipe import mixed_columns, mixed_names, own_parts
from spreg_peer._terms.term import Term
from spreg_peer._types import Integers, Mask, Vector


@dataclass(frozen=True)
class Traits:
    """What people bring to any group, in the order of the input."""

    own: dict[str, Vector]
    mixed: pd.DataFrame
    gaps: dict[str, Mask]

    @classmethod
    def fitted(cls, results: Results) -> "Traits":
        sample, variables = results.sample, results.variables
        place = _places(results)
        own = variables.own(sample.values)
        mixed = pd.DataFrame(index=range(1)) if variables.mixed is None else variables.mixed
        return cls(
            {key: np.append(values, np.nan)[place] for key, values in own.items()},
            mixed.iloc[np.clip(place, 0, len(mixed) - 1)],
            {"not in the fitted sample": place < 0},
        )

    @classmethod
    def read(cls, results: Results, table: Table) -> "Traits":
        reader, terms = results.recipe.reader(table), results.variables.terms[1:]
        parts = own_parts(terms)
        emit(reader.check_levels(parts))
        own = {part.key: reader.value(part) for part in parts}
        for part in parts:
            if np.isinf(own[part.key]).any():
                raise ValueError(f"{part.name!r} has infinite values. Set them to NaN.")
        gaps = {part.name: np.isnan(own[part.key]) for part in parts}
        mixed = mixed_columns(reader.data, mixed_names(terms))
        return cls(own, mixed, gaps if results.recipe.shared_peers else {})

    def among(self, results: Results, structure: Structure) -> People:
        """These people with the peers of a structure."""
        rows, recipe = structure.layout.rows, results.recipe
        return People(
            structure.whole,
            lambda term: self.own[term.key][rows],
            self.mixed.iloc[rows],
            recipe.context.resolved(),
            recipe.isolates,
        )


@dataclass(frozen=True)
class Scene:
    """People with their peers and fixed effects, in the order of a layout."""

    layout: Layout
    people: People
    fixed: Vector
    index: pd.Index | None
    n: int

    @classmethod
    def of(cls, results: Results, data: Table | None, match: str, **given: Any) -> "Scene":
        """``given`` holds group, w, urn and absorb, as values or None."""
        if given["group"] is not None or given["w"] is not None:
            return _reassigned(results, data, match, given)
        if given["urn"] is not None or given["absorb"] is not None:
            raise ValueError("New urns or fixed effects need new peers too. Pass group= or w=.")
        origin, layout = results.origin, results.sample.layout
        traits = Traits.fitted(results)
        if data is not None:
            traits = Traits.read(results, align(as_fitted(results) | {"x": data})[0]["x"])
            if any(gap[layout.rows].any() for gap in traits.gaps.values()):
                raise ValueError(
                    "x has missing values for people in the sample. Fill them, or pass group=."
                )
            if (name := origin.group_name) in data.frame:
                text = f"predict kept the fitted groups. To use those in x, pass group={name!r}."
                emit([Note(text)])
        people = traits.among(results, results.structure)
        fixed = people.peers.urns.spread(_urn_effects(results, origin.urn_labels, strict=False))
        fixed = fixed + _further_effects(results, _fitted_labels(results), origin.n)[layout.rows]
        return cls(layout, people, fixed, origin.index, origin.n)


def expected_outcomes(results: Results, scene: Scene) -> pd.Series:
    pushes = scene.fixed.copy()
    for term, slope, beta in zip(results.terms, results.is_slope, results.betas[:, 0], strict=True):
        if slope:
            pushes += beta * scene.people.value(term)
    predicted = np.full(scene.n, np.nan)
    predicted[scene.layout.rows] = results.expected(scene.people.peers, pushes)
    return pd.Series(predicted, scene.index, name=results.name_y)


def _places(results: Results) -> Integers:
    """Each input row's place in the fitted layout, or -1."""
    rows = results.sample.layout.rows
    place = np.full(results.origin.n, -1)
    place[rows] = np.arange(len(rows))
    return place


def as_fitted(results: Results) -> dict[str, Table]:
    """An empty frame with the model's rows, to align other arguments with."""
    index = results.origin.index
    rows = pd.DataFrame(index=pd.RangeIndex(results.origin.n) if index is None else index)
    return {"the fitted data": Table(rows, index is not None, False)}


def _fitted_labels(results: Results) -> list[Labels]:
    if not results.origin.absorbed:
        return []
    pairs = zip(results.sample.absorbed, results.origin.absorbed.values(), strict=True)
    return [Labels(np.append(codes, -1)[_places(results)], names) for codes, names in pairs]


def _reassigned(results: Results, data: Table | None, match: str, given: dict[str, Any]) -> Scene:
    origin = results.origin
    tables = as_fitted(results) if data is None else {"x": data}
    setting, tables = read_setting(tables, **given, match=match)
    traits = Traits.fitted(results) if data is None else Traits.read(results, tables["x"])
    if given["urn"] is None and setting.peers.urn is None:
        setting = replace(setting, urn=default_urns(results, setting.peers.n, data is None))
    refuse_new_own_peers(results, setting, data)
    further = _further_effects(results, _labels(results, setting, data), setting.peers.n)
    if results.recipe.shared_peers:
        sample, people = _settled(results, setting, traits, np.isnan(further))
    else:
        sample = everyone_with_peers(setting, results.rules.crossing)
        people = traits.among(results, Structure(sample.layout))
    emit(Note(f"In predict: {note.text}", note.warn) for note in sample.notes)
    layout, strict = sample.layout, data is not None or given["urn"] is not None
    alpha = _urn_effects(results, setting.urn.names.take(layout.urn_codes), strict)
    fixed = people.peers.urns.spread(alpha) + further[layout.rows]
    index = origin.index if data is None else setting.index
    return Scene(layout, people, fixed, index, setting.peers.n)


def refuse_new_own_peers(results: Results, setting: Setting, data: Table | None) -> None:
    """Where the people are known, as those of the fit or by its column in new ``data``."""
    columns = results.origin.columns.get("person", [])
    if data is None and results.sample.person is not None:
        codes = np.append(results.sample.person, -1)[_places(results)]
        person = Labels.from_codes(codes, codes.max() + 1)
    elif data is not None and columns and all(name in data.frame for name in columns):
        person = code_labels(data.frame[columns], "person")
    else:
        return
    across = results.rules.crossing == "keep" and not setting.peers.split_by_urn
    if count := len(np.unique(own_peers(replace(setting, person=person), across))):
        raise ValueError(
            f"The new assignment makes {counted(count, 'person', 'people')} their own peer. Form "
            "the new groups within each period: give the period as part of the urn."
        )


def _settled(
    results: Results, setting: Setting, traits: Traits, without_effect: Mask
) -> tuple[Sample, People]:
    """Those who have every term, where all terms have the same peers."""

    def terms_on(sample: Sample, structure: Structure) -> tuple[list[Term], People]:
        return results.variables.terms[1:], traits.among(results, structure)

    gaps = traits.gaps | {"a fitted fixed effect": without_effect}
    rules = Rules(crossing=results.rules.crossing, keep_lone_groups=True, warn_broken=False)
    sample, _, _, people = settle(replace(setting, absorbed=()), None, gaps, rules, terms_on)
    assert people is not None
    return sample, people


def default_urns(results: Results, n: int, same_people: bool) -> Labels:
    codes, labels = np.zeros(n, dtype=np.intp), results.origin.urn_labels
    if same_people:
        layout = results.sample.layout
        codes[layout.rows] = np.repeat(np.arange(len(labels)), layout.urn_sizes)
    elif len(labels) > 1:
        raise ValueError(f"The model has urn effects, so new data need urn= ({results.name_urn}).")
    return Labels(codes, labels)


def _labels(results: Results, setting: Setting, data: Table | None) -> list[Labels]:
    """Everyone's level of each further fixed effect."""
    names, columns = list(results.origin.absorbed), results.origin.effect_columns
    given = dict(setting.absorbed)
    if len(given) == len(names):
        return [given[name] for name in names] if set(given) == set(names) else [*given.values()]
    if data is None and not given:
        return _fitted_labels(results)
    if given or data is None or set(columns) != set(names):
        raise ValueError(
            f"absorb= must hold a column for each further fixed effect: {listed(names) or 'none'}."
        )
    return [code_labels(select(data, columns[name]).frame) for name in names]


def _looked_up(known: pd.Series, labels: pd.Index) -> Vector:
    found = known.index.to_flat_index().get_indexer(labels.to_flat_index())
    return np.append(known.to_numpy(), np.nan)[found]


def _further_effects(results: Results, labels: list[Labels], n: int) -> Vector:
    """The sum of everyone's further fixed effects; NaN for a level that has no estimate."""
    total = np.zeros(n)
    for (name, known), each in zip(results.fixef.items(), labels, strict=True):
        effect = np.append(_looked_up(known, each.names), np.nan)[each.codes]
        if unknown := np.count_nonzero(np.isnan(effect) & (each.codes >= 0)):
            text = f"The model has no effect for the {name} of {counted(unknown, 'row')}."
            emit([Note(f"{text} Their predictions are missing.")])
        total += effect
    return total


def _urn_effects(results: Results, labels: pd.Index, strict: bool) -> Vector:
    effects = _looked_up(results.alpha, labels)
    if strict and (unknown := np.isnan(effects)).any():
        raise ValueError(
            f"The model has no effect for these urns: {listed(labels[unknown])}. They were not "
            f"in its sample, which has {listed(results.alpha.index, 4)}. Drop their rows, or "
            "assign them to a known urn."
        )
    return effects

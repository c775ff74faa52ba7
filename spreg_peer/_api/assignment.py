"""`assignment_test` and its result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._assignment.methods import METHODS, rules_for
from spreg_peer._assignment.permutation import family_test
from spreg_peer._assignment.trait import Resampling, Trait, Verdict
from spreg_peer._input import covariates
from spreg_peer._input.frames import as_table, one_column
from spreg_peer._input.roster import Roster, Setting, read_setting
from spreg_peer._input.variables import trait_columns
from spreg_peer._messages import (
    Note,
    Undefined,
    check_choice,
    check_keywords,
    emit,
    keywords_of,
    listed,
)
from spreg_peer._operators.structure import Structure
from spreg_peer._reports.tables import frame_table
from spreg_peer._reports.text import END, RULE, facts, note_lines, number, probability
from spreg_peer._sample.build import build_sample
from spreg_peer._sample.sample import Sample
from spreg_peer._types import Vector


@dataclass(frozen=True, eq=False, repr=False)
class AssignmentTest:
    """The result of `assignment_test`.

    Attributes
    ----------
    method, variable : str
    statistic, pvalue : float
        NaN if the test is undefined for these data.
    reason : str or None
        Why it is undefined.
    n, n_urns, n_groups : int
        ``n_groups`` is None for a network.
    estimate, std_err : float or None
        Where the method has them.
    exclusion_bias : float or None
        For ``"sacerdote"``, where its estimate centres under random assignment.
    null_draws : ndarray or None
        For permutation p-values, the statistic in each reshuffle.
    notes : list of str
        The warnings and notes of the summary.

    Examples
    --------
    >>> from spreg_peer import assignment_test
    >>> assignment_test(star["girl"], group=star["classroom"], urn=star["school"])
    <AssignmentTest girl: gmm, statistic = 0.0059, p = 0.9953, n = 6,311>
    """

    method: str
    variable: str
    statistic: float
    pvalue: float
    n: int
    n_urns: int
    n_groups: int | None
    estimate: float | None = None
    std_err: float | None = None
    exclusion_bias: float | None = None
    null_draws: Vector | None = None
    reason: str | None = None
    _sample_notes: tuple[Note, ...] = ()
    _test_notes: tuple[Note, ...] = ()

    @property
    def notes(self) -> list[str]:
        return [note.text for note in self._sample_notes + self._test_notes]

    def _numbers(self) -> dict[str, str]:
        numbers = {
            "Estimate": number(self.estimate),
            "Std.Error": number(self.std_err),
            "Exclusion bias": number(self.exclusion_bias),
            "Statistic": number(self.statistic),
            "Probability": probability(self.pvalue),
        }
        return {label: text for label, text in numbers.items() if text}

    @property
    def summary(self) -> str:
        """The report of the test."""
        counts = [("Number of Observations", str(self.n)), ("Number of Urns", str(self.n_urns))]
        counts.append(("Number of Groups", str(self.n_groups or "network")))
        body = facts([("Variable", self.variable), *self._numbers().items()], counts)
        notes = note_lines(self._sample_notes + self._test_notes)
        title = f"TEST OF RANDOM ASSIGNMENT: {self.method.upper()}"
        return "\n".join([title, RULE, *body, RULE, *notes, END])

    def __repr__(self) -> str:
        return (
            f"<AssignmentTest {self.variable}: {self.method}, statistic = {self.statistic:.4f}, "
            f"p = {self.pvalue:.4f}, n = {self.n:,}>"
        )

    def _repr_html_(self) -> str:
        cells = pd.DataFrame([self._numbers() | {"N": f"{self.n:,}"}], index=[self.variable])
        return frame_table(cells, self.notes, f"Test of random assignment: {self.method}").to_html()


def assignment_test(
    y: Any,
    w: Any = None,
    urn: Any = None,
    *,
    group: Any = None,
    x: Any = None,
    method: str = "gmm",
    crossing: str = "split",
    draws: int = 999,
    splits: int = 50,
    seed: Any = None,
    progress: bool = True,
    **unknown: Any,
) -> AssignmentTest:
    """Test whether a trait fixed before assignment is unrelated among peers, given the urns.

    Parameters
    ----------
    y : array-like
        The trait: numeric, boolean or categorical. With three or more categories each is tested,
        and the most extreme is reported with a p-value adjusted for their number.
    w, urn, group, crossing
        As for `GM_Peer`.
    x : array-like, optional
        Controls, where assignment was random only given them. Not for ``"stevenson"``.
    method : str
        ``"gmm"``, ``"permutation"``, ``"jochmans"``, ``"caeyers-fafchamps"``, ``"stevenson"``,
        ``"guryan"``, ``"wang"`` or ``"sacerdote"``. Trust the first two.
    draws : int
        Reshuffles for a permutation p-value.
    splits : int
        For ``"stevenson"``, the splits to average. One split gives a clustered t test.
    seed : int or numpy.random.Generator, optional
    progress : bool
        Whether a long run shows a progress bar.

    Returns
    -------
    AssignmentTest

    Examples
    --------
    >>> from spreg_peer import assignment_test
    >>> test = assignment_test(star["free_lunch"], group=star["classroom"], urn=star["school"])
    >>> round(test.estimate, 4), round(test.std_err, 4)
    (0.0914, 0.0433)
    """
    check_keywords(unknown, keywords_of(assignment_test))
    check_choice("method", method, METHODS)
    resampling = Resampling(draws, splits, seed, progress)
    tables = {"y": as_table(y, "y")} | ({} if x is None else {"x": as_table(x, "x")})
    setting, tables = read_setting(tables, w, group, urn)
    column, name = one_column(tables["y"], "y")
    controls = covariates.from_table(tables.get("x")).columns
    result = run_test(
        setting, name, trait_columns(column, name), controls, method, crossing, resampling
    )
    emit(result._sample_notes + result._test_notes)
    return result


def run_test(
    setting: Setting,
    name: str,
    levels: dict[str, Vector],
    controls: dict[str, Vector],
    method: str,
    crossing: str,
    resampling: Resampling,
) -> AssignmentTest:
    """Test one variable, whose ``levels`` are its one column or an indicator per category."""
    first = next(iter(levels.values()))
    roster = Roster.of(setting, [(name, first), *controls.items()])
    sample = build_sample(roster, rules_for(method, crossing))
    structure, layout = Structure(sample.layout), sample.layout
    values = {level: column[layout.rows] for level, column in levels.items()}
    verdicts, reason = {}, None
    notes: tuple[Note, ...] = ()
    shared = method == "permutation" and len(levels) > 1 and not controls
    for level, column in values.items():
        try:
            trait = Trait(_with_outcome(sample, column), structure)
            verdicts[level] = METHODS[method](
                trait, replace(resampling, draws=1) if shared else resampling
            )
        except Undefined as error:
            reason = str(error)
            continue
        if idle := [c for j, c in enumerate(controls) if j + 1 not in trait.columns.x]:
            notes = (Note(f"Dropped {listed(idle)}: constant within urns, or collinear."),)
    if not verdicts:
        verdict = Verdict(np.nan, np.nan, notes=(Note(str(reason)),))
    elif len(levels) == 1:
        verdict = verdicts[level]
    elif shared:
        verdict = _most_extreme_permutation(structure, values, resampling)
    else:
        verdict = _bonferroni(verdicts)
    if np.isnan(verdict.pvalue):
        reason = reason or " ".join(note.text for note in verdict.notes)
    return AssignmentTest(
        method,
        name,
        verdict.statistic,
        verdict.pvalue,
        verdict.n or len(layout.rows),
        len(layout.urn_sizes),
        None if layout.group_sizes is None else len(layout.group_sizes),
        verdict.estimate,
        verdict.std_err,
        verdict.exclusion_bias,
        verdict.null_draws,
        reason if np.isnan(verdict.pvalue) else None,
        sample.notes,
        notes + verdict.notes,
    )


def _with_outcome(sample: Sample, outcome: Vector) -> Sample:
    return replace(sample, values=np.column_stack([outcome, sample.values[:, 1:]]))


def _bonferroni(verdicts: dict[str, Verdict]) -> Verdict:
    level = min(verdicts, key=lambda key: np.nan_to_num(verdicts[key].pvalue, nan=2))
    verdict = verdicts[level]
    text = f"Shown is {level}, the most extreme category, with its p-value times {len(verdicts)}."
    pvalue = float(np.minimum(len(verdicts) * verdict.pvalue, 1))
    return replace(verdict, pvalue=pvalue, notes=(*verdict.notes, Note(text, warn=False)))


def _most_extreme_permutation(
    structure: Structure, values: dict[str, Vector], resampling: Resampling
) -> Verdict:
    columns, owner = np.column_stack(list(values.values())), np.zeros(len(values), dtype=np.intp)
    family = family_test(structure.whole, columns, owner, resampling)
    note = Note("The statistic is that of the most extreme category, in every draw.", warn=False)
    z = family.z[:, 0]
    return Verdict(float(z[0]), float(family.pvalues[0]), notes=(note,), null_draws=z[1:])

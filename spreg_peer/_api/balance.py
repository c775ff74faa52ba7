"""`balance_table` and its result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._api.assignment import AssignmentTest, run_test
from spreg_peer._assignment.methods import METHODS, rules_for
from spreg_peer._assignment.permutation import family_test
from spreg_peer._assignment.reshuffle import upper_tail
from spreg_peer._assignment.trait import Resampling
from spreg_peer._input.frames import as_table, check_columns, select
from spreg_peer._input.roster import Roster, Setting, read_setting
from spreg_peer._input.variables import stack, trait_columns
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
from spreg_peer._reports.tables import Table, frame_table
from spreg_peer._reports.text import END, grid, note_lines, number, paragraph, probability
from spreg_peer._sample.build import build_sample
from spreg_peer._seeds import entropy_of
from spreg_peer._types import Vector

_HEADS = {
    "n": "N",
    "estimate": "Estimate",
    "std_err": "Std.Error",
    "statistic": "Statistic",
    "pvalue": "p-value",
    "pvalue_adjusted": "Adjusted p",
}


class BalanceTable:
    """The result of `balance_table`. Notebooks show it as HTML.

    Attributes
    ----------
    table : pandas.DataFrame
        By variable: ``n``, ``estimate``, ``std_err``, ``statistic`` and ``pvalue`` from the
        method, then ``pvalue_permutation`` and ``pvalue_adjusted`` from the shared reshuffles.
    joint_statistic, joint_pvalue : float
        The test of all variables at once.
    null_draws : ndarray
        The joint statistic in each reshuffle.
    method : str
    notes : list of str
        The warnings and notes of the summary.

    Examples
    --------
    >>> from spreg_peer import balance_table
    >>> balance = balance_table(star, ["girl", "black"], group="classroom", urn="school", seed=1)
    >>> balance.table["n"].tolist()
    [6311, 6308]
    """

    def __init__(
        self,
        setting: Setting,
        traits: dict[str, dict[str, Vector]],
        method: str,
        crossing: str,
        resampling: Resampling,
    ) -> None:
        self._setting, self._traits, self._crossing = setting, traits, crossing
        self._resampling, self.method = resampling, method
        self._compared: dict[str, list[AssignmentTest]] = {}
        n = setting.peers.n
        roster = Roster.of(setting, [("", np.zeros(n))])
        everyone = build_sample(roster, rules_for("permutation", crossing))
        # The shared reshuffles below supply permutation p-values; one draw is enough to get n.
        alone = replace(resampling, draws=1) if method == "permutation" else resampling
        tests = self._tests(method, alone)
        table = pd.DataFrame(
            [[getattr(test, column) for column in list(_HEADS)[:5]] for test in tests],
            pd.Index(list(traits), name="variable"),
            list(_HEADS)[:5],
            dtype=float,
        ).astype({"n": int})

        rows, structure = everyone.layout.rows, Structure(everyone.layout)
        values = stack([c for levels in traits.values() for c in levels.items()], n)[0][rows]
        owner = np.repeat(np.arange(len(traits)), [len(levels) for levels in traits.values()])
        family = family_test(structure.whole, values, owner, resampling)
        varies = np.where(family.z.any(axis=0), 1.0, np.nan)
        table["pvalue_permutation"] = family.pvalues * varies
        if method == "permutation":
            table["statistic"], table["pvalue"] = family.z[0] * varies, family.pvalues * varies
        table["pvalue_adjusted"] = np.fmax(family.adjusted, table["pvalue"]) * varies
        self.table = table
        tested = 1.0 if family.z.any() else np.nan
        self.joint_statistic = float(family.joint[0]) * tested
        self.joint_pvalue = float(upper_tail(family.joint)) * tested
        self.null_draws = family.joint[1:]
        self._notes = (*everyone.notes, *_merged_notes(tests, len(rows)))
        self.notes = [note.text for note in self._notes]

    def _tests(self, method: str, resampling: Resampling) -> list[AssignmentTest]:
        tests = []
        for name, levels in self._traits.items():
            try:
                tests.append(
                    run_test(self._setting, name, levels, {}, method, self._crossing, resampling)
                )
            except Undefined as error:
                raise Undefined(f"Cannot test {name!r}. {error}") from None
        return tests

    def compare(self, methods: Sequence[str] | None = None) -> pd.DataFrame:
        """The p-values of several methods side by side.

        Parameters
        ----------
        methods : list of str, optional
            The default is all eight.

        Returns
        -------
        pandas.DataFrame
            Variables by methods, NaN where a method is undefined. Each method's caveats are
            raised as warnings.

        Examples
        --------
        >>> from spreg_peer import balance_table
        >>> balance = balance_table(star, ["girl"], group="classroom", urn="school", seed=1)
        >>> balance.compare(["gmm", "sacerdote"]).round(3)
                    gmm  sacerdote
        variable
        girl      0.995        0.0
        """
        columns = {}
        for method in [methods] if isinstance(methods, str) else methods or METHODS:
            check_choice("method", method, METHODS)
            if method in ("permutation", self.method):
                columns[method] = self.table[
                    "pvalue" if method == self.method else "pvalue_permutation"
                ]
                continue
            if method not in self._compared:
                self._compared[method] = self._tests(method, self._resampling)
            tests = self._compared[method]
            emit(_merged_notes(tests, 0))
            columns[method] = [test.pvalue for test in tests]
        return pd.DataFrame(columns, index=self.table.index)

    def _cells(self, figure: Callable[[float], str], digits: int) -> pd.DataFrame:
        shown = self.table[list(_HEADS)].dropna(axis=1, how="all")
        cells = shown.map(figure)
        for column in shown.columns.intersection(["pvalue", "pvalue_adjusted"]):
            cells[column] = [probability(p, digits) for p in shown[column]]
        cells["n"] = [f"{n:,}" for n in shown["n"]]
        return cells.rename(columns=_HEADS)

    def _explanation(self) -> list[str]:
        p = self.joint_pvalue
        error = np.sqrt(p * (1 - p) / len(self.null_draws))
        return [
            f"Joint test of all variables: p = {p:.4f} (simulation error {error:.4f}).",
            f"Tests of random assignment by the {self.method} method. Adjusted p-values "
            f"(step-down max-T) and the joint test use {len(self.null_draws):,} reshuffles of "
            "people within urns.",
        ]

    @property
    def summary(self) -> str:
        """The table as text, in the layout of a model's summary."""
        cells = self._cells(lambda value: number(value, 4, 10), 4)
        lines = ["BALANCE TABLE: WAS ASSIGNMENT RANDOM WITHIN URNS?"]
        lines += grid(["Variable", *cells.columns], cells.itertuples(name=None), 11)
        lines += [line for text in self._explanation() for line in paragraph(text)]
        return "\n".join([*lines, *note_lines(self._notes), END])

    def report(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        digits: int = 3,
        caption: str | None = None,
        methods: Sequence[str] | None = None,
    ) -> Table:
        """The table for a paper, as text, LaTeX, HTML, Word or CSV.

        Parameters
        ----------
        labels : dict, optional
            Names to show for variables.
        digits : int
            Decimal places.
        caption : str, optional
        methods : list of str, optional
            Show these methods' p-values side by side, as `compare` gives them.

        Returns
        -------
        Table

        Examples
        --------
        >>> from spreg_peer import balance_table
        >>> balance = balance_table(star, ["girl"], group="classroom", urn="school", seed=1)
        >>> "Joint test" in balance.report().to_latex()
        True
        """
        notes = self._explanation()
        if methods is None:
            cells = self._cells(lambda value: f"{value:.{digits}f}", digits)
            notes += ["The Sacerdote test is invalid."] * (self.method == "sacerdote")
        else:
            cells = self.compare(methods).map(lambda p: probability(p, digits))
            notes[1] = "Cells are p-values of tests of random assignment, not adjusted."
        cells = cells.replace("nan", "-").rename(index=dict(labels or {}))
        return frame_table(cells, notes, caption)

    def __repr__(self) -> str:
        return self.summary

    def _repr_html_(self) -> str:
        return self.report().to_html()


def _merged_notes(tests: list[AssignmentTest], everyone: int) -> list[Note]:
    """One note per reason, naming the variables that it concerns."""
    notes = []
    if fewer := [f"{t.variable}: {everyone - t.n:,}" for t in tests if t.n < everyone]:
        text = f"Each variable is tested where it is seen. Further rows left out: {listed(fewer)}."
        notes.append(Note(text))
    concerned: dict[Note, list[str]] = {}
    for test in tests:
        for note in test._test_notes:
            concerned.setdefault(note, []).append(test.variable)
    for note, names in concerned.items():
        lead = f"For {listed(names)}: " * (len(names) < len(tests))
        notes.append(Note(lead + note.text, note.warn))
    return notes


def balance_table(
    data: Any,
    variables: str | Sequence[str],
    *,
    group: Any = None,
    w: Any = None,
    urn: Any = None,
    method: str = "gmm",
    crossing: str = "split",
    draws: int = 999,
    seed: Any = None,
    progress: bool = True,
    **unknown: Any,
) -> BalanceTable:
    """Test the random assignment of several traits, one by one and jointly.

    Each trait is tested on the rows where it is seen. The adjusted p-values and the joint test
    come from shared reshuffles of people within urns, and hold with any number of urns.

    Parameters
    ----------
    data : DataFrame
        pandas or polars.
    variables : list of str
        The columns to test: numeric, boolean or categorical.
    group, urn : str or list of str, optional
        Column names, as for `GM_Peer.from_formula`.
    w : W, WSP, Graph or scipy.sparse, optional
        The peers, in place of ``group``.
    method, crossing, draws, seed, progress
        As for `assignment_test`.

    Returns
    -------
    BalanceTable

    Examples
    --------
    >>> from spreg_peer import balance_table
    >>> balance = balance_table(star, ["girl", "black"], group="classroom", urn="school", seed=1)
    >>> balance.joint_pvalue > 0.05
    True
    """
    check_keywords(unknown, keywords_of(balance_table))
    check_choice("method", method, METHODS)
    names = [variables] if isinstance(variables, str) else list(dict.fromkeys(variables))
    if not names:
        raise ValueError("variables is empty. Name at least one column to test.")
    table = as_table(data, "data")
    check_columns(table.frame, names)
    setting, _ = read_setting({"data": table}, w, select(table, group), select(table, urn))
    traits = {
        str(name): {k: np.array(v) for k, v in trait_columns(table.frame[name], str(name)).items()}
        for name in names
    }
    # A fixed seed, so that compare() gives the same numbers each time it is called.
    fixed = seed if isinstance(seed, int) else entropy_of(seed)
    result = BalanceTable(
        setting, traits, method, crossing, Resampling(draws, seed=fixed, progress=progress)
    )
    emit(result._notes)
    return result

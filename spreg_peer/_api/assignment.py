"""`assignment_test`, and the data behind `plot_peer_means`."""

from typing import Any

import pandas as pd

from spreg_peer._assignment.methods import METHODS
from spreg_peer._assignment.variable import Conditions, judge_variable
from spreg_peer._fitting.peer_means import PeerMeans
from spreg_peer._input.frames import Table, as_table, one_column
from spreg_peer._input.roster import Roster, Setting, read_setting
from spreg_peer._input.variables import (
    as_categories,
    as_floats,
    is_numeric,
    rounding_of,
    trait_columns,
)
from spreg_peer._lottery.lottery import Resampling
from spreg_peer._messages import Message, check_choice, check_keywords, emit, keywords_of
from spreg_peer._reports.assignment import AssignmentTest
from spreg_peer._sample.lookalikes import notice_repeats
from spreg_peer._terms.covariates import Covariates


def assignment_test(
    y: Any,
    w: Any = None,
    urn: Any = None,
    *,
    group: Any = None,
    x: Any = None,
    person: Any = None,
    period: Any = None,
    method: str = "gmm",
    crossing: str = "split",
    match: str = "auto",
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
    w, urn, group, crossing, match
        As for `GM_Peer`.
    x : array-like, optional
        Controls, where assignment was random only given them. Not for ``"stevenson"``.
    person : array-like, optional
        Who each row is, where people appear more than once. A grouping that repeats an earlier
        one is then counted once, and the summary says how many were dropped.
    period : array-like, optional
        With ``person``, when each row is. The urns are crossed with it.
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
    setting, tables = read_setting(tables, w, group, urn, match=match, person=person, period=period)
    column, name = one_column(tables["y"], "y")
    conditions = read_conditions(setting, crossing, {name: column}, tables.get("x"))
    finding = judge_variable(conditions, name, trait_columns(column, name), method, resampling)
    result = AssignmentTest._of(method, name, finding, notice_repeats(finding.sample))
    emit(result._sample_notes + result._test_notes)
    return result


def read_conditions(
    setting: Setting, crossing: str, variables: dict[str, pd.Series], controls: Table | None
) -> Conditions:
    """Read the controls, among which text enters as dummies, and everything's precision."""
    rounding = {name: rounding_of(column) for name, column in variables.items()}
    if controls is None:
        return Conditions(setting, crossing, {}, rounding)
    frame = controls.frame.copy()
    doubts: list[Message] = []
    for j, (name, column) in enumerate(controls.frame.items()):
        if not is_numeric(column):
            frame.isetitem(j, as_categories(column, str(name), doubts))
    emit(doubts)
    x = Covariates.from_table(controls._replace(frame=frame), slx_lags=0)
    rounding |= {term.name: x.rounding(term) for term in x.terms(None)}
    return Conditions(setting, crossing, x.columns(), rounding)


def peer_means(y: Any, w: Any, urn: Any, group: Any, match: str) -> PeerMeans:
    setting, tables = read_setting({"y": as_table(y, "y")}, w, group, urn, match=match)
    column, name = one_column(tables["y"], "y")
    result = PeerMeans.of(Roster.of(setting, [(name, as_floats(column, name))]))
    emit(result.notes)
    return result

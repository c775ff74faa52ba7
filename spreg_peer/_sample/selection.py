"""Applies the sample rules in order, and tries other options before it advises them."""

from dataclasses import replace
from functools import partial

import numpy as np

from spreg_peer._input.roster import Setting
from spreg_peer._messages import Undefined, counted, listed
from spreg_peer._sample import people
from spreg_peer._sample.groups import broken_rows, crossing_notes, group_layout, sort_into_cells
from spreg_peer._sample.networks import in_broken_components, network_layout
from spreg_peer._sample.sample import Layout, Ledger, Rules
from spreg_peer._types import Mask

_GROUP_LABEL = "the group label"


class Selection:
    """Who can be in the sample, given where the outcome and the other variables are missing."""

    def __init__(
        self, setting: Setting, outcome: tuple[str, Mask] | None, gaps: dict[str, Mask]
    ) -> None:
        self.setting, peers = setting, setting.peers
        labels = {
            "the urn label": setting.urn,
            _GROUP_LABEL: peers.group,
            "the person label": setting.person,
        } | dict(setting.absorbed)
        self.n_variables = len(gaps)
        self.outcome = dict([outcome]) if outcome and outcome[1].any() else {}
        self.gaps = {name: gap for name, gap in gaps.items() if gap.any()} | {
            name: each.codes < 0 for name, each in labels.items() if each and each.codes.min() < 0
        }
        self.cells = sort_into_cells(peers.group, setting.urn) if peers.group else None

    def under(self, rules: Rules) -> tuple[Layout, Ledger]:
        """The layout and the account of it, or an error that says why nobody is left."""
        person, notes = self.setting.person, list(self.setting.peers.notes)
        ledger = Ledger(notes=notes, would_work=partial(self._would_work, rules))
        people.refuse_own_peers(self.setting, self._links_urns(rules))
        usable = self._usable(rules, ledger)
        if rules.count_once and person is not None:
            usable = self._counted_once(usable, rules, ledger)
        if self.cells is not None:
            advice = partial(ledger.advice, "crossing", "drop", "keep")
            notes += crossing_notes(self.cells, self.setting.peers, rules.crossing, advice)
        layout = self._layout(usable, rules, ledger)
        if layout is None:
            account = " ".join(note.text for note in notes if note.warn)
            cause = self._why_empty(rules, ledger)
            raise Undefined(f"No rows are left after cleaning. {account} {cause}")
        if rules.once_per_urn and person is not None:
            people.refuse_twice_in_urn(person, layout)
        if rules.count_once and person is not None:
            notes += people.twice_in_urn_notes(person, layout)
        return layout, ledger

    def _links_urns(self, rules: Rules) -> bool:
        return rules.crossing == "keep" and not self.setting.peers.split_by_urn

    def _layout(self, usable: Mask | None, rules: Rules, ledger: Ledger) -> Layout | None:
        if self.cells is None:
            return network_layout(self.setting.peers.links, self.setting.urn, usable, rules, ledger)
        if rules.crossing == "keep" and not self._links_urns(rules):
            rules = replace(rules, crossing="split")
        return group_layout(self.cells, usable, rules, ledger)

    def _usable(self, rules: Rules, ledger: Ledger) -> Mask | None:
        """The rows that the rule for missing values keeps, or None for all."""
        gaps = self.gaps if rules.missing == "keep" else self.outcome | self.gaps
        if not gaps:
            return None
        lacking = np.logical_or.reduce(list(gaps.values()))
        where = listed(f"{name}: {gap.sum():,}" for name, gap in gaps.items())
        if rules.missing == "raise":
            others = ledger.advice("missing", "drop-rows", "drop-groups", "keep")
            raise ValueError(
                f"Values are missing in {counted(lacking.sum(), 'row')} ({where}) and "
                f'missing="raise". Fill them{f", or choose {others}" * bool(others)}.'
            )
        text = f"with missing values ({where})."
        if rules.warn_broken and _GROUP_LABEL in gaps:
            text += " Those without a group may be someone's peers, which would bias peer effects."
        if rules.missing == "drop-groups":
            broken = self._broken(~lacking, rules)[0]
            ledger.drop("missing value", lacking.sum(), text)
            text = "whose group has a member with a missing value."
            ledger.drop("incomplete group", broken.sum(), text)
            return ~(lacking | broken)
        if rules.warn_broken and self.cells is not None:
            text += _broken_warning(self._broken(~lacking, rules)[1], ledger)
        ledger.drop("missing value", lacking.sum(), text)
        return ~lacking

    def _broken(self, usable: Mask, rules: Rules) -> tuple[Mask, int]:
        peers, urn = self.setting.peers, self.setting.urn
        if self.cells is None or peers.group is None:
            return in_broken_components(peers.links, usable), 0
        return broken_rows(self.cells, peers.group, urn, usable, self._links_urns(rules))

    def _counted_once(self, usable: Mask | None, rules: Rules, ledger: Ledger) -> Mask | None:
        layout = self._layout(usable, rules, Ledger())
        if layout is None:
            return usable
        repeated = people.find_repeats(self.setting, layout).repeated
        if not repeated.any():
            return usable
        groups = ""
        if layout.group_sizes is not None:
            codes = layout.crossing_groups
            if codes is None:
                codes = np.repeat(np.arange(len(layout.group_sizes)), layout.group_sizes)
            groups = f"in {counted(len(np.unique(codes[repeated])), 'group')} "
        text = f"{groups}that repeat an earlier grouping, so that each draw counts once."
        ledger.drop("repeated grouping", repeated.sum(), text)
        left = np.ones(self.setting.peers.n, dtype=bool) if usable is None else usable.copy()
        left[layout.rows[repeated]] = False
        return left

    def _would_work(self, rules: Rules, option: str, value: str) -> bool:
        """Whether that option would change the sample, and leave enough to fit."""
        # Only the fits that a lost peer would bias take missing=.
        if getattr(rules, option) == value or (option == "missing" and not rules.warn_broken):
            return False
        rules = replace(rules, warn_broken=False, **{option: value})  # type: ignore[arg-type]
        if (option, value) == ("crossing", "keep") and (
            not self._links_urns(rules) or len(people.own_peers(self.setting, across_urns=True))
        ):
            return False
        layout = self._layout(self._usable(rules, Ledger()), rules, Ledger())
        if layout is None:
            return False
        if rules.missing == "keep":
            unseen = sum(gap[layout.rows].sum() for gap in self.outcome.values())
            if unseen and not (layout.nested and unseen < len(layout.rows) - len(layout.urn_sizes)):
                return False
            if option == "missing" and not unseen:
                return False
        # Each peer mean takes one comparison between groups, and a handful more say nothing.
        units = len(layout.rows if layout.group_sizes is None else layout.group_sizes)
        comparisons = units - len(layout.urn_sizes) * (layout.crossing_groups is None)
        at_first = self.setting.peers.n if self.cells is None else len(self.cells.sizes)
        return comparisons >= max(self.n_variables + 2, min(at_first // 4, 10))

    def _why_empty(self, rules: Rules, ledger: Ledger) -> str:
        """The first rule that leaves nobody, and a way round it."""
        lenient = replace(rules, crossing="split") if rules.crossing == "drop" else rules
        if self.cells is not None and self._layout(None, lenient, Ledger()) is None:
            if 2 * len(self.cells.rows) < self.setting.peers.n:
                return "Most rows lack a group label or an urn label. Fill them in."
            return (
                "The method needs an urn with at least two groups of two or more: check that "
                "group and urn are not swapped or the same."
            )
        if "repeated grouping" in ledger.dropped:
            return "No urn has two different groups. Check the group and person labels."
        if self._layout(None, rules, Ledger()) is None:
            others = ledger.advice("crossing", "split", "keep")
            return "Too many groups cross urns. " + (
                f"Use {others}." if others else "Check the urns."
            )
        others = ledger.advice("missing", "drop-rows", "keep")
        if not others and rules.crossing == "drop":
            others = ledger.advice("crossing", "split")
        remedy = (
            f"Use {others}" if others else "Fill them, or leave out the variables that lack most"
        )
        return f"Too many values are missing for anyone to keep peers to compare. {remedy}."


def _broken_warning(count: int, ledger: Ledger) -> str:
    if not count:
        return ""
    uses = {
        "drop-groups": "keeps whole groups only",
        "keep": "lets leave-out use people who lack only the outcome",
    }
    choices = [f'missing="{v}" {use}' for v, use in uses.items() if ledger.would_work("missing", v)]
    return (
        f" That breaks {counted(count, 'group')}: peer means cover only the remaining members, "
        "which can bias peer effects." + f" Instead, {', and '.join(choices)}." * bool(choices)
    )

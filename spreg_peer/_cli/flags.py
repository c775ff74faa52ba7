"""The library's messages, with its arguments and methods spelt as the command line has them."""

import re

from spreg_peer._reports.text import paragraph

_OPTIONS = """
    absorb alpha by cluster controls crossing draws estimator group method missing person seed
    shares shock slx_lags strata subset terms urn vcov w_lags weights
"""
_CALLS = {
    "GM_Peer": "spreg-peer fit",
    "OLS_Peer": "spreg-peer ols",
    "assignment_test": "spreg-peer balance",
    "balance_table": "spreg-peer balance",
    "permutation_test": "--permutation-test",
    "score_interval": "--score-interval",
    "score_test": "--score-test",
    "sensitivity()": "--sensitivity",
}
_SPELLINGS = re.compile(
    # Text in single quotes is the user's own, and stays as it is.
    r"(?<![\w=])'[^'\n]*'(?!\w)"
    rf"""|\b(?P<option>{"|".join(_OPTIONS.split())})=(?!=)"""
    r"""(?:"(?P<word>[^"\n]*)"|'(?P<given>[^'\n]*)'|(?P<number>-?\d+(?:\.\d+)?))?"""
    rf"""|\b(?P<call>{"|".join(map(re.escape, _CALLS))})(?![\w.]\w)(?:\(\))?"""
)


def _respelt(match: re.Match[str]) -> str:
    if match["option"]:
        value = match["word"] or match["given"] or match["number"] or ""
        return f"--{match['option'].replace('_', '-')} {value}".rstrip()
    return _CALLS.get(match["call"], match[0])


def in_flags(message: object) -> str:
    """A message on one line."""
    return _SPELLINGS.sub(_respelt, " ".join(str(message).split()))


def summary_in_flags(summary: str) -> str:
    """A summary, with its notes wrapped anew."""

    def note(match: re.Match[str]) -> str:
        return "\n".join(paragraph(in_flags(match[2]), match[1]))

    wrapped = re.sub(r"(?m)^(Warning: |Note: )(.*(?:\n  \S.*)*)", note, summary)
    return _SPELLINGS.sub(_respelt, wrapped)

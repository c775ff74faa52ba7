"""The library's messages, with its arguments and methods spelt as the command line has them."""

import re

from spreg_peer._reports.text import paragraph

_OPTIONS = """
    absorb alpha by cluster controls crossing draws estimator group method missing person seed
    shares shock slx_lags strata subset terms urn vcov w_lags weights
""".split()  # noqa: SIM905
_CALLS = {
    "GM_Peer": "spreg-peer fit",
    "OLS_Peer": "spreg-peer ols",
    "anderson_rubin": "--anderson-rubin",
    "assignment_test": "spreg-peer balance",
    "balance_table": "spreg-peer balance",
    "permutation_test": "--permutation-test",
    "score_interval": "--score-interval",
    "score_test": "--score-test",
    "sensitivity()": "--sensitivity",
    "tidy them with .str.strip().str.lower()": "spell them alike in the file",
}
_SPELLINGS = re.compile(
    # Text in single quotes is the user's own, and stays as it is.
    r"(?<![\w=])'[^'\n]*'(?!\w)"
    rf"""|\b(?P<option>{"|".join(_OPTIONS)})=(?!=)"""
    r"""(?:"(?P<word>[^"\n]*)"|'(?P<given>[^'\n]*)'|(?P<number>-?\d+(?:\.\d+)?)"""
    r"""|\[(?P<several>"[^\]\n]*")\])?"""
    rf"""|\b(?P<call>{"|".join(map(re.escape, _CALLS))})(?![\w.]\w)(?:\(\))?"""
)


def _flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def _respelt(match: re.Match[str]) -> str:
    if match["option"]:
        flag = _flag(match["option"])
        values = re.findall(r'"([^"]*)"', match["several"] or "")
        values = values or [match["word"] or match["given"] or match["number"] or ""]
        return " ".join(f"{flag} {value}".rstrip() for value in values)
    return _CALLS.get(match["call"], match[0])


def in_flags(message: object) -> str:
    """A message on one line."""
    text = _SPELLINGS.sub(_respelt, " ".join(str(message).split()))
    return re.sub(r"^(\w+)(?= must )", lambda m: _flag(m[1]) if m[1] in _OPTIONS else m[1], text)


def summary_in_flags(summary: str) -> str:
    """A summary, with its notes wrapped anew."""

    def note(match: re.Match[str]) -> str:
        return "\n".join(paragraph(in_flags(match[2]), match[1]))

    wrapped = re.sub(r"(?m)^(Warning: |Note: )(.*(?:\n  \S.*)*)", note, summary)
    return _SPELLINGS.sub(_respelt, wrapped)

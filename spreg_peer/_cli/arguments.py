"""The arguments of each command. Their values are checked by the library, in its own words."""

import argparse
from typing import Any, NoReturn

from spreg_peer import __version__
from spreg_peer._messages import suggestion

_FILES = (
    "FILE is CSV, TSV, Stata, SPSS, SAS, Excel or Parquet, of at most 2 GiB. Its encoding, "
    "delimiter, decimal mark and header row are detected. Labels are read as text."
)


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, with the near match."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(
            2, f"error: {message.rstrip('.')}{'.' * (message[-1] != '?')} See {self.prog} --help.\n"
        )

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        namespace, unknown = super().parse_known_args(args, namespace)
        if unknown and unknown[0].startswith("--"):
            flags = [flag for action in self._actions for flag in action.option_strings]
            self.error(f"There is no option {unknown[0]}. {suggestion(unknown[0], flags)}")
        return namespace, unknown


def _data_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("--group", required=True, action="append", metavar="G", help="the column of group labels")
    add(
        "--urn",
        action="append",
        metavar="U",
        help="the column of urn labels; repeat it for crossed strata (default: a single urn)",
    )
    add(
        "--where",
        metavar="FILTER",
        help="use only these rows, as in \"year >= 2005 and cat == '1a'\"",
    )
    add(
        "--crossing",
        default="split",
        metavar="RULE",
        help="for a group with members in several urns: split (default), drop or keep",
    )
    add(
        "--format",
        default="text",
        choices=["text", "csv", "json", "latex", "html"],
        help="what to print (default: text)",
    )
    add(
        "--output",
        metavar="FILE",
        help="also save the table, as .txt, .csv, .tex, .html, .docx or .xlsx",
    )
    add("--overwrite", action="store_true", help="let --output replace an existing file")
    add = parser.add_argument_group("reading the file, where detection is not enough").add_argument
    add("--encoding", help="such as utf-8 or cp1252")
    add("--delimiter", metavar="CHAR", help="one character, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add(
        "--na",
        action="append",
        default=[],
        metavar="TEXT",
        help="a further code for a missing value, as in --na=-99; may be repeated",
    )
    add("--sheet", help="the Excel sheet")
    add(
        "--row-names",
        choices=["yes", "no"],
        help="whether rows with one field more than the header begin with R's row names",
    )
    add("--no-value-labels", action="store_true", help="use Stata's or SPSS's codes, not labels")


def _fit_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="the data")
    add(
        "formula",
        metavar="FORMULA",
        help="such as 'math ~ girl + small + peer(girl)'; 'math + read ~ ...' fits two outcomes",
    )
    _data_arguments(parser)
    add = parser.add_argument_group("the estimator").add_argument
    add(
        "--estimator",
        default="auto",
        metavar="E",
        help="auto (default), two-step, one-step, iterated, leave-out (for many covariates) or iv "
        "(for common shocks)",
    )
    add(
        "--missing",
        default="drop-rows",
        metavar="RULE",
        help="drop-rows (default), drop-groups, keep (for missing outcomes) or raise",
    )
    add(
        "--w-lags",
        type=int,
        default=1,
        metavar="N",
        help="orders of W used as instruments (default: 1)",
    )
    add(
        "--slx-lags",
        type=int,
        default=1,
        metavar="N",
        help="orders of the peer() terms (default: 1)",
    )
    add("--cluster", metavar="LEVEL", help="for iv: group (default), urn or person")
    add("--vm", action="store_true", help="show the covariance matrix in the summary")


def _balance_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="the data")
    add(
        "variables",
        nargs="+",
        metavar="VARIABLE",
        help="traits fixed before assignment; C(name) for a category",
    )
    _data_arguments(parser)
    add = parser.add_argument_group("the test").add_argument
    add(
        "--method",
        default="gmm",
        metavar="M",
        help="gmm (default), permutation, jochmans, caeyers-fafchamps, stevenson, guryan, wang or "
        "sacerdote; 'all' shows their p-values side by side",
    )
    add("--draws", type=int, default=999, metavar="N", help="reshuffles (default: 999)")
    add("--seed", type=int, default=0, metavar="S", help="for the reshuffles (default: 0)")


def _simulate_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "design",
        metavar="DESIGN",
        help="baseline, no-covariates, chi-square, size-3, sizes-4-6 or all",
    )
    add(
        "--growing",
        choices=["urns", "groups"],
        help="urns (two groups in each) or groups (in two urns); default: both",
    )
    add("--groups", type=int, metavar="N", help="a multiple of 4 (default: the paper's six)")
    add("--rho", type=float, metavar="R", help="default: -0.4, 0 and 0.4")
    add("--reps", type=int, default=5000, metavar="N", help="samples per cell (default: 5000)")
    add("--seed", type=int, default=0, metavar="S", help="default: 0")
    add(
        "--jobs", type=int, default=-1, metavar="N", help="worker processes (default: one per core)"
    )
    add("--checkpoint", metavar="FOLDER", help="keep finished work here, and resume from it")
    add("--format", default="text", choices=["text", "csv"], help="default: text")


def build_parser() -> Parser:
    parser = Parser(prog="spreg-peer", description="Peer effects and tests of random assignment.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, epilog: str | None = None) -> Any:
        return commands.add_parser(name, help=purpose, description=purpose, epilog=epilog)

    command("demo", "Fit and test Project STAR, which ships with the package.")
    _fit_arguments(command("fit", "Estimate peer effects from a data file.", _FILES))
    _balance_arguments(command("balance", "Test whether assignment was random.", _FILES))
    _simulate_arguments(command("simulate", "Rerun the Monte Carlo tables of Zeng's paper."))
    return parser

"""The summary of a fitted model, in spreg's manner."""

import pandas as pd

from spreg_peer._messages import Undefined
from spreg_peer._reports import escape
from spreg_peer._reports.text import (
    END,
    RULE,
    facts,
    grid,
    note_lines,
    number,
    paragraph,
    probability,
)
from spreg_peer._results.diagnostics import HETEROSKEDASTICITY, NORMALITY, OVERIDENTIFICATION
from spreg_peer._results.inference import HypothesisTest
from spreg_peer._results.peer_fit import PeerFit
from spreg_peer._types import Integers

_HEADER = ["Variable", "Coefficient", "Std.Error", "z-Statistic", "Probability"]


def model_summary(model: PeerFit) -> str:
    lines = ["REGRESSION RESULTS", "-" * 18, "", f"SUMMARY OF OUTPUT: {model.title}", RULE]
    lines += [*_description(model), ""]
    lines += _coefficients(model.tidy(), model.name_z, model._shown.latex)
    lines += _instruments(model) + note_lines(model._notes)
    lines += _diagnostics(model) + _impacts(model)
    if model._shown.vm:
        lines += _variance_matrix(model)
    return "\n".join([*lines, END])


def _range(sizes: Integers | None) -> str:
    if sizes is None:
        return "network"
    return f"{sizes[0]} to {sizes[-1]}" if len(sizes) > 1 else str(sizes[0])


def _description(model: PeerFit) -> list[str]:
    urn_sizes, group_sizes = model._sizes
    left = [
        ("Dependent Variable", model.name_y),
        ("Mean dependent var", number(model.mean_y, 4, 11)),
        ("S.D. dependent var", number(model.std_y, 4, 11)),
        ("Urn variable", model.name_urn),
        ("Urn sizes", _range(urn_sizes)),
        ("Group sizes", _range(group_sizes)),
        ("Pseudo R-squared", probability(model.pr2, 4)),
        ("Estimator", model.estimator),
    ]
    right = [
        ("Number of Observations", str(model.n)),
        ("Number of Variables", str(model.k)),
        ("Degrees of Freedom", str(model.n - model.n_urns - model.k)),
        ("Number of Urns", str(model.n_urns)),
        ("Number of Groups", str(model.n_groups or "network")),
        ("Rows Dropped", str(sum(model.dropped.values()))),
        ("Spatial Pseudo R-sq.", probability(model.pr2_e, 4)),
    ]
    return facts([("Data set", model.name_ds), ("Weights matrix", model.name_w)]) + facts(
        left, right
    )


def _coefficients(table: pd.DataFrame, names: list[str], latex: bool) -> list[str]:
    rows = [
        [
            name,
            number(row.estimate),
            number(row.std_err),
            number(round(row.z, 5)),
            probability(row.pvalue),
        ]
        for name, row in zip(names, table.itertuples(), strict=True)
    ]
    if not latex:
        return grid(_HEADER, rows)
    head, *body = (" & ".join(map(escape.latex, row)) + r" \\" for row in [_HEADER, *rows])
    return [
        r"\begin{tabular}{lrrrr}",
        r"\hline",
        head,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]


def _instruments(model: PeerFit) -> list[str]:
    if model.estimator == "leave-out":
        return paragraph(
            "Leave-out is this library's extension of Zeng's estimator; no instruments."
        )
    excluded = model.name_h[len(model.name_x) :]
    if model.estimator != "iv":
        excluded = [*excluded, "the quadratic moment"]
    lines = paragraph(model.name_z[-1], "Instrumented: ")
    lines += paragraph(", ".join(excluded), "Instruments: ")
    if model.estimator == "iv":
        lines.append(f"Standard errors clustered by {model._fit.cluster}")
        lines.append(f"First-stage F: {model.first_stage_f:.2f}")
        try:
            parts = [f"[{low:.4f}, {high:.4f}]" for low, high in model.anderson_rubin()]
            found = " and ".join(parts) or "empty; the instruments reject every rho"
        except Undefined as error:
            found = str(error)
        lines += paragraph(found, "Anderson-Rubin 95% set for rho: ")
    return lines


def _tests(title: str, tests: list[HypothesisTest]) -> list[str]:
    lines = ["", title]
    if not all(test.reason for test in tests):
        lines.append(f"{'TEST':<32}{'DF':>3}{'VALUE':>15}{'PROB':>15}")
    for test in tests:
        if test.reason:
            lines += paragraph(test.reason, f"{test.name}: omitted. ")
        else:
            value = (
                number(round(test.statistic, 3), 3)
                if test.statistic > 1
                else f"{test.statistic:.3f}"
            )
            lines.append(f"{test.name:<32}{test.df:>3}{value:>15}{test.pvalue:>15.4f}")
    return lines


def _diagnostics(model: PeerFit) -> list[str]:
    tests = model.diagnostics
    lines = ["", "REGRESSION DIAGNOSTICS"]
    lines += _tests("TEST ON NORMALITY OF ERRORS", [tests[NORMALITY]])[1:]
    lines += _tests("DIAGNOSTICS FOR HETEROSKEDASTICITY", [tests[n] for n in HETEROSKEDASTICITY])
    lines.append("The estimates above assume neither normal errors nor equal variances.")
    contextual = model.wald_test("No contextual effects")
    lines += _tests("SPECIFICATION TESTS", [contextual, tests[OVERIDENTIFICATION]])
    if not tests[OVERIDENTIFICATION].reason:
        lines += paragraph(
            "Overidentification compares the instruments: rejection says that some are invalid."
            if model.estimator == "iv"
            else "Overidentification compares the quadratic moment with the instruments. Rejection "
            "points to common shocks within groups, or to a missing peer mean; with weak "
            "instruments, passing says little."
        )
    return lines


def _impacts(model: PeerFit) -> list[str]:
    if not model._shown.impacts:
        return []
    if abs(model.rho) >= 1:
        return ["", "IMPACTS", "Omitted, since rho is outside (-1, 1)."]
    lines = []
    for method in model._shown.impacts if model.name_x else ():
        rows = []
        for name, part in model.impacts(method).groupby("variable", sort=False):
            rows.append([name, *map(number, part["estimate"])])
            rows.append(["", *(f"({number(value, width=13)})" for value in part["std_err"])])
        lines += ["", f"IMPACTS ({method!r} method, standard errors in parentheses)"]
        lines += grid(["Variable", "Direct", "Indirect", "Total"], rows)
    value, std_err = model.social_multiplier()[["estimate", "std_err"]]
    return [*(lines or [""]), f"Social multiplier: {number(value, 4)} ({number(std_err, 4)})"]


def _variance_matrix(model: PeerFit) -> list[str]:
    lines = ["", "COEFFICIENTS VARIANCE MATRIX"]
    names = [f"{name} [{j + 1}]" for j, name in enumerate(model.name_z)]
    for first in range(0, model.k, 4):
        block = model.vm[:, first : first + 4]
        header = ["", *(f"[{first + j + 1}]" for j in range(block.shape[1]))]
        lines += grid(header, ([n, *map(number, row)] for n, row in zip(names, block, strict=True)))
    return lines

"""The commands, their flags and their output."""

import io
import json

import pandas as pd
import pytest
import terminal
from numpy.testing import assert_allclose
from samples import fit
from terminal import CLEAN, CSV, DATA, FORMULA, check, refused

from spreg_peer import balance_table

run, fit_file = terminal.run, terminal.fit_file


def test_options_reach_the_estimator(fit_file):
    check(fit_file(CSV, "--missing", "keep"), fit(DATA, FORMULA, missing="keep"))
    options = ["--estimator", "iv", "--cluster", "person", "--w-lags", 2]
    check(fit_file(CSV, *options), fit(DATA, FORMULA, estimator="iv", cluster="person", w_lags=2))
    check(fit_file(DATA.to_csv(na_rep="-99"), "--na=-99"))


def test_bad_arguments(run, fit_file, tmp_path):
    refused(run("fit", tmp_path / "none.csv", "y ~ 1", "--group", "g"), "no file")
    refused(fit_file(CSV, "--estimator", "leaveout"), "--estimator", "Did you mean 'leave-out'")
    refused(fit_file(CSV, "--estimater", "iv"), "Did you mean '--estimator'")
    refused(fit_file(CSV, "--where", "open('x')"), "Cannot read the filter")
    refused(fit_file(CSV, "--where", "x1 > 99"), "No row passes")
    refused(run("simulate", "base"), "Did you mean 'baseline'")


def test_formats(fit_file, tmp_path):
    result = json.loads(fit_file(CSV, "--format", "json")[1])
    assert (result["n"], result["coefficients"][-1]["estimate"]) == (
        CLEAN.n,
        pytest.approx(CLEAN.rho),
    )
    assert r"W\_x1" in fit_file(CSV, "--format", "latex")[1]
    assert "END OF REPORT" in fit_file(CSV, "--format", "text")[1]
    assert "\n'=x," in fit_file(CSV.replace("x1", "=x"), formula="y ~ `=x`")[1]
    assert "warning: Dropped" in fit_file(CSV, "--output", tmp_path / "table.docx")[2]
    refused(fit_file(CSV, "--output", tmp_path / "table.docx"), "--overwrite")


def test_balance(run, tmp_path):
    (path := tmp_path / "data.csv").write_bytes(
        DATA.to_csv(index=False, sep=";", decimal=",").encode()
    )
    command = ["balance", path, "x1", "kind", "--group", "group", "--urn", "urn"]
    table = pd.read_csv(io.StringIO(run(*command, "--format", "csv")[1]))
    expected = balance_table(DATA, ["x1", "kind"], group="group", urn="urn")
    assert_allclose(table["pvalue"], expected.table["pvalue"])
    assert "caeyers-fafchamps" in run(*command, "--method", "all")[1]


def test_demo(run):
    code, out, err = run("demo")
    assert (code, err) == (0, "")
    assert all(text in out for text in ("rho = 0.4793 (0.0250)", "teacher", "BALANCE TABLE"))


def test_simulate_filters_give_the_tables_own_numbers(run):
    command = ["simulate", "baseline", "--groups", 20, "--reps", 5, "--jobs", 1, "--format", "csv"]
    whole, cell = (
        run(*command)[1].splitlines(),
        run(*command, "--rho", -0.4, "--growing", "urns")[1],
    )
    assert whole[0] == "design,growing,groups,rho,parameter,bias,sd,mean_se,rejection"
    assert (len(whole), len(cell.splitlines())) == (19, 4)
    assert set(cell.splitlines()) < set(whole)


def test_slips_in_filters_and_outputs(fit_file, tmp_path):
    assert "never occurs. Did you mean 'a'?" in fit_file(CSV, "--where", "kind != 'A'")[2]
    refused(fit_file(CSV, "--output", tmp_path / "data.csv", "--overwrite"), "the data file")

"""The command line, on files as people save them."""

import io
import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import fit, grouped

from spreg_peer import balance_table
from spreg_peer._cli.main import main

# Labels such as 1.1 and 1.10 are different groups, which reading them as numbers would merge.
DATA = grouped().round(4).rename(columns={"x2": "größe"})
DATA = DATA.assign(
    y=DATA["y"].mask(DATA.index % 17 == 0) * 1000,
    group="1." + DATA["group"].astype(str),
    urn="École " + DATA["urn"].astype(str),
    kind=np.array(["a", "b", "c"])[DATA.index % 3],
).round(4)
FORMULA = "y ~ x1 + größe + kind + peer(x1)"
CLEAN = fit(DATA, FORMULA)
CSV = DATA.to_csv(index=False, lineterminator="\n")
HEAD, BODY = CSV.split("\n", 1)


@pytest.fixture
def run(capsys):
    def call(*args):
        try:
            code = main([str(arg) for arg in args])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


@pytest.fixture
def fit_file(run, tmp_path):
    def call(content, *args, formula=FORMULA, name="data.csv"):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return run(
            "fit", path, formula, "--group", "group", "--urn", "urn", "--format", "csv", *args
        )

    return call


def check(result, model=CLEAN):
    code, out, err = result
    assert code == 0, err
    table = pd.read_csv(io.StringIO(out))
    assert list(table) == list(model.tidy())
    assert_allclose(table.iloc[:, 1:3], model.tidy().iloc[:, 1:3], rtol=1e-9)


def refused(result, *words):
    code, out, err = result
    assert (bool(code), out, err.count("\n")) == (True, "", 1)
    assert err.startswith("error: ") and all(word in err for word in words), err


def thousands(value):
    return "" if np.isnan(value) else f"{value:,.4f}"


TEXTS = {
    "clean": CSV,
    "tabs": DATA.to_csv(index=False, sep="\t"),
    "decimal commas": DATA.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": DATA.to_csv(index=False, decimal=","),
    "thousands": DATA.assign(y=DATA["y"].map(thousands)).to_csv(index=False),
    "sep line": "sep=;\n" + DATA.to_csv(index=False, sep=";"),
    "title": "Scores, 2020\n\n,,\n" + CSV,
    "footer": CSV + "\nSource: the school board\n",
    "empty rows": CSV.replace("\n", "\n\n,,,,,\n", 5),
    "spaces": CSV.replace(",", " , "),
    "upper case": HEAD.upper() + "\n" + BODY,
    "trailing commas": HEAD + "\n" + BODY.replace("\n", ",\n"),
    "decomposed accent": CSV.replace("É", "E\u0301", 9),
    "spaces between": DATA.to_csv(index=False, sep=" ", na_rep="."),
    "old mac": CSV.replace("\n", "\r"),
    "dot": DATA.to_csv(index=False, na_rep="."),
    "NA": DATA.to_csv(na_rep="NA"),
    **{
        e: CSV.encode(e)
        for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850", "mac_roman")
    },
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_files(fit_file, form):
    check(fit_file(TEXTS[form]))


def test_excel(fit_file):
    def write(path, sheets=("Data",)):
        with pd.ExcelWriter(path) as book:
            pd.DataFrame({"Read me": ["Scores"]}).to_excel(book, sheet_name="Notes")
            for name in sheets:
                DATA.to_excel(book, sheet_name=name, startrow=3, startcol=1, na_rep=".")

    check(fit_file(write, name="data.xlsx"))
    refused(fit_file(lambda path: write(path, "AB"), name="data.xlsx"), "A, B", "--sheet")
    check(fit_file(lambda path: write(path, "AB"), "--sheet", "B", name="data.xlsx"))


def test_parquet(fit_file):
    check(fit_file(DATA.to_parquet))
    large = DATA.assign(
        group=pd.factorize(DATA["group"])[0] + 2**60, urn=DATA["urn"].astype("category")
    )
    check(fit_file(large.to_parquet))


def test_stata_with_value_labels(fit_file):
    def write(path):
        coded = DATA.astype({"kind": "category", "urn": "category"})
        coded.to_stata(path, write_index=False, version=118)

    check(fit_file(write))
    check(fit_file(write, "--where", "kind != 'a'"), fit(DATA[DATA["kind"] != "a"], FORMULA))
    check(fit_file(write, "--where", "kind > 0"), fit(DATA[DATA["kind"] != "a"], FORMULA))
    check(fit_file(write, "--no-value-labels"), fit(DATA.assign(kind=DATA.index % 3), FORMULA))


def test_options_reach_the_estimator(fit_file):
    check(fit_file(CSV, "--missing", "keep"), fit(DATA, FORMULA, missing="keep"))
    options = ["--estimator", "iv", "--cluster", "person", "--w-lags", 2]
    check(fit_file(CSV, *options), fit(DATA, FORMULA, estimator="iv", cluster="person", w_lags=2))
    check(fit_file(DATA.to_csv(na_rep="-99"), "--na=-99"))


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("x1 > -1 & kind = 'a' | kind == 'b'", "x1 > -1 and kind == 'a' or kind == 'b'"),
        (
            "-2 < `größe` <= 1.5 and urn not in ('École 1',)",
            "-2 < größe <= 1.5 and urn != 'École 1'",
        ),
        ("not y > 4000", "y <= 4000"),
    ],
)
def test_row_filter(fit_file, where, rows):
    check(fit_file(CSV, f"--where={where}"), fit(DATA.query(rows), FORMULA))


def edited(line, column, text):
    rows = [row.split(",") for row in CSV.splitlines()]
    rows[line - 1][list(DATA).index(column)] = text
    return "\n".join(map(",".join, rows))


AMBIGUOUS = DATA.assign(y=DATA.index + 1001, x1=DATA.index % 7, größe=DATA.index % 11)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (edited(9, "x1", "abc"), ["'x1'", "line 9", "'abc'"]),
        ("Title\n\n" + edited(9, "y", '"1,5"'), ["'y'", "line 11"]),
        (edited(9, "x1", "12%"), ["'x1'", "line 9"]),
        (edited(9, "x1", "1,5"), ["Line 9", "7 fields"]),
        (edited(9, "kind", "A"), ["'kind'", "line 9", "letter case"]),
        (edited(9, "group", '"1.1'), ["Line 9"]),
        (CSV[:-12], ["fields"]),
        (
            AMBIGUOUS.assign(y=AMBIGUOUS["y"].map("{:,}".format)).to_csv(),
            ["'y'", "line 2", "--decimal"],
        ),
        (CSV.replace("x1", "x_1"), ["no column 'x1'", "'x_1'"]),
        (DATA.assign(X1=1).to_csv().replace("x1", "X1"), ["both match"]),
        (HEAD, ["no rows"]),
        ("", ["empty"]),
        (b"PAR1 broken", ["Parquet"]),
        (b"PK\x03\x04 broken", ["Excel"]),
        (b"<stata_dta> broken", ["Stata"]),
        (pickle.dumps(DATA), ["not CSV"]),
    ],
    ids=range(16),
)
def test_bad_files_get_one_clear_message(fit_file, content, words):
    refused(fit_file(content), *words)


def test_the_size_limit(fit_file):
    def huge(path):
        with path.open("wb") as file:
            file.truncate(3 * 1024**3)

    refused(fit_file(huge), "limit")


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
    (path := tmp_path / "data.csv").write_bytes(TEXTS["decimal commas"].encode())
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


def test_a_missing_code_matches_however_it_is_written(fit_file):
    for style in ({}, {"sep": ";", "decimal": ","}):
        check(fit_file(DATA.fillna(-99).to_csv(**style), "--na=-99"))


def test_filters_on_stata_floats_dates_and_labels(fit_file):
    first = DATA["urn"] < "École 4"
    data = DATA.astype({"kind": "category"}).assign(
        share=np.where(first, 0.1, 0.3).astype("float32"),
        day=pd.to_datetime(np.where(first, "2020-01-01", "2020-02-01")),
    )
    write = partial(data.to_stata, write_index=False, version=118)
    for where in ("share <= 0.1", "share in (0.1,)", "day < '2020-01-05'"):
        result = fit_file(write, "--where", where)
        check(result, fit(DATA[first], FORMULA))
        assert "cuts through" not in result[2]
    assert "cuts through" in fit_file(write, "--where", "kind > 0")[2]
    refused(fit_file(write, "--where", "kind > 'a'"), "no order")


def test_labels_that_may_be_one_number_warn(fit_file):
    codes = pd.Series(pd.factorize(DATA["group"])[0]).astype(str)
    mixed = DATA.assign(group=codes.where(DATA.index % 2 == 0, codes + ".0"))
    assert "with and without '.0'" in fit_file(mixed.to_csv())[2]


def test_slips_in_filters_and_outputs(fit_file, tmp_path):
    assert "never occurs. Did you mean 'a'?" in fit_file(CSV, "--where", "kind != 'A'")[2]
    refused(fit_file(CSV, "--output", tmp_path / "data.csv", "--overwrite"), "the data file")

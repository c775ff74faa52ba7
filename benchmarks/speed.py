"""Time and peak memory, against pyfixest's OLS with the peer means already computed."""

import gc
import io
import os
import platform
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import libpysal
import numpy as np
import pandas as pd
import pyfixest
import scipy
from pages import arguments, publish

import spreg_peer as sp

MILLION = 1_000_000
# The revision that inverts a network's components anew at each value of rho.
INVERTING = "6e862cd"
ONE_COMPONENT = """
import time, warnings
import numpy as np
from scipy import sparse
import spreg_peer as sp

warnings.simplefilter("ignore")
rng, n = np.random.default_rng(0), 2000
others = (np.arange(n)[:, None] + rng.integers(1, n, (n, 5))) % n
w = sparse.csr_array((np.ones(5 * n), (np.repeat(np.arange(n), 5), others.ravel())), (n, n))
data = sp.dgp_peer(w, rho=0.3, beta=[1.0] * 3, gamma=0.5, seed=1)
fit = sp.GM_Peer.from_formula
start = time.perf_counter()
fit("y ~ x1 + x2 + x3 + peer(x1 + x2 + x3)", data, w=w, urn="urn").std_err
print(time.perf_counter() - start)
"""


def data_of(n, k=3, sizes=None, rows_per_urn=100):
    """Shuffled rows in groups of 2 to 6, with a fresh index."""
    sizes = sizes or tuple(np.random.default_rng(0).permutation(np.repeat(range(2, 7), 200)))
    n_groups = round(n / np.mean(sizes))
    design = {"n_groups": n_groups, "n_urns": max(n // rows_per_urn, 1), "sizes": sizes}
    data = sp.dgp_peer(**design, rho=0.3, beta=[1.0] * k, gamma=0.5, seed=1)
    return data.sample(frac=1, random_state=1, ignore_index=True)


def covariates(data):
    return [name for name in data if name.startswith("x")]


def fit(data, model="GM_Peer", **options):
    """The whole call, from a formula to standard errors."""
    terms = " + ".join(covariates(data))
    options |= {} if "w" in options else {"group": "group"}
    call = partial(getattr(sp, model).from_formula, f"y ~ {terms} + peer({terms})", data)
    return lambda: call(urn="urn", **options).std_err


def peer_means(values, group):
    groups = values.groupby(group)
    return (groups.transform("sum") - values) / (groups.transform("count") - 1)


def feols(data, vcov="hetero", effects="urn"):
    """With clusters this is the model of `OLS_Peer`, and otherwise it has Wy too."""
    names = ["y"] * (vcov == "hetero") + covariates(data)
    means = peer_means(data[names], data["group"]).add_prefix("W")
    formula, ready = f"y ~ {' + '.join([*covariates(data), *means])} | {effects}", data.join(means)
    return lambda: pyfixest.feols(formula, ready, vcov=vcov).se()


def seconds(call):
    gc.collect()
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def best(*timers, rounds=3, budget=7.0):
    """The least time of each, taking turns for ``rounds`` or until the budget is spent."""
    times = []
    while len(times) < rounds or (np.sum(times) < budget and len(times) < 20):
        times.append([timer() for timer in timers])
    return np.min(times, axis=0)


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def row(case, took, base=None, against="", target="", memory=None):
    result = {
        "Case": case,
        "Seconds": f"{took:.3g}",
        "Against": f"{against} ({base:.3g} s)" if base else "",
        "Ratio": f"{took / base:.3g}" if base else "",
        "Target": f"{target}" + ", missed" * bool(target and took / base > target),
        "Peak bytes a row": f"{memory:,.0f}" if memory else "",
    }
    print(*result.values(), sep=" | ", file=sys.stderr)
    return result


def race(case, ours, n, theirs=None, against="", target="", rounds=3):
    """One row. Measuring the memory comes first, and so warms our side up."""
    memory = peak_bytes(ours) / n
    times = best(*(partial(seconds, call) for call in (ours, theirs) if call), rounds=rounds)
    return row(case, *times, against=against, target=target, memory=memory)


def endogenous(data):
    n, ols = len(data), (feols(data), "`feols`, robust")
    yield race("two-step", fit(data), n, *ols, 0.5)
    text = data.assign(group="g" + data["group"].astype(str), urn="u" + data["urn"].astype(str))
    yield race("two-step, string labels", fit(text), n, feols(text), "the same, on strings", 0.7)
    yield race("leave-out", fit(data, estimator="leave-out"), n, *ols, 1.5)
    yield race('`shock="estimate"`', fit(data, shock="estimate"), n, *ols, 3)
    gaps = data.assign(y=data["y"].mask(np.random.default_rng(2).random(n) < 0.3))
    yield race('`missing="keep"`, 30% missing', fit(gaps, missing="keep"), n, *ols, 5)


def composition(data):
    n, by_group, ours = len(data), {"CRV1": "group"}, partial(fit, model="OLS_Peer")
    ols = feols(data, by_group), "`feols`, clustered"
    yield race("`OLS_Peer`, CR1", ours(data, vcov="CR1"), n, *ols, 0.5)
    yield race("`OLS_Peer`, CR2", ours(data), n, *ols, 2)
    data = data.assign(second=np.random.default_rng(3).integers(20_000, size=n))
    yield race(
        "`OLS_Peer`, CR1, a second effect of 20,000 levels",
        ours(data, vcov="CR1", absorb="second"),
        n,
        feols(data, by_group, "urn + second"),
        "the same, with that effect",
        1,
    )


def permutation(draws=999, refits=20):
    star = sp.datasets.load_star().dropna(subset=["math", "free_lunch"], ignore_index=True)
    formula, rng = "math ~ girl + free_lunch + peer(free_lunch)", np.random.default_rng(0)
    model = sp.OLS_Peer.from_formula(formula, star, group="classroom", urn="school")
    star = star.sort_values("school", ignore_index=True)

    def by_hand():
        for _ in range(refits):
            order = np.lexsort((rng.random(len(star)), star["school"]))
            drawn = star.assign(classroom=star["classroom"].to_numpy()[order])
            drawn["mean"] = peer_means(drawn["free_lunch"], drawn["classroom"])
            formula = "math ~ girl + free_lunch + mean | school"
            pyfixest.feols(formula, drawn, vcov={"CRV1": "classroom"}).tstat()

    test = partial(model.permutation_test, draws=draws, seed=1, progress=False)
    times = best(lambda: seconds(test) / draws, lambda: seconds(by_hand) / refits, budget=0)
    yield row("`permutation_test` on STAR, per draw", *times, "pandas and `feols`", 0.03)


def one_component():
    def timer(path):
        command, environment = [sys.executable, "-c", ONE_COMPONENT], {"PYTHONPATH": str(path)}
        return lambda: float(
            subprocess.check_output(command, cwd=path, env=os.environ | environment)
        )

    case, root = "exact leave-out on one component of 2,000", Path(__file__).parents[1]
    try:
        archive = subprocess.check_output(["git", "archive", INVERTING, "spreg_peer"], cwd=root)
    except (OSError, subprocess.CalledProcessError):
        yield row(case, *best(timer(root), rounds=2))
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        times = best(timer(root), timer(folder), rounds=2)
    yield row(case, *times, "inverting at each rho", 0.25)


def growth(data):
    ten = data_of(10 * MILLION)
    for name, options in {
        "two-step": {},
        "leave-out": {"estimator": "leave-out"},
        "`OLS_Peer`, CR2": {"model": "OLS_Peer"},
    }.items():
        large, small = fit(ten, **options), fit(data, **options)
        yield race(f"{name}, ten million rows", large, len(ten), small, "a million", 13, rounds=2)


def other_designs(data):
    for name, rows in {"8,000 rows": data_of(8000), "25 covariates": data_of(MILLION, 25)}.items():
        yield race(f"two-step, {name}", fit(rows), len(rows), feols(rows), "`feols`, robust", 1, 2)
    n, labels = len(data), (fit(data), "two-step")
    large = data_of(MILLION, sizes=(4000, 5000, 6000), rows_per_urn=MILLION)
    yield race("two-step, one urn, groups of 5,000", fit(large), len(large), *labels)

    build = partial(sp.peer_weights, data["group"], data["urn"])
    yield race("`peer_weights`", build, n, *labels, 1.5)
    matrix = build().sparse
    plain = libpysal.weights.WSP(matrix).to_W(silence_warnings=True)
    uncached = libpysal.weights.W(plain.neighbors, plain.weights, silence_warnings=True)
    for name, w in {
        "`peer_weights`' `W`": build(),
        "a `Graph`": libpysal.graph.Graph.from_sparse(matrix),
        "a plain `W`": plain,
        "a plain `W` without `.sparse` built": uncached,
    }.items():
        yield race(f"two-step from {name}", fit(data, w=w), n, *labels, 1.5)
    del plain, uncached, w

    lattice = libpysal.weights.lat2SW(316, 317, criterion="queen")
    mapped = sp.dgp_peer(lattice, rho=0.4, beta=[1.0] * 3, gamma=0.5, seed=1)
    yield race("leave-out, a map of 100,172 cells", fit(mapped, w=lattice), len(mapped))

    traits = data_of(8254, 6, sizes=(3, 3, 3, 2), rows_per_urn=29)
    balance = partial(sp.balance_table, traits, covariates(traits), group="group", urn="urn")
    draws = partial(balance, draws=9999, seed=1, progress=False)
    yield race("balance table, 8,250 rows, 6 traits, 9,999 draws", draws, len(traits), rounds=2)


def cases():
    data = data_of(MILLION)
    yield from endogenous(data)
    yield from composition(data)
    yield from permutation()
    yield from one_component()
    yield from growth(data)
    yield from other_designs(data)


def machine():
    name = platform.processor()
    if os.path.exists("/proc/cpuinfo"):
        with open("/proc/cpuinfo") as info:
            name = next((x.split(":")[1].strip() for x in info if "model name" in x), name)
    versions = ", ".join(f"{m.__name__} {m.__version__}" for m in (np, scipy, pd, pyfixest))
    run = partial(subprocess.run, check=True, capture_output=True)
    helping = partial(run, [sys.executable, "-m", "spreg_peer", "--help"])
    (start,) = best(partial(seconds, helping), budget=1)
    return (
        f"Measured on {os.cpu_count()} cores of an {name}, with Python "
        f"{platform.python_version()}, {versions}. `spreg-peer --help` takes {start:.2f} s."
    )


if __name__ == "__main__":
    args = arguments(__doc__).parse_args()
    warnings.simplefilter("ignore", sp.PeerWarning)
    publish("performance.md", "speed", pd.DataFrame(cases()), args.write)
    publish("performance.md", "machine", machine(), args.write)

"""Time and peak memory, against pyfixest's OLS with the peer means already computed."""

import gc
import os
import platform
import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial

import libpysal
import numpy as np
import pandas as pd
import pyfixest
import scipy
from pages import arguments, publish

import spreg_peer as sp

MILLION = 1_000_000


def data_of(n, k=3, sizes=None, rows_per_urn=100):
    """Shuffled rows in groups of 2 to 6, with a fresh index."""
    sizes = sizes or tuple(np.random.default_rng(0).permutation(np.repeat(range(2, 7), 200)))
    n_groups = round(n / np.mean(sizes))
    design = {"n_groups": n_groups, "n_urns": max(n // rows_per_urn, 1), "sizes": sizes}
    data = sp.dgp_peer(**design, rho=0.3, beta=[1.0] * k, gamma=0.5, seed=1)
    return data.sample(frac=1, random_state=1, ignore_index=True)


def covariates(data):
    return [name for name in data if name.startswith("x")]


def fit(data, **options):
    terms = " + ".join(covariates(data))
    peers = {} if "w" in options else {"group": "group"}
    formula = f"y ~ {terms} + peer({terms})"
    return sp.GM_Peer.from_formula(formula, data, urn="urn", **peers, **options).std_err


def yardstick(data):
    names = ["y", *covariates(data)]
    groups = data.groupby("group")
    means = (groups[names].transform("sum") - data[names]).div(
        groups["y"].transform("size") - 1, axis=0
    )
    ready = data.join(means.add_prefix("W"))
    terms = " + ".join([*names[1:], *(f"W{name}" for name in names)])
    return lambda: pyfixest.feols(f"y ~ {terms} | urn", ready, vcov="hetero").se()


def seconds(call, budget=4.0):
    """The median of at least three runs, after one to warm up."""
    call()
    times = []
    while len(times) < 3 or (sum(times) < budget and len(times) < 50):
        gc.collect()
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def row(case, call, n, base=None, against="", target=""):
    took = seconds(call)
    result = {
        "Case": case,
        "Seconds": f"{took:.3g}",
        "Ratio": f"{took / base:.2f}" if base else "",
        "To": f"{against} ({base:.3g} s)" if base else "",
        "Target": target,
        "Peak bytes a row": f"{peak_bytes(call) / n:,.0f}",
    }
    print(*result.values(), sep=" | ", file=sys.stderr)
    return result, took


def against_ols(case, data, target=""):
    base = seconds(yardstick(data))
    return *row(case, partial(fit, data), len(data), base, "OLS", target), base


def cases():
    yield against_ols("two-step, 8,000 rows", data_of(8000), "1.0")[0]
    data = data_of(MILLION)
    result, labels, ols = against_ols("two-step", data, "1.0")
    yield result
    text = data.assign(group="g" + data["group"].astype(str), urn="u" + data["urn"].astype(str))
    yield against_ols("two-step, string labels", text)[0]
    yield against_ols("two-step, 25 covariates", data_of(MILLION, 25))[0]
    large = data_of(MILLION, sizes=(4000, 5000, 6000), rows_per_urn=MILLION)
    yield row(
        "two-step, one urn, groups of 5,000", partial(fit, large), len(large), labels, "labels"
    )[0]
    yield row("leave-out", partial(fit, data, estimator="leave-out"), MILLION, ols, "OLS", "5")[0]
    gaps = data.assign(y=data["y"].mask(np.random.default_rng(2).random(MILLION) < 0.3))
    keep = partial(fit, gaps, missing="keep")
    yield row('`missing="keep"`, 30% missing', keep, MILLION, ols, "OLS", "25")[0]

    build = partial(sp.peer_weights, data["group"], data["urn"])
    yield row("`peer_weights`", build, MILLION, labels, "labels", "1.5")[0]
    matrix = build().sparse
    plain = libpysal.weights.WSP(matrix).to_W(silence_warnings=True)
    uncached = libpysal.weights.W(plain.neighbors, plain.weights, silence_warnings=True)
    for name, w in {
        "`peer_weights`' `W`": build(),
        "a `Graph`": libpysal.graph.Graph.from_sparse(matrix),
        "a plain `W`": plain,
        "a plain `W` without `.sparse` built": uncached,
    }.items():
        yield row(f"fit from {name}", partial(fit, data, w=w), MILLION, labels, "labels", "1.5")[0]
    del plain, uncached, w

    ten = data_of(10 * MILLION)
    yield row("two-step, 10,000,000 rows", partial(fit, ten), len(ten), labels, "labels", "13")[0]
    del ten

    lattice = libpysal.weights.lat2SW(316, 317, criterion="queen")
    mapped = sp.dgp_peer(lattice, rho=0.4, beta=[1.0] * 3, gamma=0.5, seed=1)
    yield row("leave-out, a map of 100,172 cells", partial(fit, mapped, w=lattice), len(mapped))[0]

    traits = data_of(8254, 6, sizes=(3, 3, 3, 2), rows_per_urn=29)
    balance = partial(sp.balance_table, traits, covariates(traits), group="group", urn="urn")
    draws = partial(balance, draws=9999, seed=1, progress=False)
    yield row("balance table, 8,250 rows, 6 traits, 9,999 draws", draws, len(traits))[0]


def machine():
    name = platform.processor()
    if os.path.exists("/proc/cpuinfo"):
        with open("/proc/cpuinfo") as info:
            name = next((x.split(":")[1].strip() for x in info if "model name" in x), name)
    versions = ", ".join(f"{m.__name__} {m.__version__}" for m in (np, scipy, pd, pyfixest))
    run = partial(subprocess.run, check=True, capture_output=True)
    start = seconds(partial(run, [sys.executable, "-m", "spreg_peer", "--help"]), 1)
    return (
        f"Measured on {os.cpu_count()} cores of an {name}, with Python "
        f"{platform.python_version()}, {versions}. `spreg-peer --help` takes {start:.2f} s."
    )


if __name__ == "__main__":
    args = arguments(__doc__).parse_args()
    warnings.simplefilter("ignore", sp.PeerWarning)
    publish("performance.md", "speed", pd.DataFrame(cases()), args.write)
    publish("performance.md", "machine", machine(), args.write)

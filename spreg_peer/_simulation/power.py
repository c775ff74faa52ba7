"""`power`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spreg_peer._messages import Note, Undefined, check_share, emit
from spreg_peer._progress import progress_bar
from spreg_peer._seeds import entropy_of
from spreg_peer._simulation.design import PeerDesign
from spreg_peer._simulation.methods import name_methods
from spreg_peer._simulation.monte_carlo import name_designs
from spreg_peer._simulation.replicate import Study, replicate
from spreg_peer._types import Seed, Vector

_LARGEST_RHO = 0.95
_MOST_ROUNDS = 8


def power(
    designs: Any,
    *,
    target: float = 0.8,
    alpha: float = 0.05,
    reps: int = 500,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Power, and the smallest detectable endogenous and contextual effects, by simulation.

    Parameters
    ----------
    designs : PeerDesign, or a list or dict of them
        Planned designs or your own roster, with the effects that you expect.
    target : float
        The power at which an effect counts as detectable.
    alpha : float
        The level of the two-sided Wald test.
    reps, seed, n_jobs, progress
        As for `monte_carlo`. Each design takes about ten runs of ``reps`` samples.
    **options
        ``estimator``, ``missing`` and the other options of the fit.

    Returns
    -------
    pandas.DataFrame
        For each ``design`` (with ``n``, ``n_groups`` and mean ``group_size``), a row for the
        ``"endogenous"`` ``effect`` and one for the ``"contextual"`` effect of the first
        covariate. ``power`` is at the design's own ``value``, with error ``power_mcse``;
        ``size`` is the rejection rate at zero; ``detectable`` is the smallest positive value
        with the target power, or NaN if none was found. ``failed`` samples count as not rejecting.

    Examples
    --------
    >>> from spreg_peer import PeerDesign, power
    >>> table = power(PeerDesign(n_groups=200, n_urns=10, rho=0.2), reps=100, seed=1)
    >>> table.set_index("effect")["detectable"].round(1).to_dict()
    {'endogenous': 0.1, 'contextual': 0.2}
    """
    check_share("target", target)
    check_share("alpha", alpha)
    if target <= alpha or "method" in options:
        raise ValueError("power needs a target above alpha, and an estimator rather than a test.")
    study = Study(name_methods({"fit": options}), reps, entropy_of(seed), n_jobs, progress=False)
    named, rows = name_designs(designs), []
    with progress_bar(len(named), " designs", progress) as bar:
        for name, design in named:
            layout = design._structure.layout
            n, sizes = len(layout.rows), layout.group_sizes
            facts = {"design": name, "n": n, "n_groups": np.nan if sizes is None else len(sizes)}
            facts["group_size"] = np.nan if sizes is None else n / len(sizes)
            parameters = {"endogenous": "rho"}
            if design.gamma is not None and len(design._roster.names) > 1:
                parameters["contextual"] = f"W_{design._roster.names[1]}"
            for effect, parameter in parameters.items():
                figures = _power(design, parameter, study, target, alpha)
                rows.append(facts | {"effect": effect} | figures)
            bar.update()
    table = pd.DataFrame(rows)
    if (table["size"] > alpha + max(alpha, 3 * np.sqrt(alpha / reps))).any():
        text = (
            "In some designs the test rejects a true zero far too often (see the column size), "
            'so its power is overstated. Try estimator="leave-out", or more groups.'
        )
        emit([Note(text)])
    return table


def _power(
    design: PeerDesign, parameter: str, study: Study, target: float, alpha: float
) -> dict[str, Any]:
    def simulate(value: float) -> tuple[Vector, Vector]:
        """Every sample's z statistic and standard error, on the same random numbers each time."""
        if parameter == "rho":
            changed = replace(design, rho=value)
        else:
            changed = replace(
                design, gamma=(value, *design._effects[1][1:]), beta=tuple(design._effects[0])
            )
        (records,) = replicate([("power", changed)], study)
        rows = records[records["parameter"] == parameter].dropna(subset="std_err")
        z = np.zeros(study.reps)
        z[: len(rows)] = rows["estimate"] / rows["std_err"]
        if not len(rows) and value == 0:
            reason = records["error"].max() or "It was dropped, or had no standard error."
            raise Undefined(f"{parameter} could not be estimated in any sample. {reason}")
        return z, rows["std_err"].to_numpy()

    critical, value = -special.ndtri(alpha / 2), design._truth[parameter]
    null = simulate(0.0)
    z, std_errs = simulate(value) if value else null
    share = float(np.mean(np.abs(z) > critical))
    limit = _LARGEST_RHO if parameter == "rho" else np.inf
    scale = float(np.median(null[1]))
    return {
        "value": value,
        "power": share,
        "power_mcse": np.sqrt(share * (1 - share) / study.reps),
        "size": float(np.mean(np.abs(null[0]) > critical)),
        "detectable": _detectable(lambda v: simulate(v)[0], scale, limit, critical, target),
        "failed": study.reps - len(std_errs),
    }


def _detectable(
    z_at: Callable[[float], Vector], scale: float, limit: float, critical: float, target: float
) -> float:
    """The effect at which a share ``target`` of the z statistics passes the critical value."""
    # If z were normal with mean effect / scale, the first guess would be the answer.
    shift = special.ndtri(target)
    low, high, effect = 0.0, np.inf, min((critical + shift) * scale, limit)
    for _ in range(_MOST_ROUNDS):
        ratio = (np.quantile(z_at(effect), 1 - target) + shift) / (critical + shift)
        if abs(ratio - 1) < 0.01 or high - low < 0.01 * effect:
            return effect
        if ratio < 1 and effect == limit:
            break
        low, high = (effect, high) if ratio < 1 else (low, effect)
        effect = min(effect / max(ratio, 0.25), limit)
        if not low < effect < high:
            effect = (low + high) / 2
    return high if high - low < 0.1 * high else np.nan

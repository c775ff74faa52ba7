"""The six Monte Carlo tables of Zeng's paper."""

from itertools import product
from typing import Any

import pandas as pd

from spreg_peer._messages import check_choice
from spreg_peer._simulation.design import PeerDesign
from spreg_peer._simulation.monte_carlo import monte_carlo

_BASELINE = {"sizes": (2, 4), "beta": (1.0,), "gamma": 1.0, "heteroskedasticity": "group-size"}
DESIGNS: dict[str, dict[str, Any]] = {
    "baseline": _BASELINE,
    "no-covariates": _BASELINE | {"beta": (), "gamma": None},
    "chi-square": _BASELINE | {"errors": "skewed"},
    "size-3": _BASELINE | {"sizes": 3, "heteroskedasticity": None},
    "sizes-4-6": _BASELINE | {"sizes": (4, 6)},
}
GROWING = ("groups", "urns")
KEYS = ["design", "growing", "groups", "rho", "parameter"]
FIGURES = ["bias", "sd", "mean_se", "rejection"]
_PARAMETERS = {"x1": "beta1", "W_x1": "beta2", "rho": "lambda"}


def paper_cells(
    design: str, growing: str | None = None, groups: int | None = None, rho: float | None = None
) -> dict[str, PeerDesign]:
    """The cells of a table, or of ``"all"``, that pass the filters."""
    check_choice("design", design, (*DESIGNS, "all"))
    if groups is not None and (groups < 4 or groups % 4):
        raise ValueError(f"The paper's designs need a multiple of 4 groups, not {groups}.")
    cells = product(
        DESIGNS if design == "all" else [design],
        [growing] if growing else GROWING,
        (20, 40, 100, 200, 400, 1000) if groups is None else [groups],
        (-0.4, 0.0, 0.4) if rho is None else [rho + 0.0],
    )
    return {
        f"{name} {grows} {count} {value}": PeerDesign(
            n_groups=count,
            n_urns=2 if grows == "groups" else count // 2,
            rho=value,
            **DESIGNS[name],
        )
        for name, grows, count, value in cells
    }


def run_paper(cells: dict[str, PeerDesign], **options: Any) -> pd.DataFrame:
    """`monte_carlo` on those cells, in the paper's terms. Only its baseline reports the betas."""
    table = monte_carlo(cells, {"two-step": {"estimator": "two-step", "w_lags": 2}}, **options)
    table[KEYS[:4]] = table["design"].str.split(expand=True).to_numpy()
    table = table.astype({"groups": int, "rho": float})
    table["parameter"] = table["parameter"].map(_PARAMETERS)
    table = table[(table["design"] == "baseline") | (table["parameter"] == "lambda")]
    rest = table.columns.drop([*KEYS, "method", "truth"])
    return table[[*KEYS, *rest]].reset_index(drop=True)

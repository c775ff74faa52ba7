"""Peer effects and tests of random assignment to groups, for PySAL."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

__version__ = "0.1.0"

if _TYPE_CHECKING:
    from spreg_peer import datasets
    from spreg_peer._api.assignment import AssignmentTest, assignment_test
    from spreg_peer._api.balance import BalanceTable, balance_table
    from spreg_peer._api.model import GM_Peer
    from spreg_peer._api.several import PeerModels
    from spreg_peer._api.weights import peer_weights
    from spreg_peer._input.peer_weights import PeerWeights
    from spreg_peer._messages import PeerWarning
    from spreg_peer._plots.assignment import plot_balance, plot_peer_means, plot_permutation
    from spreg_peer._plots.models import plot_coefficients, plot_criterion, plot_power
    from spreg_peer._reports.tables import Table, model_table
    from spreg_peer._results.inference import HypothesisTest
    from spreg_peer._simulation.design import PeerDesign
    from spreg_peer._simulation.generate import assign_groups, dgp_peer
    from spreg_peer._simulation.monte_carlo import monte_carlo
    from spreg_peer._simulation.power import power

__all__ = [
    "AssignmentTest",
    "BalanceTable",
    "GM_Peer",
    "HypothesisTest",
    "PeerDesign",
    "PeerModels",
    "PeerWarning",
    "PeerWeights",
    "Table",
    "assign_groups",
    "assignment_test",
    "balance_table",
    "datasets",
    "dgp_peer",
    "model_table",
    "monte_carlo",
    "peer_weights",
    "plot_balance",
    "plot_coefficients",
    "plot_criterion",
    "plot_peer_means",
    "plot_permutation",
    "plot_power",
    "power",
]

# Names load on first use, so that importing the package costs nothing.
_MODULES = {
    "_api.assignment": ["AssignmentTest", "assignment_test"],
    "_api.balance": ["BalanceTable", "balance_table"],
    "_api.model": ["GM_Peer"],
    "_api.several": ["PeerModels"],
    "_api.weights": ["peer_weights"],
    "_input.peer_weights": ["PeerWeights"],
    "_messages": ["PeerWarning"],
    "_plots.assignment": ["plot_balance", "plot_peer_means", "plot_permutation"],
    "_plots.models": ["plot_coefficients", "plot_criterion", "plot_power"],
    "_reports.tables": ["Table", "model_table"],
    "_results.inference": ["HypothesisTest"],
    "_simulation.design": ["PeerDesign"],
    "_simulation.generate": ["assign_groups", "dgp_peer"],
    "_simulation.monte_carlo": ["monte_carlo"],
    "_simulation.power": ["power"],
}


def __getattr__(name: str) -> _Any:
    if name == "datasets":
        return _import_module("spreg_peer.datasets")
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(_import_module(f"spreg_peer.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'spreg_peer' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""``spreg-peer fit``."""

from argparse import Namespace

from spreg_peer._api.model import GM_Peer
from spreg_peer._cli.models import read_model, show_models


def run(args: Namespace) -> str:
    rows, options = read_model(args)
    rows.warn()
    options |= {name: getattr(args, name) for name in ("estimator", "missing", "cluster", "w_lags")}
    return show_models(args, GM_Peer.from_formula(**options), lambda m: {}, lambda m: [])

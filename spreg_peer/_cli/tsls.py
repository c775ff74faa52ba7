"""``spreg-peer tsls``."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from spreg_peer._api.tsls import TSLS_Peer
from spreg_peer._cli.models import Further, confidence_set
from spreg_peer._cli.ols import run_regression


def run(args: Namespace) -> str:
    return run_regression(args, TSLS_Peer, _facts, _further, _with_stages if args.stages else None)


def _facts(model: TSLS_Peer) -> dict[str, Any]:
    f = model.first_stage_f
    return {
        "instruments": model.name_q,
        "first_stage_f": f if isinstance(f, float) else f.to_dict(),
    }


def _further(args: Namespace, model: TSLS_Peer) -> Iterator[Further]:
    if args.anderson_rubin:
        found, term = model.anderson_rubin(args.alpha), model.name_yend[0]
        yield confidence_set(
            "anderson_rubin", f"Anderson-Rubin set for {term}", found, term, args.alpha
        )


def _with_stages(model: TSLS_Peer) -> dict[str, Any]:
    stages = {f"First stage, {name}": stage for name, stage in model.first_stage.items()}
    return stages | {"Reduced form": model.reduced_form()}

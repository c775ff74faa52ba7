"""``spreg-peer demo``."""

from argparse import Namespace

from spreg_peer._api.balance import balance_table
from spreg_peer._api.model import GM_Peer
from spreg_peer._reports.text import paragraph
from spreg_peer.datasets import load_star


def run(args: Namespace) -> str:
    star, traits = load_star(), ["girl", "black", "free_lunch"]
    formula = "math ~ girl + black + free_lunch + small + peer(girl + black + free_lunch)"
    model = GM_Peer.from_formula(
        formula, star, group="classroom", urn="school", name_ds="Project STAR, kindergarten"
    )
    reading = (
        f"The row W_math is rho = {model.rho:.4f} ({model.std_err[-1]:.4f}): if the model holds, "
        f"one more point in classmates' mean score adds {model.rho:.2f} to a pupil's own, and the "
        "other W_ rows are the effects of classmates' traits. But classmates also share a "
        "teacher, and this estimator cannot tell such a common shock from a peer effect."
    )
    balance = balance_table(
        star, traits, group="classroom", urn="school", draws=4999, seed=0, progress=False
    )
    return "\n\n".join([model.summary, "\n".join(paragraph(reading)), balance.summary])

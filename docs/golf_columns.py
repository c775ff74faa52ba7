"""Usage: python golf_columns.py golf_rounds.csv"""

import sys

import pandas as pd

from spreg_peer import OLS_Peer, model_table

golf = pd.read_csv(sys.argv[1])
study = {"group": "grouping_id", "urn": ["tourn", "cat"], "crossing": "keep"}
study |= {"weights": "weight", "cluster": "group", "vcov": "CR1", "person": "player"}
formulas = [
    "scorerd ~ handicap + C(round) + peer(handicap)",
    "scorerd ~ C(round) + peer(handicap) | player",
]
models = [OLS_Peer.from_formula(formula, golf, **study) for formula in formulas]
print(model_table(models, labels={"scorerd": "score", "handicap": "ability"}))

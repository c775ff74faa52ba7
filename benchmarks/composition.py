"""The size of tests of a peer's trait in `OLS_Peer`, with few groups an urn."""

from pages import arguments, percent, publish

import spreg_peer as sp

MODEL = {"beta": 1.0, "gamma": 0.0, "heteroskedasticity": "covariate"}
DESIGNS = {
    "20 urns of two classes of 8, shock SD 0.5": sp.PeerDesign(
        n_groups=40, n_urns=20, sizes=8, group_shock=0.5, **MODEL
    ),
    "4 urns of three classes of 15, shock SD 0.5": sp.PeerDesign(
        n_groups=12, n_urns=4, sizes=15, group_shock=0.5, **MODEL
    ),
    "5 urns of ten rooms of 4, no shock": sp.PeerDesign(n_groups=50, n_urns=5, sizes=4, **MODEL),
}
METHODS = {
    "CR1 by group": {"estimator": "ols", "vcov": "CR1"},
    "CR1 by urn": {"estimator": "ols", "vcov": "CR1", "cluster": "urn"},
    "CR2 by group": "ols",
    "Permutation": {"estimator": "ols", "vcov": "CR1", "test": "permutation", "draws": 99},
}

if __name__ == "__main__":
    args = arguments(__doc__, reps=4000).parse_args()
    results = sp.monte_carlo(DESIGNS, METHODS, reps=args.reps, n_jobs=args.jobs, seed=0)
    results = results[results["parameter"] == "W_x1"]
    rates = results.pivot(index="design", columns="method", values="rejection")
    table = rates.loc[list(DESIGNS), list(METHODS)].map(percent).rename_axis("Design")
    publish("composition.md", "sizes", table.reset_index(), args.write)

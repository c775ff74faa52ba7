"""The summary of `OLS_Peer`."""

from spreg_peer._reports.summary import model_summary
from spreg_peer._reports.text import paragraph, probability
from spreg_peer._results.ols_fit import OlsResults


def ols_summary(model: OlsResults) -> str:
    left = [("R-squared", probability(model.r2, 4))]
    left.append(("Within R-squared", probability(model.r2_within, 4)))
    if model.name_weights is not None:
        left.append(("Regression weights", model.name_weights))
    right = [("Number of Clusters", str(model.n_clusters)), ("Covariance", model.vcov)]
    df = "Satterthwaite's" if model.vcov == "CR2" else "clusters less one as"
    errors = f"Standard errors clustered by {model.cluster} ({model.vcov})"
    below = paragraph(f"{errors}, with {df} degrees of freedom.")
    if any(term.uses_peers for term in model.terms):
        below += paragraph(str(model.joint_test))
        below += paragraph(
            "Peer coefficients are total effects of who the peers are, including what passes "
            "through their outcomes. Those of GM_Peer hold peers' outcomes fixed."
        )
    return model_summary(model, (left, right), below, [])

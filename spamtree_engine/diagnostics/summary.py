"""A summary says in plain values what a fit has estimated."""

from collections.abc import Mapping
from typing import Any

from spamtree_engine import markup
from spamtree_engine.diagnostics.dependence import dependence
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.spec import Spec


def summarised(spec: Spec, posterior: Posterior) -> dict[str, Any]:
    """Return the diagnostics, each parameter's posterior, and the table of the covariance."""
    return posterior.summary() | {"covariance": dependence(spec, posterior)}


def summary_card(
    title: str, facts: Mapping[str, object], dataset: Dataset, summary: Mapping[str, Any]
) -> str:
    """Return a fit's summary as HTML, for a notebook."""
    import pandas as pd

    facts = {
        **facts,
        "Outcomes": ", ".join(dataset.names),
        "Covariates": ", ".join(dataset.covariates_in_use),
        "Observations": f"{summary['observations']:,}",
        "Method": summary["method"],
        "Converged": {True: "yes", False: "no"}.get(summary["converged"]),
        "Error": summary.get("error"),
    }
    columns = ["name", "units", "median", "sd", "q025", "q975"]
    parameters = pd.DataFrame(summary["parameters"], columns=columns)
    return markup.card(title, facts, parameters, summary["notes"])

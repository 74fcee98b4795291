"""Leave-one-out scores compare models of the same data, with no further fit.

Each observation is predicted from all the others, at the central covariance (Rasmussen and
Williams, 2006, section 5.4.2). The scores are in the variable's own units, so they also compare
transforms. They test the smallest of gaps, with parameters that have seen every value.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from spamtree_engine.arrays import Floats
from spamtree_engine.diagnostics.findings import FinishedFit
from spamtree_engine.model.likelihood import Measurements
from spamtree_engine.prediction.predictive import Predictive
from spamtree_engine.prediction.quantities import quantities
from spamtree_engine.prediction.statistics import MEAN

_MOST_SCORED = 20_000  # values of a variable


def leave_one_out_scores(fit: FinishedFit) -> list[dict[str, Any]]:
    """Return a row for each variable: count, rmse, r2, coverage of 95% intervals, and log_score."""
    dataset, rows, rng = fit.dataset, [], np.random.default_rng(0)
    found = quantities(dataset.spec, fit.posterior.ceilings)
    for quantity in (found[name] for name in dataset.names):
        own = np.flatnonzero(dataset.variable == quantity.outcome)
        own = np.sort(rng.choice(own, min(len(own), _MOST_SCORED), replace=False))
        data = Measurements.plain(quantity.centre + quantity.scale * dataset.y[own])
        data = dataset.measurements.take(own) if dataset.measurements else data
        forecast = Predictive.of(quantity, dataset.rows.take(own), *fit.left_out.cavities[:, own])
        forecast = forecast._replace(exposure=data.exposure)
        observed, is_exact = quantity.likelihood.as_observed(data, quantity.transform)
        [mean] = forecast.distribution(noise=True, errors=data.error).summarise([MEAN])
        is_inside = np.abs(forecast.quantile_residuals(data, rng)) <= ndtri(0.975)
        scores = {
            "rmse": np.sqrt(np.mean((mean - observed)[is_exact] ** 2)),
            "r2": r_squared(observed[is_exact], mean[is_exact]),
            "coverage": is_inside.mean(),
            "log_score": forecast.log_score(data, observed).mean(),
        }
        plain = {key: float(x) if np.isfinite(x) else None for key, x in scores.items()}
        rows.append({"variable": quantity.name, "count": len(own), **plain})
    return rows


def r_squared(observed: Floats, predicted: Floats) -> float:
    """Return 1 − Σ(y − ŷ)² / Σ(y − ȳ)², or NaN unless the observations differ."""
    if len(observed) < 2 or not np.ptp(observed):
        return np.nan
    return float(1 - np.mean((observed - predicted) ** 2) / np.var(observed))

"""These scores say how well forecasts match what was observed, in the variable's own units."""

import numpy as np
import pandas as pd

from spamtree_engine.arrays import Floats
from spamtree_engine.prediction.mixture import GaussianMixture
from spamtree_engine.prediction.statistics import USUAL, Statistic

_MISS = 0.05  # of the 95% interval
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def pointwise(
    forecast: GaussianMixture, observed: Floats, rng: np.random.Generator
) -> dict[str, Floats]:
    """Return for each observation the usual statistics, and two more.

    crps: the continuous ranked probability score, as twice the mean pinball loss over all
        quantiles, which holds under any transform.
    pit: the forecast's probability of a lower value. Where it puts a mass on the very value, as a
        square root does on zero, a uniform share of that mass.
    """
    levels = (1 + _NODES) / 2
    wanted = [*USUAL, *(Statistic("quantile", level) for level in levels)]
    found = forecast.summarise(wanted)
    usual, quantiles = np.split(found, [len(USUAL)])
    loss = ((observed < quantiles) - levels[:, None]) * (quantiles - observed)
    pit = 1 - forecast.exceedance(observed)
    pit *= np.where(observed == forecast.transform.low, rng.uniform(size=len(pit)), 1.0)
    named = {statistic.suffix: row for statistic, row in zip(USUAL, usual, strict=True)}
    return {"observed": observed, **named, "crps": _WEIGHTS @ loss, "pit": pit}


def summary(points: pd.DataFrame) -> dict[str, float]:
    """Return the scores. RMSE is of the mean and MAE of the median, the best for each loss."""
    observed, low, high = points["observed"], points["q025"], points["q975"]
    outside = (low - observed).clip(lower=0) + (observed - high).clip(lower=0)
    return {
        "count": len(points),
        "rmse": float(np.sqrt(((points["mean"] - observed) ** 2).mean())),
        "mae": float((points["q500"] - observed).abs().mean()),
        "bias": float((points["mean"] - observed).mean()),
        "crps": float(points["crps"].mean()),
        "interval_score": float((high - low + 2 / _MISS * outside).mean()),
        "coverage": float((outside == 0).mean()),
    }

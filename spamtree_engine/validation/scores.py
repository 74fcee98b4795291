"""These scores say how well forecasts match what was observed, in the variable's own units."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from spamtree_engine.arrays import Floats
from spamtree_engine.diagnostics.scores import r_squared
from spamtree_engine.model.likelihood import Measurements
from spamtree_engine.prediction.predictive import Predictive
from spamtree_engine.prediction.statistics import USUAL, Statistic

_MISS = 0.05  # of the 95% interval
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def pointwise(
    predictive: Predictive, given: Measurements, threshold: float | None, rng: np.random.Generator
) -> dict[str, Floats]:
    """Return for each observation the usual statistics, and some more.

    crps: the continuous ranked probability score, as twice the mean pinball loss over all
        quantiles, which holds under any transform.
    pit: the forecast's probability of a lower value, and a uniform share of any that it gives to
        the value itself, as to a count or a zero.
    residual: the normal score of that, or the randomised quantile residual.
    log_score: minus the log of the forecast's density at the value, or of its probability.
    censoring: −1 or 1 if what was observed is a limit.
    chance, exceeded: the probability of a value above the threshold, and whether it was.
    """
    likelihood, transform = predictive.quantity.likelihood, predictive.quantity.transform
    data, observed, levels = likelihood.prepared(given, transform), given.value, (1 + _NODES) / 2
    forecast = predictive.distribution(noise=True, errors=data.error)
    found = forecast.summarise([*USUAL, *(Statistic("quantile", level) for level in levels)])
    usual, quantiles = np.split(found, [len(USUAL)])
    loss = ((observed < quantiles) - levels[:, None]) * (quantiles - observed)
    residual = predictive.quantile_residuals(data, rng)
    columns = {
        "observed": observed,
        **{statistic.suffix: row for statistic, row in zip(USUAL, usual, strict=True)},
        "crps": _WEIGHTS @ loss,
        "pit": ndtr(residual),
        "residual": residual,
        "log_score": predictive.log_score(data, observed),
    }
    if given.censoring.any():
        columns["censoring"] = given.censoring
    if threshold is not None:
        # A limit on the far side of the threshold leaves it open whether that was exceeded.
        is_open = given.censoring * (threshold - observed) > 0
        exceeded = np.where(given.censoring == 0, observed > threshold, given.censoring > 0)
        columns["chance"] = forecast.exceedance(np.full(len(observed), threshold))
        columns["exceeded"] = np.where(is_open, np.nan, exceeded)
    return columns


def summary(points: pd.DataFrame) -> dict[str, float]:
    """Return the scores. RMSE is of the mean and MAE of the median, the best for each loss.

    Those in the variable's units leave censored values out. Coverage is by `pit`, so that it is 95%
    for a right model of counts too.
    """
    exact = points[points["censoring"].fillna(0) == 0] if "censoring" in points else points
    observed, low, high = exact["observed"], exact["q025"], exact["q975"]
    outside = (low - observed).clip(lower=0) + (observed - high).clip(lower=0)
    scores = {
        "count": len(points),
        "rmse": float(np.sqrt(((exact["mean"] - observed) ** 2).mean())),
        "mae": float((exact["q500"] - observed).abs().mean()),
        "bias": float((exact["mean"] - observed).mean()),
        "crps": float(exact["crps"].mean()),
        "interval_score": float((high - low + 2 / _MISS * outside).mean()),
        "coverage": float(((points["pit"] - 0.5).abs() <= 0.5 - _MISS / 2).mean()),
    }
    if "log_score" in points:
        scores["log_score"] = float(points["log_score"].to_numpy().mean())
    if "chance" in points:
        scores["brier"] = float(((points["chance"] - points["exceeded"]) ** 2).mean())
    return scores | {"r2": r_squared(observed.to_numpy(), exact["mean"].to_numpy())}

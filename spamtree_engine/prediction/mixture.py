"""Summaries of mixtures of Gaussians, one mixture for each place."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from spamtree_engine.arrays import Floats
from spamtree_engine.jit import kernel
from spamtree_engine.model.transforms import Transform
from spamtree_engine.prediction.statistics import USUAL, Statistic


def summarise(
    means: Floats,
    variances: Floats,
    weights: Floats,
    transform: Transform,
    statistics: Sequence[Statistic] = USUAL,
) -> Floats:
    """Statistics of the inverse transform, (statistics, n), from (n, components) arrays.

    weights: in proportion to each component's.
    """
    own_means, own_variances = transform.moments(means, variances)
    sds, weights = np.sqrt(variances).clip(1e-100), weights / weights.sum(axis=1, keepdims=True)
    rows, mean = np.empty((len(statistics), len(means))), (weights * own_means).sum(axis=1)
    for row, (kind, value) in zip(rows, statistics, strict=True):
        if kind == "mean":
            row[:] = mean
        elif kind == "sd":
            squares = own_variances + (own_means - mean[:, None]) ** 2
            row[:] = np.sqrt((weights * squares).sum(axis=1))
        elif kind == "quantile":
            _solve(means, sds, weights, value, float(ndtri(value)), row)
            row[:] = transform.inverse(row)
        else:
            row[:] = exceedance(means, sds, weights, transform.level(np.array(value)))
    return rows


def exceedance(means: Floats, sds: Floats, weights: Floats, level: Floats) -> Floats:
    """The probability of lying above a level, or each above its own, before any transform."""
    return np.average(ndtr((means - level[..., None]) / sds), axis=1, weights=weights)


@kernel
def _solve(
    means: Floats, sds: Floats, weights: Floats, probability: float, score: float, out: Floats
) -> None:
    """Newton's method on the distribution function, kept between the components' own quantiles."""
    count = means.shape[1]
    for i in range(len(out)):
        low, high, x, sd = np.inf, -np.inf, 0.0, 0.0
        for k in range(count):
            own = means[i, k] + score * sds[i, k]
            low, high = min(low, own), max(high, own)
            x, sd = x + weights[i, k] * own, sd + weights[i, k] * sds[i, k]
        for _ in range(60):
            excess, density = -probability, 0.0
            for k in range(count):
                z = (x - means[i, k]) / sds[i, k]
                excess += weights[i, k] * math.erfc(-z / math.sqrt(2)) / 2
                density += (
                    weights[i, k] * math.exp(-z * z / 2) / (sds[i, k] * math.sqrt(2 * math.pi))
                )
            low, high = (low, x) if excess > 0 else (x, high)
            step = excess / density
            if abs(step) < 1e-4 * sd:  # the error after this step is about its square
                x -= step
                break
            x = x - step if low < x - step < high else (low + high) / 2
        out[i] = x

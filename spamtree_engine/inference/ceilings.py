"""A count's ceiling is lowered if the observations show that its log link overshoots.

Many zeros make a field's variance large, and its exponential then has a far longer tail than real
counts do. Predicted means, and so totals, can come out half as large again as what is observed. So
each count is predicted from all the others, under ceilings above which the link goes on as a line.
The ceiling with the least Poisson deviance is taken, if it is clearly better than the spec's.
"""

from collections.abc import Callable, Sequence

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.transforms import TRANSFORMS

_TRIED, _SAMPLE = 24, 20_000
_CLEARLY = 3.0  # standard errors of the mean gain


def lowered_ceilings(
    dataset: Dataset, cavities: Callable[[], Sequence[Floats]]
) -> dict[str, float]:
    """Return the ceilings that are lowered, as rates, by the name of the outcome.

    cavities: gives the mean and the variance of the field at each row, given the others.
    """
    found, log = {}, TRANSFORMS["log"]
    counts = [
        (i, outcome)
        for i, outcome in enumerate(dataset.outcomes)
        if outcome.likelihood.link is log and outcome.transform.ceiling
    ]
    if not counts:
        return {}
    assert dataset.measurements is not None
    mean, variance = cavities()
    for i, outcome in counts:
        rows = np.flatnonzero(dataset.variable == i)[:: 1 + dataset.counts[i] // _SAMPLE]
        y, censoring, _, exposure, _ = dataset.measurements.take(rows)
        if censoring.any() or not y.any():
            continue
        field = outcome.centre + outcome.scale * mean[rows], outcome.scale**2 * variance[rows]
        ceilings = np.geomspace(outcome.transform.ceiling or 0, y.sum() / exposure.sum(), _TRIED)
        means = exposure * np.array([log.linear_above(x).moments(*field)[0] for x in ceilings])
        losses = means - y * np.log(means.clip(1e-300))
        gains = losses[0] - losses[best := losses.sum(axis=1).argmin()]
        if gains.mean() > _CLEARLY * gains.std() / np.sqrt(len(gains)):
            found[outcome.name] = float(ceilings[best])
    return found

"""The fitted variogram of a dense variable is held against the data's, at short distances.

A likelihood rests on the differences between neighbours. Where those follow another law than wider
ones do, as in most satellite scenes, the curve can be off by a factor that correlations near one
hide from `misfit`. Within a sixteenth of the region a pattern has hundreds of repeats, so chance
moves the data's variogram by only about a tenth.
"""

from collections.abc import Iterator

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.diagnostics.findings import Finding, FinishedFit, cited_distance
from spamtree_engine.diagnostics.pairs import pairs_within, sampled_rows
from spamtree_engine.io.wording import abridged
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.settings import DENSE

_EDGES = np.geomspace(1 / 256, 1 / 16, 9)  # in diameters of the data
_PAIRS, _FEWEST_PAIRS = 100_000, 1000
_VISIBLE = 1.5  # the factor, either way, from which a miss is told


def missed_variograms(fit: FinishedFit) -> Iterator[Finding]:
    """Say which variograms of dense variables are far from the data's, and where."""
    dataset = fit.dataset
    if dataset.spec.steps or dataset.model.varying or dataset.counts.max() < DENSE:
        return
    table, residuals = fit.posterior.central_table(dataset), fit.posterior.residuals(dataset)
    cited = [
        f"that of '{name}' is {ratio:.2g} times theirs at"
        f" {cited_distance(distance, dataset.domain.unit)}"
        for name, (distance, ratio) in largest_misses(dataset, table, residuals).items()
    ]
    if cited:
        yield Finding(
            f"A fitted variogram does not follow the data's: {abridged(cited)}. The fit goes by"
            " differences between neighbours, which matter most to a map. To report the curve or"
            " the ranges of its parts, fit thinned data, and compare again.",
            is_warning=False,
        )


def largest_misses(
    dataset: Dataset, table: Table, residuals: Floats
) -> dict[str, tuple[float, float]]:
    """Return the distance and the ratio of fitted to found, for each variable that is missed."""
    found, rng = {}, np.random.default_rng(0)
    is_tested, sites = dataset.shows_covariance & dataset.is_gaussian, dataset.sites
    for i, name in enumerate(dataset.names):
        own = sampled_rows(is_tested & (dataset.variable == i), rng)
        if len(np.unique(dataset.coords[own], axis=0)) < DENSE:  # repeats are no more places
            continue
        s, t, apart = pairs_within(dataset.coords, own, own, _EDGES[-1], _PAIRS)
        noise = np.mean(sites.variance[own] + sites.nugget_weight[own] * table.noise[i])
        fitted = noise + table.semivariance(dataset.coords[t] - dataset.coords[s], i)
        bins, halves = np.searchsorted(_EDGES, apart), (residuals[s] - residuals[t]) ** 2 / 2
        misses = [
            (apart[inside].mean(), fitted[inside].mean() / halves[inside].mean())
            for inside in (bins == k for k in range(len(_EDGES)))
            if inside.sum() >= _FEWEST_PAIRS and halves[inside].any()
        ]
        distance, ratio = max(misses, key=lambda miss: abs(np.log(miss[1])), default=(0, 1))
        if max(ratio, 1 / ratio) > _VISIBLE:
            found[name] = distance * dataset.domain.diameter, ratio
    return found

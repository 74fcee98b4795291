"""The fitted curves are tested against the data's, by a parametric bootstrap.

Residuals of least squares are correlated by pairs of variables and bins of distance, in a sample
of the data and in simulations from the fit at the same places. So are residuals that each
variable's own covariance has whitened, which tell far more about fine scales. The largest of all
the standard scores is held against the simulations' largest (Westfall and Young, 1993).
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.diagnostics.findings import Finding, FinishedFit, cited_distance
from spamtree_engine.inference.subsample import clustered
from spamtree_engine.io.wording import abridged
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.solver.threads import serial_blas
from spamtree_engine.tree.knots import SAME_SITE

_SAMPLE, _SIMULATIONS, _LEVEL = 1200, 300, 0.02
_FEWEST, _FEWEST_PAIRS = 20, 20  # observations of a variable, and pairs in a bin
_EDGES = np.r_[SAME_SITE, np.geomspace(1 / 256, 1 / 2, 8)]  # in diameters of the data
# Differences in correlation below which a miss does not matter: in general, and where a variable
# is smoother than fitted, as many are, since its intervals then err on the wide side.
_VISIBLE, _SMOOTHER = 0.2, 0.5


class Miss(NamedTuple):
    """A miss is a correlation of two outcomes' residuals, and what the fit expects of it."""

    first: int
    second: int
    distance: float
    found: float
    expected: float


def missed_curves(fit: FinishedFit) -> Iterator[Finding]:
    """Warn of the curves that miss the data by more than chance explains."""
    dataset, cited = fit.dataset, []
    if dataset.spec.steps:  # the covariance is that of a usual step, and no one step need fit it
        return
    with serial_blas():
        found = misses(dataset, fit.posterior.central_table(dataset))
    for miss in found:
        first, second = dataset.names[miss.first], dataset.names[miss.second]
        distance = miss.distance * dataset.domain.diameter
        apart = f"{cited_distance(distance, dataset.domain.unit)} apart"
        other = "itself" if first == second else f"'{second}'"
        cited.append(
            f"'{first}' with {other}, {apart if distance else 'at the same place'}, has a"
            f" correlation of {miss.found:.2f} where the fit expects {miss.expected:.2f}"
        )
    if cited:
        yield Finding(
            "The fitted covariance misses the data by more than chance explains:"
            f" {abridged(cited)}. Do not report its ranges and correlations as they stand, and"
            " validate the maps, which may still be good. A covariate, a transform or the other"
            " family may mend it."
        )


def misses(dataset: Dataset, table: Table) -> list[Miss]:
    """Return the largest miss of each pair of outcomes that has one, the largest first."""
    if not (is_tested := dataset.shows_covariance & dataset.is_gaussian).all():
        dataset = dataset.take(np.flatnonzero(is_tested))
    if len(dataset.y) < _FEWEST:
        return []
    sample = dataset.take(clustered(dataset, _SAMPLE // len(dataset.outcomes)))
    covariance = _covariance(sample, table)
    noise = np.random.default_rng(0).standard_normal((len(covariance), _SIMULATIONS))
    values = np.c_[sample.y, np.linalg.cholesky(covariance) @ noise]
    tested = np.flatnonzero(sample.counts >= _FEWEST).tolist()
    members = {i: np.flatnonzero(sample.variable == i) for i in tested}
    residuals = {i: _residuals(sample.rows, own, covariance, values) for i, own in members.items()}
    bins, correlations = list[tuple[int, int, float]](), []
    for i, j in combinations_with_replacement(members, 2):
        apart = cdist(sample.coords[members[i]], sample.coords[members[j]])
        which = np.searchsorted(_EDGES, apart) + (i == j) * len(_EDGES) * np.eye(*apart.shape)
        for inside in (which == k for k in range(len(_EDGES))):
            if inside.sum() >= _FEWEST_PAIRS * (1 + (i == j)):
                bins.append((i, j, float(apart[inside].mean())))
                correlations.append(_correlation(residuals[i], residuals[j], inside))
    if not bins:
        return []
    data = np.array(correlations)  # (bins, plain or whitened, 1 + simulations)
    expected, sds = data[..., 1:].mean(axis=2), data[..., 1:].std(axis=2).clip(1e-6)
    scores, gaps = (data - expected[..., None]) / sds[..., None], data[:, 0, 0] - expected[:, 0]
    limit = np.quantile(np.abs(scores[..., 1:]).max(axis=(0, 1)), 1 - _LEVEL)
    is_significant = (scores[..., 0] * np.sign(gaps)[:, None]).max(axis=1) > limit
    is_smoother = np.array([i == j for i, j, _ in bins]) & (gaps > 0)
    missed = is_significant & (abs(gaps) > np.where(is_smoother, _SMOOTHER, _VISIBLE))
    worst: dict[tuple[int, int], Miss] = {}
    for k in (k for k in np.argsort(-abs(gaps)) if missed[k]):
        i, j, distance = bins[int(k)]
        worst.setdefault((i, j), Miss(i, j, distance, data[k, 0, 0], expected[k, 0]))
    return list(worst.values())


def _correlation(first: np.ndarray, second: np.ndarray, pairs: Bools) -> Floats:
    """Correlate residuals, (2, n, data sets), over the pairs of them that are marked."""
    weights = pairs.astype(np.float32)
    squares = (weights.sum(axis=1) @ first**2) * (weights.sum(axis=0) @ second**2)
    return (first * (weights @ second)).sum(axis=1) / np.sqrt(squares + 1e-20)


def _covariance(sample: Dataset, table: Table) -> Floats:
    """Return the covariance of some observations under the full process."""
    rows, sites, per_site = sample.rows, sample.sites, sample.rows.loadings.shape[1]
    covariance = np.diag(sites.variance + sites.nugget_weight * table.noise[rows.variable])
    for s, t in product(range(per_site), repeat=2):
        points = [(rows.coords, rows.variable * per_site + k) for k in (s, t)]
        covariance += np.outer(*rows.loadings.T[[s, t]]) * table.between(*points[0], *points[1])
    return covariance


def _residuals(rows: Rows, own: Ints, covariance: Floats, values: Floats) -> np.ndarray:
    """Return an outcome's plain and whitened residuals at unit variance, (2, n, data sets)."""
    variances, axes = np.linalg.eigh(covariance[np.ix_(own, own)])
    both = np.c_[rows.design[own], values[own]]
    found = []
    for each in both, (axes / np.sqrt(variances)) @ (axes.T @ both):
        design, y = np.split(each, [rows.design.shape[1]], axis=1)
        residuals = y - design @ (np.linalg.pinv(design) @ y)
        found.append(residuals / np.sqrt((residuals**2).mean(axis=0) + 1e-20))
    return np.array(found, dtype=np.float32)

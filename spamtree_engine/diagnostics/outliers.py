"""An outlier is an observation that all the others predict far worse than is usual.

Each is predicted from the rest, at the posterior's central covariance. Gross errors inflate that
covariance, and real residuals have heavier tails than a Gaussian's. So a residual is judged against
the other residuals of its variable, and not against the fitted variance.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.prediction.predictive import Predictive
from spamtree_engine.prediction.quantities import quantities
from spamtree_engine.solver.solver import Solver

_LEVEL = 0.001  # the nominal chance that any sound observation of a variable is an outlier
_FEWEST = 8  # residuals, to judge one by the others
_GAP = 1.5  # the ratio between the sizes of two residuals in a row that parts errors from a tail
_ENOUGH_IN_A_STEP = 20  # residuals, to tell their usual size
_MOST_PASSES = 3
_IGNORED = 1e8  # a variance, on the model's scale, at which a row has no say
_MAD_EFFICIENCY = 0.37  # of the median absolute deviation, for Gaussian values


class LeaveOneOut(NamedTuple):
    """These describe each row of a data set, on the model's scale. Each array is (rows,).

    predicted: its mean given the other rows, apart from any that were set aside as outliers.
    standardised: its value less that mean, over the fitted sd of the difference; or, if it is not
        Gaussian, its quantile residual.
    cavities: (3, rows): the mean and the variance of its field given all the other rows, and the
        variance of its noise.
    """

    predicted: Floats
    standardised: Floats
    is_outlier: Bools
    cavities: Floats


def leave_one_out(solver: Solver, table: Table) -> LeaveOneOut:
    """Predict each observation from the others, and find the outliers.

    That takes one pass, unless it finds some. An outlier spoils its neighbours' predictions, so
    those that were found are then set aside, and every row is judged again without them.
    """
    dataset, sites = solver.dataset, solver.dataset.sites
    members = ((dataset.variable == i) & dataset.is_on_scale for i in range(len(dataset.outcomes)))
    judged = [_judged(dataset.y, own) for own in members]
    aside, variance = np.zeros(len(dataset.y), dtype=bool), np.zeros(len(dataset.y))
    noise = table.noise[dataset.variable]
    for number in range(_MOST_PASSES):
        if aside.any():
            solver = solver.with_sites(sites._replace(variance=sites.variance + _IGNORED * aside))
        residual, inflated, *_ = solver.leave_one_out(table)
        # Fewer rows can only widen a prediction, which guards the difference against rounding.
        variance = np.maximum(inflated - _IGNORED * aside, variance)
        with np.errstate(all="ignore"):
            standardised = residual / np.sqrt(variance)
        widths = sites.variance + sites.nugget_weight * noise
        cavities = sites.value - residual, (variance - widths).clip(0), noise
        if not number:
            of_all = np.array(cavities)
        if not dataset.is_gaussian.all():
            inexact = _quantile_residuals(dataset, *cavities)
            standardised = np.where(dataset.is_gaussian, standardised, inexact)
        found = np.zeros_like(aside)
        for own in judged:
            found[own] = stand_out(standardised[own])
        if not (found & ~aside & dataset.is_gaussian).any():
            break
        aside |= found & dataset.is_gaussian
    return LeaveOneOut(cavities[0], standardised, found, of_all)


def over_time(dataset: Dataset, cavities: Floats) -> LeaveOneOut:
    """Do the same from the cavities that a fit over time has kept.

    A gross error inflates its step's scale and spoils its neighbours. So residuals are judged by
    the median size in their step, and only a step's worst can be an outlier.
    """
    (mean, variance, noise), sites = cavities, dataset.sites
    total = variance + sites.variance + sites.nugget_weight * noise
    standardised, found = (sites.value - mean) / np.sqrt(total), np.zeros(len(mean), dtype=bool)
    if not dataset.is_gaussian.all():
        inexact = _quantile_residuals(dataset, mean, variance, noise)
        standardised = np.where(dataset.is_gaussian, standardised, inexact)
    for i in range(len(dataset.outcomes)):
        judged, scores = (
            _judged(dataset.y, (dataset.variable == i) & dataset.is_on_scale),
            standardised.copy(),
        )
        for rows in (rows[judged[rows]] for rows in dataset.rows_by_step if judged[rows].any()):
            found[rows[np.abs(scores[rows]).argmax()]] = True
            if len(rows) >= _ENOUGH_IN_A_STEP:
                scores[rows] /= max(np.median(np.abs(scores[rows])) / special.ndtri(0.75), 1e-9)
        found[judged] &= stand_out(scores[judged])
    return LeaveOneOut(mean, standardised, found, cavities)


def _quantile_residuals(dataset: Dataset, mean: Floats, variance: Floats, noise: Floats) -> Floats:
    """Return each row's quantile residual, given the field's moments and the noise there."""
    assert dataset.measurements is not None
    found, rng = np.empty(len(mean)), np.random.default_rng(0)
    for quantity in (x for x in quantities(dataset.spec).values() if x.column is None):
        own = np.flatnonzero(dataset.variable == quantity.outcome)
        data = dataset.measurements.take(own)
        predictive = Predictive.of(
            quantity, dataset.rows.take(own), mean[own], variance[own], noise[own]
        )
        found[own] = predictive._replace(exposure=data.exposure).quantile_residuals(data, rng)
    return found


def stand_out(residuals: Floats) -> Bools:
    """Return which of n residuals lie beyond what the tail of the others makes plausible.

    Let a_k be the size, about their median, that k of them exceed, with k = √n but at most n / 8.
    An exponential tail through a_4k and a_k is exceeded by any of the n with the chance α at

        a_k + (a_k − a_4k) · log(k / α) / log 4.

    The limit is that, or Bonferroni's for Gaussian residuals if it is greater. So that more than k
    gross errors cannot pass for a tail, a_k is counted from below any gap in the largest quarter.
    """
    if (count := len(residuals)) < _FEWEST:
        return np.zeros(count, dtype=bool)
    sizes = np.abs(residuals - np.median(residuals))
    falling = np.sort(sizes)[::-1]
    gaps = np.flatnonzero(falling[: count // 4] > _GAP * falling[1 : count // 4 + 1])
    rest, k = falling[gaps.max(initial=-1) + 1 :], min(int(np.sqrt(count)), count // 8)
    exponential = rest[k] + (rest[k] - rest[4 * k]) * np.log(k / _LEVEL) / np.log(4)
    sd = np.median(sizes) / special.ndtri(0.75)
    gaussian = sd * -special.stdtrit(_MAD_EFFICIENCY * count, _LEVEL / (2 * count))
    return sizes > max(exponential, gaussian)


def _judged(y: Floats, own: Bools) -> Bools:
    """Return a variable's rows, less those with a value that a quarter of them share.

    Beside many dry gauges or absences, any other value would stand out.
    """
    values, counts = np.unique(y[own], return_counts=True)
    return own & ~np.isin(y, values[counts > max(own.sum() / 4, _FEWEST)])

"""Patterns are what the other steps show at a place: what persists there, and what carries over.

Each step k is first mapped from its own data. Its anomaly f_k = (y − Xβ_k) / c_k is then known at
every place of the network, and exactly so where it was observed. For the step t,

    persistent = the mean of f_k over k ≠ t,
    carried    = Σ_k λ_k (f_k − persistent),

where λ are the kriging weights of the nearest steps under the correlation in time. With a separable
covariance and no gaps, their sum is the conditional mean of f_t. Neither owes anything to the data
of step t, so a fit can judge from those how far to trust them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.spacetime.correlation import TimeCorrelation

COLUMNS = 2  # persistent and carried
_NEAREST = 24  # steps


class Pattern(NamedTuple):
    """This is one step's pattern at the places of a network, in units of the step's scale.

    columns: (places, 2).
    shares: (1, 2), of the variance of f that each would explain if it were known.
    doubts: (places, 2), the variance that is left of f in the steps which make up each.
    """

    columns: Floats
    shares: Floats
    doubts: Floats


@dataclass(frozen=True, eq=False)
class Anomalies:
    """These are one variable's f, for each step at which it was observed, at its places.

    positions: (steps,), in time.
    mean, sd: (steps, places).
    residual: the same shape: what an observation added to the mean; NaN where there was none.
    sill: the variance of f where nothing is observed.
    """

    positions: Floats
    mean: Floats
    sd: Floats
    residual: Floats
    sill: float
    correlation: TimeCorrelation

    def pattern(self, position: float) -> Pattern:
        """Return what all the steps but the one at this position show."""
        is_own, places = self.positions == position, self.mean.shape[1]
        if is_own.all():
            return Pattern(*(np.zeros((count, COLUMNS)) for count in (places, 1, places)))
        count, persists = np.count_nonzero(~is_own), self.correlation.persistent
        mean, sd, residual, visits, missed = self._totals - self._sums(is_own)
        weight = self._weights[~is_own].sum()
        # A step that missed a place has only its neighbours' view of it. It gets the residual that
        # the place has in the other steps, shrunk as in a model of random effects.
        usual = residual * persists / (visits * persists + 1 - persists)
        persistent = (mean + missed * usual) / weight
        near = np.argsort(np.where(is_own, np.inf, np.abs(self.positions - position)))
        near = near[: min(count, _NEAREST)]
        times = self.positions[near]
        toward = self.correlation.at(times - position) - persists
        weights = np.linalg.solve(self.correlation.at(times[:, None] - times) - persists, toward)
        views = self.mean[near] + np.isnan(self.residual[near]) * usual * self._weights[near, None]
        carried = weights @ views - (weights @ self._weights[near]) * persistent
        shares = persists**2 * count / (persists * count + 1 - persists), weights @ toward
        doubts = np.c_[sd / weight, np.abs(weights) @ self.sd[near] / (np.abs(weights).sum() or 1)]
        if is_own.any():  # what the step's own data show is no longer in doubt
            doubts = np.minimum(doubts, self.sd[is_own].T)
        return Pattern(np.c_[persistent, carried], np.array([shares]), doubts**2)

    @cached_property
    def _weights(self) -> Floats:
        """Return the share of the variance of f that each step's data reveal."""
        return (1 - (self.sd**2).mean(axis=1, dtype=float) / self.sill).clip(0.02)

    @cached_property
    def _totals(self) -> Floats:
        return self._sums(slice(None))

    def _sums(self, steps: slice | np.ndarray) -> Floats:
        weights, residual = self._weights[steps], self.residual[steps]
        is_missed = np.isnan(residual)
        mean, sd = self.mean[steps].sum(axis=0, dtype=float), weights @ self.sd[steps]
        seen = np.nansum(residual, axis=0, dtype=float), (~is_missed).sum(axis=0)
        return np.array([mean, sd, *seen, weights @ is_missed])

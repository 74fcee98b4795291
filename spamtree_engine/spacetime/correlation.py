"""The correlation in time is estimated from what each step's own data cannot predict.

If the covariance is C(s, s′)·R(t, t′), the leave-one-out residuals at a place have the correlation
R. So do the errors of a map, which is what the interval of a mean over a span needs. The model is

    R(Δ) = persistent + carried · exp(−3Δ / range)    for Δ > 0,

and it is fitted by least squares to the residuals' correlations in bins of Δ.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from spamtree_engine.arrays import Floats, Ints

_MOST_PLACES, _MOST_LAGS = 2000, 40
_FEWEST_PAIRS = 100  # of values at one place, below which neighbouring places are paired
_NEIGHBOURS = 4
_GROUPS = 16  # of places, which the bootstrap draws
_RANGES, _HIGHEST = 24, 0.98
_BINS_IN_A_DOUBLING = 2


class TimeCorrelation(NamedTuple):
    """This is R. The rest of the variance, 1 − persistent − carried, belongs to one step alone."""

    persistent: float
    carried: float
    range: float

    def at(self, lags: Floats) -> Floats:
        decayed = self.persistent + self.carried * np.exp(-3 * np.abs(lags) / self.range)
        return np.where(lags == 0, 1.0, decayed)

    def effective_steps(self, positions: Floats) -> float:
        """Return how many independent steps tell as much about a spatial covariance: T² / Σ R²."""
        some = positions[:: 1 + len(positions) // 200]
        return len(positions) / float((self.at(some[:, None] - positions) ** 2).sum(axis=1).mean())


class Correlogram(NamedTuple):
    """A correlogram has the sums over pairs of residuals, by group of places and bin of lags.

    sums: (groups, 4, bins): the number of pairs, their lags, their products and their mean squares.
    """

    sums: Floats

    @classmethod
    def of(cls, coords: Floats, positions: Floats, residuals: Floats) -> Self:
        """Pair the residuals of one variable, which are sorted by place."""
        steps, step = np.unique(positions, return_inverse=True)
        place = _places(coords, step)
        table, kept = np.zeros((len(steps), place.max(initial=0) + 1)), place >= 0
        table[step[kept], place[kept]] = residuals[kept]
        group = np.arange(table.shape[1]) * _GROUPS // table.shape[1] == np.c_[:_GROUPS]
        spacing = np.median(np.diff(steps)) if len(steps) > 1 else 1.0
        sums = np.zeros((_GROUPS, 4, 1 + int(_bin(np.ptp(steps) / spacing))))
        for k in np.unique(np.geomspace(1, max(len(steps) - 1, 1), _MOST_LAGS).round().astype(int)):
            first, second, lags = table[:-k], table[k:], (steps[k:] - steps[:-k])[:, None]
            both = 1.0 * ((first != 0) & (second != 0))
            parts = both, both * lags, first * second, both * (first**2 + second**2) / 2
            bins = _bin(lags / spacing) == np.arange(sums.shape[2])
            sums += np.stack([group @ (part.T @ bins) for part in parts], axis=1)
        return cls(sums[..., sums[:, 0].any(axis=0)])

    def points(self) -> tuple[Floats, Floats, Floats]:
        """Return the mean lag, the correlation and the number of pairs in each bin."""
        pairs, lags, products, squares = self.sums.sum(axis=0).clip(
            [[1e-9], [0], [-np.inf], [1e-9]]
        )
        return lags / pairs, products / squares, pairs

    def fitted(self) -> TimeCorrelation:
        """Return the least-squares R. A range is at most the longest lag, to tell it from ∞."""
        lags, values, pairs = self.points()
        if not (lags > 0).any():
            return TimeCorrelation(0.0, 0.0, 1.0)
        weights = np.sqrt(pairs) / np.sqrt(pairs).sum()
        shortest = lags[lags > 0].min()
        ranges = np.geomspace(shortest, max(lags.max(), 3 * shortest), _RANGES)
        decays = np.exp(-3 * lags / ranges[:, None])
        centred = decays - (decays @ weights)[:, None]
        # One imagined pair of no correlation settles what a few lags leave open.
        carried = ((centred * values) @ weights / (centred**2 @ weights + 1 / pairs.sum())).clip(0)
        persistent = ((values - carried[:, None] * decays) @ weights).clip(0, _HIGHEST)
        rest = values - persistent[:, None]
        carried = (rest * decays) @ weights / (decays**2 @ weights + 1e-12)
        carried = carried.clip(0, _HIGHEST - persistent)
        best = ((rest - carried[:, None] * decays) ** 2 @ weights).argmin()
        return TimeCorrelation(*(float(x[best]) for x in (persistent, carried, ranges)))

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Return R for random weights of the groups (Rubin's Bayesian bootstrap), (count, 3)."""
        weights = rng.exponential(size=(count, _GROUPS, 1, 1))
        return np.array([Correlogram(self.sums * own).fitted() for own in weights])


def _bin(lags: ArrayLike) -> Ints:
    return np.round(_BINS_IN_A_DOUBLING * np.log2(np.maximum(lags, 1))).astype(int)


def _places(coords: Floats, step: Ints) -> Ints:
    """Number a sample of the places that were visited again; −1 for the others.

    A survey may never return to a place. A few neighbours then count as one, which understates R.
    """
    place = np.r_[0, (coords[1:] != coords[:-1]).any(axis=1).cumsum()]
    revisits = np.count_nonzero((np.diff(place) == 0) & (np.diff(step) != 0))
    if revisits < min(_FEWEST_PAIRS, len(step) / 4):
        place[KDTree(coords, leafsize=1).indices] = np.arange(len(step)) // _NEIGHBOURS
    repeated = np.flatnonzero(np.bincount(place) > 1)
    chosen = repeated[:: 1 + len(repeated) // _MOST_PLACES]
    numbers = np.full(place.max() + 1, -1)
    numbers[chosen] = np.arange(len(chosen))
    return numbers[place]

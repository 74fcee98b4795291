"""These searches choose places by the mean variance of a map, in exact Gaussian algebra.

With C the posterior covariance, a measurement at s with the noise variance τ² lowers the variance
at m by C(m, s)² / (C(s, s) + τ²), whatever its value. The mean of that over the map is its gain.
"""

import numpy as np
from scipy.linalg.blas import dger

from spamtree_engine.arrays import Floats

_MOST_EXCHANGES = 10  # passes over the chosen places


class Selection:
    """A selection follows the covariance as measurements at candidates come and go.

    covariance: (places, candidates), where the candidates are the last of the places, and the
        first `mapped` make up the map.
    """

    def __init__(self, covariance: Floats, mapped: int, noise: float) -> None:
        self._covariance, self._mapped, self._noise = np.asfortranarray(covariance), mapped, noise
        self._first = len(covariance) - covariance.shape[1]
        self.chosen: list[int] = []

    def gains(self) -> Floats:
        """Return the fall in the map's summed variance that each candidate would bring."""
        on_map, own = self._covariance[: self._mapped], self._covariance[self._first :].diagonal()
        gains = np.einsum("mc,mc->c", on_map, on_map) / (own + self._noise)
        gains[self.chosen] = -np.inf
        return gains

    def add(self, candidate: int) -> Floats:
        """Measure at a candidate. Returns the fall in the variance at each place of the map."""
        self.chosen.append(candidate)
        return self._update(candidate, self._noise)

    def remove(self, candidate: int) -> None:
        """Undo a measurement, which is the same as adding one with the variance −τ²."""
        self.chosen.remove(candidate)
        self._update(candidate, -self._noise)

    def _update(self, candidate: int, noise: float) -> Floats:
        column = self._covariance[:, candidate].copy()
        variance, among = column[self._first + candidate] + noise, column[self._first :]
        dger(-1 / variance, column, among, a=self._covariance, overwrite_a=True)
        return column[: self._mapped] ** 2 / variance


def best_places(covariance: Floats, mapped: int, noise: float, count: int) -> dict[int, Floats]:
    """Return the chosen candidates, best first, each with the fall that it adds at every place.

    They are picked one by one, and then each is exchanged for the best given the others, until none
    moves (Fedorov, 1972).
    """
    selection = Selection(covariance.copy(), mapped, noise)
    for _ in range(count):
        selection.add(int(selection.gains().argmax()))
    for _ in range(_MOST_EXCHANGES):
        before = list(selection.chosen)
        for candidate in before:
            selection.remove(candidate)
            gains = selection.gains()
            is_better = gains.max() > (1 + 1e-6) * gains[candidate]
            selection.add(int(gains.argmax()) if is_better else candidate)
        if selection.chosen == before:
            break
    chosen = np.array(selection.chosen)
    rows = np.r_[:mapped, len(covariance) - covariance.shape[1] + chosen]
    ranking, falls = Selection(covariance[np.ix_(rows, chosen)], mapped, noise), {}
    for _ in range(count):
        best = int(ranking.gains().argmax())
        falls[int(chosen[best])] = ranking.add(best)
    return falls


def least_missed(weights: Floats, precision: Floats, count: int) -> dict[int, float]:
    """Return the stations to close first, each with the rise in summed variance that it adds.

    weights: (map, stations), W, of kriging. precision: (stations, stations), their part Q of the
    inverse covariance of all the data. Without station i, the variance at m rises by W_mi² / Q_ii.
    Each is judged after those before it have gone, so that of two twins only one is listed early.
    """
    weights, precision, losses = weights.copy(), precision.copy(), dict[int, float]()
    for _ in range(count):
        with np.errstate(all="ignore"):
            rises = (weights**2).sum(axis=0) / precision.diagonal()
        rises[list(losses)] = np.inf
        losses[i := int(rises.argmin())] = float(rises.min())
        ratios = precision[i] / precision[i, i]
        weights -= np.outer(weights[:, i], ratios)
        precision -= np.outer(precision[:, i], ratios)
    return losses

"""Coefficients that belong to a step follow an autoregression around their common mean.

Each step's data say of its coefficients β_t only exp(g_t·β_t − β_tᵀ H_t β_t / 2). The model is
β_t = μ + a_t with μ standard normal, and each entry of a_t an Ornstein-Uhlenbeck process with a
variance and a time scale of its own. A Kalman filter in each direction then gives every step a
prior from all the other steps (Fraser and Potter, 1969).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Floats

_ITERATIONS = 30
_TIME_SCALES = np.geomspace(0.3, 300, 31)  # in usual spacings of the steps
_CLEARLY = 2.0  # the gain in log-likelihood from which a coefficient carries over


class Normals(NamedTuple):
    """These are Gaussian distributions: means (…, p), and covariances (…, p, p)."""

    mean: Floats
    covariance: Floats

    def given(self, precision: Floats, shift: Floats) -> "Normals":
        """Return the posteriors under the likelihoods exp(shift·x − xᵀ precision x / 2)."""
        identity = np.eye(self.mean.shape[-1])
        covariance: np.ndarray = np.linalg.solve(
            identity + self.covariance @ precision, self.covariance
        )
        pull = shift - _times(precision, self.mean)
        return Normals(self.mean + _times(covariance, pull), covariance)


@dataclass(frozen=True, eq=False)
class Autoregression:
    """This is the fitted model of p coefficients.

    common: the posterior of μ, as if the steps were independent.
    variance: (p,), of a_t. time_scale: (p,), in the unit of the positions; zero for none.
    """

    common: Normals
    variance: Floats
    time_scale: Floats

    @classmethod
    def fit(cls, positions: Floats, precision: Floats, shift: Floats, *, carries: bool) -> Self:
        """Estimate it from H, (steps, p, p), and g, (steps, p). carries: if not, no time scale.

        The variances come from MacKay's (1992) fixed-point iteration. One imagined step, as far out
        as a real one can be told, keeps each above zero.
        """
        seen = np.flatnonzero(precision.any(axis=(1, 2)))
        precision, shift, identity = precision[seen], shift[seen], np.eye(shift.shape[1])
        variance, count = np.ones(len(identity)), max(len(seen), 1)
        for _ in range(_ITERATIONS):
            inverse = np.linalg.inv(identity + precision * variance)
            weights, pulls = inverse @ precision, _times(inverse, shift)
            common = Normals(np.zeros(len(identity)), identity).given(weights.sum(0), pulls.sum(0))
            deviations = variance * (pulls - weights @ common.mean)
            told = np.einsum("tii->i", weights)
            freedom = variance * told * (1 - 1 / count)
            variance = ((deviations**2).sum(axis=0) + count / told.clip(count)) / (freedom + 1)
        time_scale = _time_scales(positions[seen], deviations) * carries
        return cls(common, variance * (1 + 2 / count), time_scale)

    def priors(self, positions: Floats, precision: Floats, shift: Floats) -> Normals:
        """Return the distribution of each step's coefficients, given the data of all the others."""
        sd = np.sqrt(self.variance)
        scaled = precision * np.outer(sd, sd), sd * (shift - precision @ self.common.mean)
        with np.errstate(divide="ignore"):
            kept = np.exp(-np.diff(positions)[:, None] / self.time_scale)
        before = _filtered(kept, *scaled)
        after = _filtered(kept[::-1], scaled[0][::-1], scaled[1][::-1])
        later = np.linalg.inv(after.covariance[::-1])
        both = before.given(later - np.eye(len(sd)), _times(later, after.mean[::-1]))
        covariance = both.covariance * np.outer(sd, sd)
        # The error of μ shows only as far as the neighbouring steps leave a_t open.
        unexplained = covariance / self.variance
        covariance += unexplained @ self.common.covariance @ unexplained.swapaxes(1, 2)
        return Normals(self.common.mean + sd * both.mean, covariance)


def _filtered(kept: Floats, precision: Floats, shift: Floats) -> Normals:
    """Predict each state of unit variance from the earlier steps. kept: (steps − 1, p), the φ."""
    found = Normals(np.zeros_like(shift), np.zeros_like(precision) + np.eye(shift.shape[1]))
    for t, phi in enumerate(kept if kept.any() else ()):
        mean, covariance = Normals(found.mean[t], found.covariance[t]).given(precision[t], shift[t])
        found.mean[t + 1] = phi * mean
        found.covariance[t + 1] = covariance * np.outer(phi, phi) + np.diag(1 - phi**2)
    return found


def _time_scales(positions: Floats, deviations: Floats) -> Floats:
    """Return the most likely time scale of each column, or zero if that gains little."""
    if len(positions) < 3:
        return np.zeros(deviations.shape[1])
    z, gaps = deviations / np.sqrt((deviations**2).mean(axis=0) + 1e-300), np.diff(positions)
    scales = _TIME_SCALES * np.median(gaps)
    gains = []
    for phi in np.exp(-gaps / scales[:, None])[..., None]:
        deviance = np.log(1 - phi**2) + (z[1:] - phi * z[:-1]) ** 2 / (1 - phi**2)
        gains.append((z[1:] ** 2 - deviance).sum(axis=0) / 2)
    carries = (np.max(gains, axis=0) > _CLEARLY) & z.any(axis=0)
    return np.where(carries, scales[np.argmax(gains, axis=0)], 0.0)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]

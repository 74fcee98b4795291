"""A fast guess at the log-likelihood, learned from the places where it has been computed.

The posterior is awkward mostly because the parameters map to a covariance in a bent, many-to-one
way, and that map is cheap. As a function of the covariance itself, a Gaussian log-likelihood is
close to Whittle's, a sum over frequencies of log|S| and tr(S⁻¹ P) for the spectral matrix S. So a
linear regression on log|S| and the entries of S⁻¹, and on the same of the variogram matrix at a few
lags, predicts it to a fraction of a unit. It only ever suggests: the exact likelihood decides.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.model.covariance.family import Family
from spamtree_engine.model.dataset import Dataset

_FREQUENCIES, _LAGS = 8, 4
_RIDGE = 1e-3


class Features:
    """Of a covariance, at the scales that a data set can see."""

    def __init__(self, dataset: Dataset, family: Family) -> None:
        self.family, self.per_site = family, dataset.rows.loadings.shape[1]
        sides = np.sort(np.ptp(dataset.coords, axis=0))[-2:]
        self.density = (dataset.counts / max(sides.prod(), 0.01)).repeat(self.per_site)
        spacing = 1 / np.sqrt(self.density.max())
        self.frequencies = np.geomspace(3, 10 / spacing, _FREQUENCIES)[:, None, None, None]
        self.lags = np.geomspace(0.3 * spacing, 0.5, _LAGS)

    def __call__(self, free: Floats) -> Floats:
        """(n, features) for (n, d) free values."""
        table = self.family.table(self.family.values(free))
        identity = np.eye(self.family.processes)
        noise = table.noise.repeat(self.per_site, axis=1)[:, None, :, None] * identity
        amplitude, rate = table.amplitude[:, None], table.rate[:, None]
        squares = rate**2 + self.frequencies**2
        spectra = (2 * np.pi * amplitude * rate / (squares * np.sqrt(squares))).sum(axis=2)
        variograms = amplitude.sum(axis=2) - np.moveaxis(table.at(self.lags), -1, 1)
        matrices = np.hstack([spectra + noise / self.density, variograms + noise])
        diagonals = matrices.diagonal(axis1=-2, axis2=-1)
        matrices += 1e-9 * diagonals[..., None] * identity
        inverses = np.linalg.inv(matrices)[..., *np.tril_indices(len(identity))]
        parts = np.linalg.slogdet(matrices)[1], inverses, np.log(diagonals)
        return np.hstack([part.reshape(len(free), -1) for part in parts])


@dataclass(frozen=True, eq=False)
class Emulator:
    """ceiling: the guess never exceeds this, so that extrapolation cannot invent a tall mode."""

    features: Features
    slopes: Floats
    intercept: float
    ceiling: float

    @classmethod
    def fit(cls, features: Features, free: Floats, log_likelihood: Floats) -> Self:
        """By ridge regression, caring little about places of negligible posterior density."""
        height = log_likelihood + features.family.log_prior(free)
        shortfall = (np.quantile(height, 0.9) - height).clip(0)
        weights = 1 / (1 + (shortfall / (3 + free.shape[1] / 2)) ** 2) ** 2
        x = features(free)
        centre, level = weights @ x / weights.sum(), weights @ log_likelihood / weights.sum()
        spread = np.sqrt(weights**2 @ (x - centre) ** 2 / (weights**2).sum()) + 1e-12
        z = (x - centre) / spread
        gram = (z.T * weights) @ z + _RIDGE * np.eye(len(centre))
        slopes = np.linalg.solve(gram, (z.T * weights) @ (log_likelihood - level)) / spread
        return cls(features, slopes, level - centre @ slopes, log_likelihood.max() + 1)

    def log_density(self, free: Floats) -> Floats:
        """The guess plus the exact prior, for (n, d) free values."""
        guess = np.minimum(self.features(free) @ self.slopes + self.intercept, self.ceiling)
        return guess + self.features.family.log_prior(free)

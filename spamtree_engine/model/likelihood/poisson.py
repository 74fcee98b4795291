"""Poisson's likelihood is that of events which happen independently."""

import numpy as np
from scipy import special

from spamtree_engine.arrays import Floats
from spamtree_engine.model.likelihood.counts import Counts

_LARGEST_MEAN = 1e18  # that NumPy can draw from


class Poisson(Counts):
    """y ~ Poisson(exposure · exp f)."""

    label = "Counts of independent events"
    description = "as Poisson counts"
    formula = "y ~ Poisson(e exp f),  for the exposure e."
    has_noise = False

    def log_probability(self, y: Floats, f: Floats, exposure: Floats, noise: float) -> Floats:
        log_mean = f + np.log(exposure)
        return y * log_mean - np.exp(log_mean) - special.gammaln(y + 1)

    def survival(self, y: Floats, rate: Floats, exposure: Floats, noise: Floats) -> Floats:
        return special.gammainc(y + 1, rate * exposure)

    def variance(self, rate: Floats, squared: Floats, exposure: Floats, noise: Floats) -> Floats:
        return rate * exposure

    def count(
        self, rate: Floats, exposure: Floats, noise: Floats, rng: np.random.Generator
    ) -> Floats:
        return rng.poisson(np.minimum(rate * exposure, _LARGEST_MEAN)).astype(float)

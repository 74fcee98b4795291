"""The negative binomial is the likelihood of counts that come in clumps."""

import numpy as np
from scipy import special

from spamtree_engine.arrays import Floats
from spamtree_engine.model.likelihood.poisson import Poisson


class NegativeBinomial(Poisson):
    """This is Poisson's, with the mean μ times a gamma variable of mean 1 and sd τ.

    So Var y = μ + τ²μ², and the usual size parameter is 1/τ².
    """

    label = "Counts that come in clumps, such as catches"
    description = "as negative binomial counts"
    formula = "y ~ NegativeBinomial(μ = e exp f, variance μ + τ²μ²),  for the exposure e."
    has_noise = True

    def log_probability(self, y: Floats, f: Floats, exposure: Floats, noise: float) -> Floats:
        size, log_odds = 1 / noise, f + np.log(exposure * noise)
        ways = -special.betaln(y + 1, size) - np.log(y + size)
        return ways + y * log_odds - (y + size) * np.logaddexp(0, log_odds)

    def survival(self, y: Floats, rate: Floats, exposure: Floats, noise: Floats) -> Floats:
        odds = rate * exposure * noise
        return special.betainc(y + 1, 1 / noise, odds / (1 + odds))

    def variance(self, rate: Floats, squared: Floats, exposure: Floats, noise: Floats) -> Floats:
        return rate * exposure + noise * squared * exposure**2

    def count(
        self, rate: Floats, exposure: Floats, noise: Floats, rng: np.random.Generator
    ) -> Floats:
        return super().count(rate * rng.gamma(1 / noise, noise, rate.shape), exposure, noise, rng)

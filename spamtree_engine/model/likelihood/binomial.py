"""These are the likelihoods of presences, and of successes in a number of trials."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from spamtree_engine.arrays import Floats
from spamtree_engine.model.likelihood.base import Measurements, Problem, Sites
from spamtree_engine.model.likelihood.counts import Counts
from spamtree_engine.model.transforms import logit


class Binomial(Counts):
    """y ~ Binomial(exposure, 1 / (1 + exp(−f)))."""

    label = "Successes out of a number of trials"
    description = "as binomial counts"
    formula = "y ~ Binomial(n, 1 / (1 + exp(−f))),  for n trials."
    has_noise = False
    link = logit(0.0, 1.0)

    def problems(self, given: Measurements) -> Iterator[Problem]:
        yield from super().problems(given)
        yield given.exposure % 1 != 0, "out of a whole number of trials"
        yield (
            given.value + (given.censoring > 0) > given.exposure,
            "at most the number of trials, which is its exposure, or else 1",
        )

    def start(self, data: Measurements) -> Sites:
        """Return the empirical logit and its variance (Cox, 1970)."""
        hits, misses = data.value + 0.5, data.exposure - data.value + 0.5
        return Sites(np.log(hits / misses), 1 / hits + 1 / misses, np.zeros(len(hits)))

    def log_probability(self, y: Floats, f: Floats, exposure: Floats, noise: float) -> Floats:
        ways = -special.betaln(y + 1, exposure - y + 1) - np.log(exposure + 1)
        return ways + y * f - exposure * np.logaddexp(0, f)

    def survival(self, y: Floats, rate: Floats, exposure: Floats, noise: Floats) -> Floats:
        return np.where(y < exposure, special.betainc(y + 1, (exposure - y).clip(1), rate), 0.0)

    def variance(self, rate: Floats, squared: Floats, exposure: Floats, noise: Floats) -> Floats:
        return exposure * (rate - squared)

    def count(
        self, rate: Floats, exposure: Floats, noise: Floats, rng: np.random.Generator
    ) -> Floats:
        return rng.binomial(exposure.astype(np.int64), rate).astype(float)


class Bernoulli(Binomial):
    """y is 1 with the probability 1 / (1 + exp(−f)), and otherwise 0."""

    label = "Present or absent (1 or 0)"
    description = "as present or absent"
    formula = "y ~ Bernoulli(1 / (1 + exp(−f)))."
    takes_exposure = False

    def problems(self, given: Measurements) -> Iterator[Problem]:
        yield ~np.isin(given.value, [0, 1]) | (given.censoring != 0), "0 or 1"

    def log_probability(self, y: Floats, f: Floats, exposure: Floats, noise: float) -> Floats:
        return y * f - np.maximum(f, 0) - np.log1p(np.exp(-np.abs(f)))

    def survival(self, y: Floats, rate: Floats, exposure: Floats, noise: Floats) -> Floats:
        return rate * (y < 1)

"""The predictive distribution of a quantity goes from the field to what would be observed."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp, ndtri

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.model.dataset import Rows
from spamtree_engine.model.likelihood import Measurements
from spamtree_engine.model.likelihood.counts import Counts
from spamtree_engine.model.transforms import Transform
from spamtree_engine.prediction.counts import CompoundCounts
from spamtree_engine.prediction.mixture import GaussianMixture
from spamtree_engine.prediction.quantities import Quantity

Distribution = GaussianMixture | CompoundCounts

_RAREST = 1e-15  # probability that can be told from zero or one


class Predictive(NamedTuple):
    """This is the predictive distribution of one quantity, place by place.

    where: (n,), which of the places that were asked for have all that it needs.
    rows: the quantity at those, as rows of the regression.
    moments: (4, n, components), on the model's scale: each component's mean, its variance, the
        variance of the noise, and its weight.
    added: (n,), the part of each variance that is there because the mean is held back.
    flags: (n,), of extrapolation.
    exposure: (n,).
    persistent: (n,), in a fit over time the share of each variance that all steps have in common.
    """

    quantity: Quantity
    where: Ints
    rows: Rows
    moments: np.ndarray
    added: Floats
    flags: Ints
    exposure: Floats
    persistent: Floats

    @classmethod
    def of(
        cls, quantity: Quantity, rows: Rows, mean: Floats, variance: Floats, noise: Floats | float
    ) -> Self:
        """Return the distribution that has one Gaussian for the field at each of some rows."""
        ones, count = np.ones(len(mean)), len(mean)
        moments = np.array([mean, variance, noise * rows.nugget_weight, ones])[..., None]
        rest = 0 * ones, np.zeros(count, int), ones, 0 * ones
        return cls(quantity, np.arange(count), rows, moments, *rest)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        quantity, where, rows, moments, *rest = zip(*parts, strict=True)
        joined = np.concatenate(where), Rows.join(rows), np.concatenate(moments, 1)
        return cls(quantity[0], *joined, *map(np.concatenate, rest))

    def take(self, index: Ints | slice) -> Self:
        parts = self.where[index], self.rows.take(index), self.moments[:, index]
        rest: list[np.ndarray] = [np.asarray(own)[index] for own in self[4:]]
        return type(self)(self.quantity, *parts, *rest)

    def pooled(self) -> Floats:
        """Return the mean, the variance and the noise variance, (3, n), on the model's scale."""
        means, variances, noises, weights = self.moments.astype(float)
        mean = np.average(means, 1, weights)
        spread = variances + (means - mean[:, None]) ** 2
        return np.array([mean, np.average(spread, 1, weights), np.average(noises, 1, weights)])

    def components(self) -> Floats:
        """Return `moments` on the transformed scale. Those of counts are pooled into one."""
        quantity, moments = self.quantity, self.moments.astype(float)
        if isinstance(quantity.likelihood, Counts):
            moments = np.vstack([self.pooled(), np.ones(len(self.where))])[..., None]
        moments[0], moments[1:3] = (
            quantity.centre + quantity.scale * moments[0],
            quantity.scale**2 * moments[1:3],
        )
        return moments

    def distribution(self, *, noise: bool, errors: Floats | float = 0.0) -> Distribution:
        """Return the distribution of a new observation, or of what it would be without noise.

        errors: its known errors, on the transformed scale.
        """
        quantity, (means, variances, noises, weights) = self.quantity, self.components()
        if not noise or quantity.column is not None:
            return GaussianMixture(means, variances, weights, self.noiseless(), self.exposure)
        if isinstance(likelihood := quantity.likelihood, Counts):
            field = means[:, 0], variances[:, 0], noises[:, 0]
            return CompoundCounts(*field, self.exposure, quantity.transform, likelihood)
        variances += noises + np.square(errors)[..., None]
        return GaussianMixture(means, variances, weights, quantity.transform, self.exposure)

    def log_density(self, data: Measurements) -> Floats:
        """Return the log density of `prepared` observations, on the transformed scale."""
        means, variances, noises, weights = self.components().swapaxes(1, 2)
        likelihood, parts = self.quantity.likelihood, []
        if isinstance(likelihood, Counts):
            likelihood = type(likelihood)(self.quantity.transform.ceiling)
        for mean, variance, noise in zip(
            means, variances, noises / data.nugget_weight, strict=True
        ):
            typical = float(np.median(noise))  # which the local variance may have scaled
            own = data._replace(nugget_weight=data.nugget_weight * noise / (typical or 1.0))
            parts.append(likelihood.tilted(own, mean, variance.clip(1e-12), typical))
        return logsumexp([x.log_mass for x in parts], axis=0, b=weights / weights.sum(axis=0))

    def log_score(self, data: Measurements, observed: Floats) -> Floats:
        """Return minus the log density, or probability, of observations in their own units."""
        if self.quantity.likelihood.link:
            return -self.log_density(data)
        slope = self.quantity.transform.slope
        with np.errstate(all="ignore"):  # a density has no meaning on a bound, such as √0
            jacobian = np.log(slope(observed / data.exposure) / data.exposure)
        return -self.log_density(data) - np.where(data.censoring == 0, jacobian, 0.0)

    def quantile_residuals(self, data: Measurements, rng: np.random.Generator) -> Floats:
        """Return the normal score of the probability below each `prepared` observation.

        Where an observation has a probability of its own, a uniform share of that is added (Dunn
        and Smyth, 1996). If the model is right, the scores are standard normal.
        """
        forecast, value = self.distribution(noise=True, errors=data.error), data.value
        if isinstance(forecast, CompoundCounts):
            below, up_to = 1 - forecast.exceedance(value - 1), 1 - forecast.exceedance(value)
        else:
            is_least = value <= forecast.transform.level(np.array(forecast.transform.low))
            up_to = forecast.below(value)
            below = np.where(is_least & (data.censoring == 0), 0.0, up_to)
        low = np.choose(data.censoring.astype(int) + 1, [0.0, below, up_to])
        high = np.choose(data.censoring.astype(int) + 1, [below, up_to, 1.0])
        scores = ndtri(
            (low + rng.uniform(size=len(value)) * (high - low)).clip(_RAREST, 1 - _RAREST)
        )
        if isinstance(forecast, GaussianMixture):  # far out, the probability is lost in rounding
            mean, variance = (np.average(x, 1, forecast.weights) for x in forecast[:2])
            is_far = (np.abs(scores) > 7) & (data.censoring == 0)
            scores[is_far] = ((value - mean) / np.sqrt(variance))[is_far]
        return scores

    def noiseless(self) -> Transform:
        """Return the transform whose inverse takes the field to the quantity without noise."""
        quantity, noise = self.quantity, self.moments[2, :1].mean() if len(self.where) else 1.0
        return quantity.likelihood.without_noise(
            quantity.transform, quantity.scale**2 * float(noise)
        )

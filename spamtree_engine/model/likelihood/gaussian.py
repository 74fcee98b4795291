"""The Gaussian likelihood is that of measurements with errors, which may be censored."""

from typing import ClassVar

import numpy as np
from scipy import special

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.model import transforms
from spamtree_engine.model.likelihood.base import Likelihood, Measurements, Sites, Tilted
from spamtree_engine.model.transforms import Transform

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class Gaussian(Likelihood):
    """After any transform, y ~ N(f, τ² + error²). A censored value has that tail's probability.

    An exposure divides the value first. A subclass may make the noise a mixture of Gaussians, with
    the variances `factors`·τ² and the probabilities `weights`.
    """

    label = "Measurements"
    description = "with Gaussian noise"
    formula = "g(y) ~ N(f, τ²)."
    factors: ClassVar[Floats] = np.ones(1)
    weights: ClassVar[Floats] = np.ones(1)

    def transform(self, requested: str | None, name: str, given: Measurements) -> Transform:
        return transforms.estimate(requested, name, given.value / given.exposure)

    def prepared(self, given: Measurements, transform: Transform) -> Measurements:
        """Transform the values. An error becomes the rise over one sd, or else the fall."""
        value, error = given.value / given.exposure, given.error
        with np.errstate(all="ignore"):
            level = transform.forward(value)
            if error.any():
                steps = (sign * error / given.exposure for sign in (1, -1))
                up, down = (np.abs(transform.forward(value + step) - level) for step in steps)
                error = np.nan_to_num(np.where(np.isfinite(up), up, down), nan=np.ptp(level))
        return given._replace(value=level, error=error)

    def start(self, data: Measurements) -> Sites:
        """Give a censored value the mean that it would have if the values were independent."""
        value, variance = data.value, data.error**2
        if data.censoring.any():
            mean, sd, _ = censored_normal(data)
            slope = _normal(data, np.array(mean), np.array(sd**2)).slope
            value = np.where(data.censoring == 0, value, mean + sd**2 * slope)
            variance = variance + sd**2 * (data.censoring != 0) / 2
        return Sites(value, variance, data.nugget_weight)

    def is_gaussian(self, data: Measurements) -> Bools:
        return (data.censoring == 0) & (len(self.factors) == 1)

    def log_density(self, data: Measurements, f: Floats, noise: float) -> Floats:
        parts = _log_normal(data, f[..., None, :], self._variances(data, noise))
        return np.logaddexp.reduce(parts + np.log(self.weights)[:, None], axis=-2)

    def tilted(self, data: Measurements, mean: Floats, variance: Floats, noise: float) -> Tilted:
        log_masses, slopes, curvatures = _normal(
            data, mean, variance + self._variances(data, noise)
        )
        peak = log_masses.max(axis=0)
        masses = self.weights[:, None] * np.exp(log_masses - peak)
        shares = masses / masses.sum(axis=0)
        slope = (shares * slopes).sum(axis=0)
        curvature = (shares * (curvatures - (slopes - slope) ** 2)).sum(axis=0)
        return Tilted(peak + np.log(masses.sum(axis=0)), slope, curvature)

    def is_augmentable(self, data: Measurements) -> Bools:
        return (data.censoring == 0) & (len(self.factors) > 1)

    def augmented(
        self, data: Measurements, f: Floats, noise: float, rng: np.random.Generator
    ) -> Floats:
        """Draw the component of the mixture that each error is from."""
        log_masses = _log_normal(data, f, self._variances(data, noise))
        edges = (self.weights[:, None] * np.exp(log_masses - log_masses.max(axis=0))).cumsum(axis=0)
        component = (edges < edges[-1] * rng.uniform(size=len(f))).sum(axis=0)
        return data.nugget_weight * self.factors[component]

    def expected(self, transform: Transform, f: Floats, noise: Floats) -> Floats:
        return transform.moments(f, noise)[0]

    def draw(
        self,
        transform: Transform,
        f: Floats,
        noise: Floats,
        exposure: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        return exposure * transform.inverse(f + np.sqrt(noise) * rng.standard_normal(f.shape))

    def _variances(self, data: Measurements, noise: float) -> Floats:
        """Return the variance of each component of the noise, (components, n)."""
        return data.error**2 + np.outer(self.factors * noise, data.nugget_weight)


def censored_normal(data: Measurements) -> tuple[float, float, float]:
    """Fit one Gaussian to some values. Returns its mean, its sd and the log-likelihood."""
    from scipy.optimize import minimize

    centre, spread = data.value.mean(), data.value.std() or 1.0
    pairs, counts = np.unique(data.value + 1j * data.censoring, return_counts=True)
    distinct = Measurements.plain((pairs.real - centre) / spread)._replace(censoring=pairs.imag)

    def loss(x: Floats) -> tuple[float, Floats]:
        variance = np.exp(2 * x[1:])
        log_mass, slope, curvature = _normal(distinct, x[:1], variance)
        slopes = np.array([slope, variance * (slope**2 - curvature)])
        return -np.average(log_mass, weights=counts), -np.average(slopes, 1, counts)

    best = minimize(loss, np.zeros(2), jac=True, bounds=[(-50, 50), (-3, 3)])
    height = -len(data.value) * best.fun - np.log(spread) * (data.censoring == 0).sum()
    return centre + spread * best.x[0], spread * np.exp(best.x[1]), height


def _log_normal(data: Measurements, mean: Floats, variance: Floats) -> Floats:
    """Return the log density of exact values, and the log probability of censored ones."""
    z = (data.value - mean) / np.sqrt(variance)
    log_mass = -(z**2 + np.log(variance)) / 2 - _LOG_ROOT_TWO_PI
    censored = np.flatnonzero(data.censoring)
    log_mass[..., censored] = special.log_ndtr(-data.censoring[censored] * z[..., censored])
    return log_mass


def _normal(data: Measurements, mean: Floats, variance: Floats) -> Tilted:
    """Return `_log_normal` with its derivatives. A tail's come from the inverse Mills ratio."""
    sd, censored = np.sqrt(variance), np.flatnonzero(data.censoring)
    z, side = (data.value - mean) / sd, data.censoring[censored]
    inside, bend = -side * z[..., censored], np.ones(z.shape)
    mills = np.sqrt(2 / np.pi) / special.erfcx(-inside / np.sqrt(2))
    z[..., censored], bend[..., censored] = side * mills, (mills * (inside + mills)).clip(0, 1)
    return Tilted(_log_normal(data, mean, variance), z / sd, bend / variance)

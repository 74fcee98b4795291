"""This Metropolis-Hastings kernel needs only a log density, and moves many chains at once.

Its proposals are reversible under a Student's t with the posterior's mean and covariance. Given the
standard scores z of a state, it draws the t's latent scale s, which leaves a Gaussian. Along some
of the axes it then takes a preconditioned Crank-Nicolson step of length h,

    z′ = √(1 − h²)·z + h·√s·ε,      ε ~ N(0, I),

(Cotter, Roberts, Stuart and White, 2013) and accepts with probability min(1, p′t / pt′).
"""

from collections.abc import Callable

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.log_posterior import is_plausible

_FREEDOM = 6.0  # tails heavier than the posterior's, or a chain would stick in those
# Each proposal draws its length, and the usual number of axes that it moves. So some are bold
# where the t is right, and some are still accepted where it is wrong.
_LENGTHS = np.array([1.0, 1.0, 1.0, 0.5])
_AXES = np.array([2, 4, 8, 16, 32])


class Metropolis:
    """The kernel takes its mean and covariance from (n, d) free values."""

    def __init__(self, free: Floats) -> None:
        variances, self._axes = np.linalg.eigh(np.cov(free.T))
        self._mean, self._sds = free.mean(axis=0), np.sqrt(variances.clip(1e-14 * variances.max()))

    def run(
        self,
        log_density: Callable[[Floats], Floats],
        free: Floats,
        values: Floats,
        steps: int,
        rng: np.random.Generator,
    ) -> None:
        """Advance chains in place. free: (n, d). values: (n,), the log density there."""
        count, size = free.shape
        z = (free - self._mean) @ self._axes / self._sds
        moving = rng.uniform(0, size, (steps, count, size)) < rng.choice(_AXES, (steps, count, 1))
        for h in moving * rng.choice(_LENGTHS, (steps, count, 1)):
            spread = _FREEDOM + (z**2).sum(axis=1)
            latent = np.sqrt(spread / rng.chisquare(_FREEDOM + size, count))[:, None]
            new_z = np.sqrt(1 - h**2) * z + h * latent * rng.standard_normal(z.shape)
            new_free = self._mean + (new_z * self._sds) @ self._axes.T
            new_values = np.full(count, -np.inf)
            if (inside := is_plausible(new_free) & h.any(axis=1)).any():
                new_values[inside] = log_density(new_free[inside])
            log_ratio = (_FREEDOM + size) / 2 * np.log((_FREEDOM + (new_z**2).sum(axis=1)) / spread)
            accepted = new_values + log_ratio > values - rng.exponential(size=count)
            for old, new in (z, new_z), (free, new_free), (values, new_values):
                old[accepted] = new[accepted]

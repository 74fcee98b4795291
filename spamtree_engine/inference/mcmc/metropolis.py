"""This Metropolis-Hastings kernel needs only a log density, and moves many chains at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.mcmc.coordinates import BoundedCoordinates
from spamtree_engine.inference.mcmc.mixture import Mixture

# Each proposal draws its length, and the usual number of axes that it moves. So some are bold
# where the mixture is right, and some are still accepted where it is wrong.
_LENGTHS = np.array([1.0, 1.0, 0.6, 0.3])
_AXES = np.array([2, 4, 8, 16, 32])


class Metropolis(NamedTuple):
    """The kernel proposes from a mixture in bounded coordinates."""

    coordinates: BoundedCoordinates
    mixture: Mixture

    def run(
        self,
        log_density: Callable[[Floats], Floats],
        free: Floats,
        values: Floats,
        steps: int,
        rng: np.random.Generator,
    ) -> None:
        """Advance chains in place. free: (n, d), in bounds. values: (n,), the log density there."""
        coordinates, (count, size) = self.coordinates, free.shape
        x, axes = coordinates.from_free(free), rng.choice(_AXES, (steps, count, 1))
        moving = rng.uniform(0, size, (steps, count, size)) < axes
        for lengths in moving * rng.choice(_LENGTHS, (steps, count, 1)):
            new_x, log_ratio = self.mixture.propose(x, lengths, rng)
            new_free, new_values = coordinates.to_free(new_x), np.full(count, -np.inf)
            if (inside := np.isfinite(new_free[:, 0]) & lengths.any(axis=1)).any():
                new_values[inside] = log_density(new_free[inside])
            log_ratio += coordinates.log_jacobian(new_free) - coordinates.log_jacobian(free)
            accepted = new_values + log_ratio > values - rng.exponential(size=count)
            for old, new in (x, new_x), (free, new_free), (values, new_values):
                old[accepted] = new[accepted]

"""The one form in which the solver sees a covariance."""

from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats


class Table(NamedTuple):
    """C_ij(h) = Σ_k amplitude[k, i, j] · exp(−rate[k, i, j] · h), and the noise of each outcome.

    A family of covariances is a way to fill this table; a gradient has the same shape.

    amplitude, rate: (terms, processes, processes), symmetric.
    noise: (outcomes,), the variances τ².
    """

    amplitude: Floats
    rate: Floats
    noise: Floats

    def at(self, distance: Floats) -> Floats:
        """The curves, (processes, processes, distances)."""
        return (self.amplitude[..., None] * np.exp(-self.rate[..., None] * distance)).sum(axis=-4)

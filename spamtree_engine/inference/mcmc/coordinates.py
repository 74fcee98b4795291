"""Bounded coordinates shorten the posterior's long tails, in which a chain would stick."""

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.log_posterior import is_plausible
from spamtree_engine.model.covariance.family import Family


class BoundedCoordinates:
    """A logarithm u of what may vanish becomes exp(u), and a signed share s becomes atan(sinh s).

    Data seldom rule out a noise, a latent distance or an own part of nearly zero. On the free scale
    that is a long tail. Here it is a short stretch up to a bound, and a proposal beyond the bound
    is rejected at no cost. The posterior also has two mirror images, and one more bound keeps to
    that of `mode`. The methods take (n, d) points.
    """

    def __init__(self, family: Family, mode: Floats) -> None:
        self._logs, self._shares = family.vanishing_entries, family.signed_entries
        self._mirror, self._side = family.mirror, mode - family.mirror(mode)

    def from_free(self, free: Floats) -> Floats:
        """Return the coordinates of free values, or of their mirror image if that is in bounds."""
        x = np.where(free @ self._side[:, None] < 0, self._mirror(free), free)
        x[:, self._logs] = np.exp(x[:, self._logs])
        x[:, self._shares] = np.arctan(np.sinh(x[:, self._shares]))
        return x

    def to_free(self, x: Floats) -> Floats:
        """Return the free values, which are NaN for a point that is out of bounds."""
        free, logs, angles = x.copy(), x[:, self._logs], x[:, self._shares]
        free[:, self._logs] = np.log(np.where(logs > 0, logs, np.nan))
        free[:, self._shares] = np.arcsinh(np.tan(angles))
        inside = (abs(angles) < np.pi / 2).all(axis=1) & (free @ self._side >= 0)
        return np.where((inside & is_plausible(free))[:, None], free, np.nan)

    def log_jacobian(self, free: Floats) -> Floats:
        """Return log|∂free/∂x|, which a log density gains in these coordinates."""
        return np.log(np.cosh(free[:, self._shares])).sum(axis=1) - free[:, self._logs].sum(axis=1)

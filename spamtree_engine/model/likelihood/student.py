"""Student's t gives gross errors little weight."""

import numpy as np
from scipy import special

from spamtree_engine.model.likelihood.base import Measurements, Sites
from spamtree_engine.model.likelihood.gaussian import Gaussian

_FREEDOM = 4.0  # as Lange, Little and Taylor (1989) advise where the data cannot choose
_SCALE = 0.83  # which maximum likelihood finds for such a t, if the errors are standard normal
_LOG_PRECISIONS = np.arange(-20, 2.9, 0.8)
_FENCE = 3.0  # times the range of the central four fifths of the values, beyond that range


class Student(Gaussian):
    """The noise is Student's t with four degrees of freedom, and τ is the sd of a sound value.

    That is N(0, s²/λ) with λ ~ Gamma(ν/2, ν/2), by the trapezoidal rule in log λ. A new observation
    is taken to be a sound one, with Gaussian noise.
    """

    label = "Measurements, some of them far off"
    description = "with Student's t noise, which gives gross errors little weight"
    formula = "g(y) = f + 0.83 τ t,  with t from Student's distribution with 4 degrees of freedom."
    factors = _SCALE**2 * np.exp(-_LOG_PRECISIONS)
    weights = special.softmax(_FREEDOM / 2 * (_LOG_PRECISIONS - np.exp(_LOG_PRECISIONS)))

    def start(self, data: Measurements) -> Sites:
        """Bring wild values in, so that they do not set the variable's scale."""
        low, high = np.quantile(data.value, [0.1, 0.9])
        reach = _FENCE * (high - low) or np.inf
        return super().start(data._replace(value=data.value.clip(low - reach, high + reach)))

"""The Gaussian likelihood is that of measurements with errors of one unknown size."""

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.model.likelihood.base import Likelihood, Sites


class Gaussian(Likelihood):
    """Each observation is y_i ~ N(f_i, τ²)."""

    def sites(self, y: Floats) -> Sites:
        return Sites(value=y, variance=np.zeros_like(y), nugget_weight=np.ones_like(y))

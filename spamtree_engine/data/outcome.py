"""One outcome: its standardisation and its regressors."""

from dataclasses import dataclass

import numpy as np

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.data.transforms import Transform


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one variable and its regressors are standardised.

    The model sees (transform(value) − centre) / scale. Its regressors, (p,) for each place, are
    the intercept, the trend and the covariates, of which an outcome may use only some.

    coefficient_sd: the prior sd of a coefficient, on the model's scale.
    """

    name: str
    units: str
    transform: Transform
    centre: float
    scale: float
    uses: Bools
    regressor_centre: Floats
    regressor_scale: Floats
    coefficient_sd: float

    @property
    def model_units(self) -> str:
        """The units after the transform."""
        return self.transform.units.format(self.units) if self.units else ""

    def standardise(self, regressors: Floats) -> Floats:
        """(n, p) regressors with mean 0 and sd 1 at the observations; unused ones are zero."""
        return np.where(self.uses, (regressors - self.regressor_centre) / self.regressor_scale, 0.0)

"""One outcome: its standardisation and its regressors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.model.transforms import Transform


class Classes(NamedTuple):
    """A categorical covariate, as one outcome knows it.

    span, seen: its columns, and which of those classes the outcome was observed in.
    spread: the sd of the effects of those classes, as a share of the coefficients' prior sd.
    """

    span: slice
    seen: Bools
    spread: float

    def unseen(self, regressors: Floats) -> Bools:
        return (regressors[:, self.span][:, ~self.seen] == 1).any(axis=1)


@dataclass(frozen=True, eq=False)
class Outcome:
    """How one variable and its regressors are standardised.

    The model sees (transform(value) − centre) / scale. Its regressors, (p,) for each place, are
    the intercept, the trend and the covariates, of which an outcome may use only some.

    least: the least value observed, in the variable's units.
    coefficient_sd: the prior sd of a coefficient, on the model's scale.
    likelihood: a key of `model.likelihood.LIKELIHOODS`.
    """

    name: str
    units: str
    least: float
    transform: Transform
    centre: float
    scale: float
    uses: Bools
    regressor_centre: Floats
    regressor_scale: Floats
    coefficient_sd: float
    classes: Mapping[str, Classes]
    likelihood: str = "gaussian"

    @property
    def model_units(self) -> str:
        """The units after the transform."""
        return self.transform.units.format(self.units) if self.units else ""

    def standardise(self, regressors: Floats) -> Floats:
        """(n, p) regressors with mean 0 and sd 1 at the observations; unused ones are zero.

        A class that was never observed gets the mean effect. It also gets a column that is zero at
        every observation, whose coefficient therefore keeps its prior and widens the prediction.
        """
        standard = (regressors - self.regressor_centre) / self.regressor_scale
        standard[:, ~self.uses] = 0.0
        for classes in self.classes.values():
            unseen = classes.unseen(regressors)
            standard[unseen, classes.span] = 0.0
            standard[unseen, classes.span.stop - 1] = classes.spread
        return standard


def precision(outcomes: Sequence[Outcome]) -> type:
    """Of maps: single, unless values are huge or tiny, or vary only in their later digits."""
    for outcome in outcomes:
        low, high = outcome.transform.inverse(outcome.centre + outcome.scale * np.array([-1, 1]))
        if not (max(abs(low), abs(high), 1e-26) < 1e4 * (high - low) and high - low < 1e30):
            return np.float64
    return np.float32

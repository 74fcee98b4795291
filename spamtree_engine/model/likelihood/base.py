"""A likelihood turns a variable's observations into the Gaussian sites that the solver takes."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from spamtree_engine.arrays import Floats, Ints


class Sites(NamedTuple):
    """A value and a variance for each row, which is all that the solver knows of the observations.

    With f_i = x_i·β + z_i·w, and τ² the nugget of the row's variable,

        value_i ~ N(f_i, variance_i + nugget_weight_i·τ²).

    The nugget stands apart because it is estimated. The sites then stay the same from one step of
    a fit to the next, and the solver's gradient covers τ². Each array is (rows,).
    """

    value: Floats
    variance: Floats
    nugget_weight: Floats

    def take(self, index: Ints) -> "Sites":
        return Sites(self.value[index], self.variance[index], self.nugget_weight[index])


class Likelihood(ABC):
    """The distribution of one variable's observations, given the field f."""

    @abstractmethod
    def sites(self, y: Floats) -> Sites:
        """Return the sites of these observations, which are on the model's scale."""

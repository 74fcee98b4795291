"""A likelihood relates a variable's observations to the field, and stands them in for by sites."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.model.transforms import Transform

Problem = tuple[Bools, str]  # which observations, and words that complete "They are not …"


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

    def take(self, index: Ints | slice) -> "Sites":
        return Sites(self.value[index], self.variance[index], self.nugget_weight[index])


class Measurements(NamedTuple):
    """These are some observations, with all that a likelihood may need of each. Arrays are (n,).

    censoring: −1 where the true value is below `value`, 1 where it is above, and otherwise 0.
    error: the known sd of the value, which adds to the noise.
    exposure: the effort to which its mean is proportional, or its number of trials.
    nugget_weight: the share of the nugget that it has, which is small for the mean over an area.
    """

    value: Floats
    censoring: Floats
    error: Floats
    exposure: Floats
    nugget_weight: Floats

    @classmethod
    def plain(cls, value: Floats) -> "Measurements":
        """Return exact values at points."""
        zeros, ones = (np.broadcast_to(x, len(value)) for x in (0.0, 1.0))
        return cls(value, zeros, zeros, ones, ones)

    def take(self, index: Ints | Bools | slice) -> "Measurements":
        return Measurements(*(array[index] for array in self))


class Tilted(NamedTuple):
    """This holds log Z and its first two derivatives in m, for Z = ∫ p(y | f) N(f; m, v) df.

    The tilted distribution p(y | f) N(f; m, v) / Z has the mean m + v·slope and the variance
    v − v²·curvature. Each array is (n,).
    """

    log_mass: Floats
    slope: Floats
    curvature: Floats


class Likelihood(ABC):
    """The distribution of one variable's observations, given the field f.

    The field is on the variable's transformed scale, and so is `noise`, the τ² that is estimated
    with the covariance. `data` are measurements as `prepared` returns them.
    """

    label: ClassVar[str]  # answers "What kind of values are these?"
    description: ClassVar[str]  # completes "NAME is modelled …"
    formula: ClassVar[str] = ""  # for a paper, with g the transform
    has_noise: ClassVar[bool] = True
    takes_errors: ClassVar[bool] = True
    takes_exposure: ClassVar[bool] = True
    has_ties: ClassVar[bool] = False  # whether equal values at one place are to be expected
    link: ClassVar[Transform | None] = None  # if it is not the user's to choose a transform

    def problems(self, given: Measurements) -> Iterable[Problem]:
        """Give each kind of value that it cannot take."""
        return ()

    @abstractmethod
    def transform(self, requested: str | None, name: str, given: Measurements) -> Transform:
        """Return the transform that takes the variable to the field's scale."""

    def transform_by_step(
        self, requested: str | None, name: str, given: Measurements, steps: Sequence[Ints]
    ) -> Transform:
        """Do the same where each of some groups of the rows has a level and a scale of its own."""
        return self.transform(requested, name, given)

    @abstractmethod
    def prepared(self, given: Measurements, transform: Transform) -> Measurements:
        """Return measurements that are in the variable's units as the other methods take them."""

    def as_observed(self, data: Measurements, transform: Transform) -> tuple[Floats, Bools]:
        """Return `prepared` values in the variable's units, and which are no mere limits."""
        if self.link:
            return data.value, data.censoring == 0
        is_least = data.value <= transform.level(np.array(transform.low))
        return data.exposure * transform.inverse(data.value), (data.censoring == 0) | is_least

    @abstractmethod
    def start(self, data: Measurements) -> Sites:
        """Return sites to begin from. Those of the observations that `is_gaussian` are final."""

    def is_gaussian(self, data: Measurements) -> Bools:
        """Say which observations have a likelihood that is a Gaussian function of f."""
        return np.zeros(len(data.value), dtype=bool)

    @abstractmethod
    def log_density(self, data: Measurements, f: Floats, noise: float) -> Floats:
        """Return log p(y | f), for an f whose last axis is the observations'."""

    @abstractmethod
    def tilted(self, data: Measurements, mean: Floats, variance: Floats, noise: float) -> Tilted:
        """Integrate the likelihood over f ~ N(mean, variance)."""

    def augmented(
        self, data: Measurements, f: Floats, noise: float, rng: np.random.Generator
    ) -> Floats:
        """Draw nugget weights, given which the observations that `is_augmentable` are Gaussian."""
        raise NotImplementedError

    def is_augmentable(self, data: Measurements) -> Bools:
        """Say for which observations a sampler can draw such weights."""
        return np.zeros(len(data.value), dtype=bool)

    @abstractmethod
    def expected(self, transform: Transform, f: Floats, noise: Floats) -> Floats:
        """Return the mean of a new observation given f, for an exposure of one."""

    @abstractmethod
    def draw(
        self,
        transform: Transform,
        f: Floats,
        noise: Floats,
        exposure: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Draw new observations given f, in the variable's units."""

    def without_noise(self, transform: Transform, noise: float) -> Transform:
        """Return the transform whose inverse takes f to what is predicted without noise."""
        return transform

"""Amounts with exact zeros, such as rain, are a Gaussian that is censored and raised to a power."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.model import transforms
from spamtree_engine.model.likelihood.base import Measurements, Problem
from spamtree_engine.model.likelihood.gaussian import Gaussian, censored_normal
from spamtree_engine.model.transforms import Transform

_POWERS = np.arange(2, 21) / 20
_SAMPLE = 10_000  # values from which the power is estimated
_MOST_STEPS, _FEWEST_DISTINCT = 60, 10  # of a fit over time, and values that such a step needs
_TABULATED = np.sinh(np.linspace(-2.7, 12, 1200))  # sds of the noise above the floor


class Semicontinuous(Gaussian):
    """A zero is a value below a floor, which is half the least positive value.

    One field then gives dry areas, wet fringes and a heavy tail (Bárdossy and Plate, 1992; Sansó
    and Guenni, 1999). The transform is Box-Cox's unless another is given.
    """

    label = "Amounts with exact zeros, such as rain"
    description = "as an amount with exact zeros, which are where the field is below a floor"
    formula = "g(z) ~ N(f, τ²),  y = z if z is above half the least positive value, and else 0."
    has_ties = True

    def problems(self, given: Measurements) -> Iterator[Problem]:
        yield given.value < 0, "zero or above"

    def transform(self, requested: str | None, name: str, given: Measurements) -> Transform:
        return self.transform_by_step(requested, name, given, ())

    def transform_by_step(
        self, requested: str | None, name: str, given: Measurements, steps: Sequence[Ints]
    ) -> Transform:
        """Choose the power by likelihood. Pooling wet and dry days would lengthen the tail."""
        amounts = given.value / given.exposure
        floor = float(amounts[amounts > 0].min() / 2)
        if requested not in (None, "boxcox"):
            return transforms.estimate(requested, name, amounts).zero_below(floor)
        wet = [rows for rows in steps if len(np.unique(amounts[rows])) > _FEWEST_DISTINCT]
        wet = wet[:: 1 + len(wet) // _MOST_STEPS] or [np.arange(len(amounts))]
        ranked = (rows[np.argsort(amounts[rows])] for rows in wet)
        samples = [given.take(rows[:: 1 + len(rows) * len(wet) // _SAMPLE]) for rows in ranked]
        exact = (own.take((own.value > 0) & (own.censoring == 0)) for own in samples)
        logs = sum(np.log(own.value / own.exposure).sum() for own in exact)

        def log_likelihood(power: float) -> float:
            transform = transforms.box_cox(power).zero_below(floor)
            heights = (censored_normal(self.prepared(own, transform))[2] for own in samples)
            return sum(heights) + (power - 1) * logs

        return transforms.box_cox(max(_POWERS.tolist(), key=log_likelihood)).zero_below(floor)

    def prepared(self, given: Measurements, transform: Transform) -> Measurements:
        is_zero = (given.value == 0) & (given.censoring == 0)
        censoring = np.where(is_zero, -1.0, given.censoring)
        return super().prepared(given._replace(censoring=censoring), transform)

    def expected(self, transform: Transform, f: Floats, noise: Floats) -> Floats:
        """Look the mean up in a table, which the noise allows as it is much the same everywhere."""
        return self.without_noise(transform, float(np.mean(noise))).inverse(f)

    def without_noise(self, transform: Transform, noise: float) -> Transform:
        levels = transform.level(np.zeros(1)) + np.sqrt(noise) * _TABULATED
        with np.errstate(all="ignore"):
            logs = np.log(transform.moments(levels, np.array(noise))[0])
        levels, logs = levels[np.isfinite(logs)], logs[np.isfinite(logs)]
        least = float(np.exp(logs[0]))
        return replace(
            transform,
            forward=lambda x: np.interp(np.log(np.maximum(x, least)), logs, levels),
            inverse=lambda z: np.exp(np.interp(z, levels, logs, left=-np.inf)),
            floor=least,
        )

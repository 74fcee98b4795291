"""Transforms that bring a variable closer to Gaussian, and the way back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spamtree_engine.arrays import Floats


@dataclass(frozen=True)
class Transform:
    """An increasing function of a variable.

    moments: from the mean and variance of a Gaussian to those of its inverse transform.
    domain: the values that `forward` accepts, in words.
    units: a pattern that turns the variable's units into the transformed ones.
    """

    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    moments: Callable[[Floats, Floats], tuple[Floats, Floats]]
    domain: str
    units: str


def _lognormal_moments(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    expected = np.exp(mean + variance / 2)
    return expected, expected**2 * np.expm1(variance)


IDENTITY = Transform(np.asarray, np.asarray, lambda mean, variance: (mean, variance), "", "{}")
TRANSFORMS = {"log": Transform(np.log, np.exp, _lognormal_moments, "above zero", "log({})")}

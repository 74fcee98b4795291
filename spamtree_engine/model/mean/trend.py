"""The mean may have a linear trend in the coordinates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.model.mean.term import MeanTerm
from spamtree_engine.model.observed import Locations, Observed
from spamtree_engine.model.settings import Model

_FEWEST = 8  # observations
_SLIVER = 0.02  # the width of a set of places over its length


@dataclass(frozen=True, kw_only=True)
class Trend(MeanTerm):
    """A trend has a slope along each of some axes of the domain."""

    axes: Sequence[str]

    @classmethod
    def propose(cls, observed: Observed, model: Model, notes: list[str]) -> Iterator[Self]:
        name, count, domain = observed.name, len(observed.values), observed.at.domain
        if model.trend and count < _FEWEST:
            notes.append(f"'{name}' has only {count} observations, too few for a linear trend.")
        elif model.trend:
            axes = [domain.axes[i].name for i in _spread_axes(np.cov(observed.at.coords.T))]
            if len(axes) == 1:
                notes.append(
                    f"The observations of '{name}' lie along a line, so it has no trend across that"
                    " line, and its maps say little away from it."
                )
            yield cls(axes=axes, units=domain.unit, resolution=1e-6 * domain.diameter)

    def columns(self, at: Locations) -> dict[str, Floats]:
        return {
            f"trend_{axis.name}": position * at.domain.diameter
            for axis, position in zip(at.domain.axes, at.coords.T, strict=True)
            if axis.name in self.axes
        }

    @property
    def description(self) -> str:
        return "a linear trend"


def _spread_axes(covariance: Floats) -> list[int]:
    """Return the axes along which places are spread, by a pivoted Cholesky factorisation.

    A slope along any other axis would run wild beside the places.
    """
    kept, left = [], covariance
    while left.diagonal().max() > _SLIVER**2 * covariance.diagonal().max():
        kept.append(axis := int(left.diagonal().argmax()))
        left = left - np.outer(left[axis], left[axis]) / left[axis, axis]
    return sorted(kept)

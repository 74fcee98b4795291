"""Limits say how far beyond its observations a mean follows its slopes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spamtree_engine.arrays import Floats

_THINNEST = 0.1  # the least width that is allowed for, over the length of a set of places


@dataclass(frozen=True)
class Limit:
    """A limit keeps the rows x of a standardised X within low ≤ x·direction ≤ high.

    A row that is u extents beyond it is moved back onto it. What the mean does out there is
    unknown, so the prediction's variance grows by variance · u / (1 + u).

    direction: of unit length, and at right angles to those of the outcome's other limits.
    extent: of x·direction over the observations.
    variance: on the model's scale.
    """

    direction: Sequence[float]
    low: float
    high: float
    extent: float
    variance: float

    def hold_back(self, design: Floats) -> Floats:
        """Move the rows of X, (n, width), in place, and return the variance that each gains."""
        position = design @ self.direction
        excess = position - position.clip(self.low, self.high)
        beyond = np.flatnonzero(np.abs(excess) > 0)
        # In two steps, since the limit would be lost in the rounding of a huge excess.
        design[beyond] -= np.outer(position[beyond], self.direction)
        design[beyond] += np.outer(position[beyond].clip(self.low, self.high), self.direction)
        return self.variance * np.abs(excess) / (self.extent + np.abs(excess))


def margin(count: int) -> float:
    """Return the share of their extent by which so many observations speak for a wider range.

    A few points show less of their region than many do.
    """
    return 0.1 + count**-0.5


def principal_axes(points: Floats) -> tuple[Floats, Floats]:
    """Return the principal axes of (n, d) points as rows, and the points' extent along each."""
    axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))[1].T
    extents = np.array([np.ptp(points @ axis) for axis in axes])
    return axes, extents.clip(_THINNEST * extents.max())

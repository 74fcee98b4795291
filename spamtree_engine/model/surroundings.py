"""What a raster covariate does around a place.

A sensor's pixel is blurred and a little misplaced, and ground that faces the sun is warm. So a
raster answers to a covariate's surroundings, and not only to its value. A fit that is denied them
takes the slope from differences between neighbouring cells, where it is weakest, and then uses it
across wide gaps. Three contrasts on a cross of four points mend both faults.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.frame import Frame
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.model.covariate import Covariate
from spamtree_engine.model.settings import DENSE

_ARM = 1.5  # cells
CONTRASTS = ("around", "eastward", "northward")


@dataclass(frozen=True, eq=False)
class Surroundings:
    """arm: of the cross, in model coordinates."""

    covariate: Covariate
    arm: float

    @classmethod
    def of(cls, covariates: Sequence[Covariate], outcomes: Sequence[Layer]) -> list[Self]:
        """For the covariates that are grids of numbers, if any of these layers can use them."""
        rasters = [layer for layer in outcomes if is_dense_grid(layer)]
        return [
            cls(each, _ARM * max(_cell(rasters, each.frame), _cell(each.layers, each.frame)))
            for each in covariates
            if rasters and each.frame.dimensions == 2 and not each.categorical
            if all(isinstance(layer.geometry, Grid) for layer in each.layers)
        ]

    def contrasts(self, coords: Floats, own: Floats) -> Floats:
        """(n, 3), given the covariate's own values: the mean of the four points less that value,
        and half the difference along each arm. An arm that leaves the raster counts for nothing."""
        frame, steps = self.covariate.frame, self.arm * np.array([np.eye(2), -np.eye(2)])
        x, y = ((coords + steps[..., None, :]) * frame.diameter + frame.centre).reshape(-1, 2).T
        ahead, behind = self.covariate.sample(Places(x, y, frame.projection)).reshape(2, 2, -1)
        bulge, rise = np.nan_to_num([(ahead + behind) / 2 - own, (ahead - behind) / 2])
        return np.column_stack([bulge.mean(axis=0), *rise])


def is_dense_grid(layer: Layer) -> bool:
    return isinstance(layer.geometry, Grid) and layer.count >= DENSE


def _cell(layers: Sequence[Layer], frame: Frame) -> float:
    """The side of the finest grid's cells, at one of its values, in model coordinates."""
    sides = []
    for layer in layers:
        grid = layer.geometry
        assert isinstance(grid, Grid)
        known = np.flatnonzero(np.isfinite(layer.values))
        row, column = np.array(np.divmod(known[len(known) // 2], grid.shape[1]), dtype=float)
        corners = grid.position(row + np.array([0, 1, 0]), column + np.array([0, 0, 1]))
        first, *others = frame.coords(Places(*corners, grid.crs))
        sides.append(float(np.sqrt(np.linalg.norm(others - first, axis=1).prod())))
    return min(sides)

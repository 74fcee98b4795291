"""`Model.surroundings` adds the curvature and the gradient of each raster covariate.

A sensor's pixel is blurred and a little misplaced, and ground that faces the sun is warm. So a
raster answers to what a covariate does around a place, and not only to its value there. A fit that
is denied this takes the slope from differences between neighbouring cells, where it is weakest, and
then uses it across wide gaps. Three finite differences mend both faults.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.domain import Domain
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.model.mean.term import MeanTerm
from spamtree_engine.model.observed import Locations, Observed
from spamtree_engine.model.settings import DENSE, Model

_STEP = 1.5  # cells of the coarser of the two rasters
_NEGLIGIBLE = 1e-4  # of the covariate's own sd


@dataclass(frozen=True, kw_only=True)
class Derivatives(MeanTerm):
    """This term has the central differences of a covariate c on a five-point stencil.

        around    = (c(x+h, y) + c(x−h, y) + c(x, y+h) + c(x, y−h)) / 4 − c(x, y)
        eastward  = (c(x+h, y) − c(x−h, y)) / 2, and northward likewise

    A direction in which the stencil leaves the raster counts for nothing.

    step: h, in model coordinates.
    """

    auxiliary = True

    covariate: str
    step: float

    @classmethod
    def propose(cls, observed: Observed, model: Model, notes: list[str]) -> Iterator[Self]:
        at = observed.at
        rasters = [x for x in observed.layers if isinstance(x.geometry, Grid) and x.count >= DENSE]
        if not (model.surroundings and rasters and at.domain.has_compass) or observed.has_areas:
            return
        for name, values in at.values.items():
            layers = at.covariates[name].layers
            is_grid = all(isinstance(x.geometry, Grid) for x in layers)
            if is_grid and not at.covariates[name].categorical:
                yield cls(
                    covariate=name,
                    units=at.covariates[name].units,
                    resolution=_NEGLIGIBLE * float(values.std()),
                    step=_STEP * max(finest_cell(own, at.domain) for own in (rasters, layers)),
                )

    def columns(self, at: Locations) -> dict[str, Floats]:
        name, dimensions = self.covariate, at.domain.dimensions
        steps = self.step * np.eye(2, dimensions)
        stencil = (at.coords + np.array([steps, -steps])[..., None, :]).reshape(-1, dimensions)
        times = None if at.times is None else np.tile(at.times, 4)
        places = replace(at.domain.unprojected(stencil), times=times)
        ahead, behind = at.covariates[name].sample(places).reshape(2, 2, -1)
        bulge, rise = np.nan_to_num([(ahead + behind) / 2 - at.values[name], (ahead - behind) / 2])
        return {
            f"{name} around": bulge.mean(axis=0),
            f"{name} eastward": rise[0],
            f"{name} northward": rise[1],
        }

    @property
    def description(self) -> str:
        return f"the curvature and gradient of '{self.covariate}'"


def finest_cell(rasters: Sequence[Layer], domain: Domain) -> float:
    """Return the side of the finest grid's cells, at one of its values, in model coordinates."""
    sides = []
    for layer in rasters:
        grid = layer.geometry
        assert isinstance(grid, Grid)
        known = np.flatnonzero(np.isfinite(layer.values))
        row, column = np.array(
            np.unravel_index(known[len(known) // 2], layer.values.shape)[-2:], float
        )
        corners = grid.position(row + np.array([0, 1, 0]), column + np.array([0, 0, 1]))
        first, *others = domain.coords(Places(*corners, grid.crs))
        sides.append(float(np.sqrt(np.linalg.norm(others - first, axis=1).prod())))
    return min(sides)

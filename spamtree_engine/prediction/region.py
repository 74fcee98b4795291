"""A region is a layer's grid or a box, less what lies outside some polygons."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
import param
import shapely

from spamtree_engine.data.box import Box
from spamtree_engine.data.domain import Domain
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import LONLAT
from spamtree_engine.errors import InputError
from spamtree_engine.io.maps import map_grid, masked
from spamtree_engine.prediction.mask import Mask, joined
from spamtree_engine.prediction.targets import default_grid
from spamtree_engine.settings import Settings

if TYPE_CHECKING:
    import xarray as xr

    from spamtree_engine.io.polygons import Polygons

MOST_CELLS = 25_000_000


class Region(Settings):
    """A region is the area to map, in degrees or in the coordinates of data with no CRS."""

    layer = param.String(doc="The raster whose grid to use; the finest if empty.")
    box = param.List(doc="West, south, east, north and the cell size. It overrides `layer`.")
    mask = param.String(doc="The polygons to keep, as WKT; everything if empty.")
    mask_name = param.String(doc="What to call the mask.")

    def within(self, polygons: "Polygons", name: str, domain: Domain) -> Self:
        """Return a copy that keeps only the inside of some polygons."""
        if domain.has_crs and polygons.crs is None:
            raise InputError(f"{name} states no coordinate system. Add its .prj file.")
        shape = joined(polygons if domain.has_crs else replace(polygons, crs=None), name)
        return self.replace(mask=shape.wkt, mask_name=name)

    def kept(self, *, land: bool = False) -> Mask:
        """Return its mask, which may also leave out the sea."""
        return Mask(shapely.from_wkt(self.mask) if self.mask else None, land)

    def grid(self, layers: Sequence[Layer], domain: Domain) -> Grid:
        if self.box:
            return _box_grid(self.box[:-1], self.box[-1], located=domain.has_crs)
        return default_grid([x for x in layers if x.name == self.layer] or layers, domain)

    def clip(self, maps: "xr.Dataset", *, land: bool = False) -> "xr.Dataset":
        """Return the maps without the cells that its mask leaves out."""
        mask = self.kept(land=land)
        return maps if mask.keeps_all else masked(maps, mask.keeps(map_grid(maps)))


def _box_grid(sides: Sequence[float], size: float, *, located: bool) -> Grid:
    west, south, east, north = Box.checked(sides, "The box", degrees=located)
    if not 0 < size < math.inf:
        raise InputError(f"The cell size is {size:g}. Give one above zero.")
    rows, columns = np.ceil(np.array([north - south, east - west]) / size - 1e-9).clip(1)
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"The box has {rows * columns:,.0f} cells, and at most {MOST_CELLS:,} can be mapped."
            " Give a larger cell size."
        )
    crs = LONLAT if located else None
    return Grid((size, 0.0, west, 0.0, -size, north), (int(rows), int(columns)), crs)

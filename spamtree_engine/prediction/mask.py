"""A mask says which cells of a map to keep: those in some polygons, those on land, or both."""

from collections.abc import Sequence
from functools import cache
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias

import numpy as np
import shapely

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.outlines import land_rings
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.errors import InputError
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.prediction.targets import Areas, read_areas

if TYPE_CHECKING:
    from spamtree_engine.io.polygons import Polygons

MaskLike: TypeAlias = "Areas | Mask | None"

_CENTRE_AND_CORNERS = (0, 0), (-0.5, -0.5), (-0.5, 0.5), (0.5, -0.5), (0.5, 0.5)


class Mask(NamedTuple):
    """A cell is kept if its centre is in `shape`, and, for `land`, its centre or a corner ashore.

    shape: in degrees, or in the coordinates of data with no CRS. None keeps everything.
    """

    shape: shapely.Geometry | None = None
    land: bool = False

    @classmethod
    def of(cls, given: MaskLike, layers: Sequence[Layer], dataset: Dataset) -> Self:
        """Return the mask that a user means by some polygons, or by "land"."""
        if given is None or isinstance(given, Mask):
            return cls(*given or ())
        if not (isinstance(given, str) and given == "land"):
            return cls(joined(read_areas(given, None, layers, dataset), "The mask"))
        if not dataset.domain.has_crs:
            raise InputError(
                "These data have no coordinate system, so the land is unknown. Give polygons."
            )
        return cls(land=True)

    @property
    def keeps_all(self) -> bool:
        return self.shape is None and not self.land

    def keeps(self, grid: Grid, rows: slice = slice(None), columns: slice = slice(None)) -> Bools:
        """Say which cells of a grid, or of a window of it, are kept: row by row."""
        axes = np.arange(grid.shape[0])[rows], np.arange(grid.shape[1])[columns]
        kept = np.ones(len(axes[0]) * len(axes[1]), dtype=bool)
        if self.keeps_all:
            return kept
        row, column = (own.ravel().astype(float) for own in np.meshgrid(*axes, indexing="ij"))
        if self.shape is not None:
            kept = _inside([self.shape], Places(*grid.position(row, column), grid.crs))
        at_sea = kept & self.land
        for down, across in _CENTRE_AND_CORNERS:
            if at_sea.any():
                position = grid.position(row[at_sea] + down, column[at_sea] + across)
                at_sea[at_sea] = ~_inside(_land(), Places(*position, grid.crs))
        return kept & ~at_sea


def joined(polygons: "Polygons", label: str) -> shapely.Geometry:
    """Return polygons as one shape, in degrees if they have a coordinate system."""

    def in_degrees(corners: Floats) -> Floats:
        return np.column_stack(Places(corners[:, 0], corners[:, 1], polygons.crs).to(LONLAT))

    # Straight edges bend in another system.
    shapes = shapely.segmentize(polygons.shapes, shapely.length(polygons.shapes) / 200)
    shapes = shapely.transform(shapes, in_degrees) if polygons.crs else polygons.shapes
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"{label} has corners that are not on the Earth. Check its CRS.")
    return shapely.union_all(shapely.make_valid(shapes))


def _inside(shapes: Sequence[shapely.Geometry], places: Places) -> Bools:
    """Say which places are in any of some shapes, on whichever turn around the globe."""
    (x, y), found = places.to(LONLAT), np.zeros(len(places), dtype=bool)
    known, bounds = np.isfinite(x), shapely.bounds(shapes)
    for turn in (0, -360, 360)[: 3 * known.any() if places.crs else 1]:
        low, high = (np.array([end(x[known]) + turn, end(y[known])]) for end in (np.min, np.max))
        is_near = ((bounds[:, :2] <= high) & (bounds[:, 2:] >= low)).all(axis=1)
        for shape in compress(shapes, is_near):
            shapely.prepare(shape)
            found[~found] = shapely.intersects_xy(shape, x[~found] + turn, y[~found])
    return found


@cache
def _land() -> list[shapely.Polygon]:
    return [shapely.Polygon(ring) for ring in land_rings()]

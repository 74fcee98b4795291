"""A polygon is represented by points inside it."""

from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS, Proj

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.places import Places
from spamtree_engine.errors import InputError

_MOST_IN_A_BOX = 4_000_000  # candidates around one polygon


class Support(NamedTuple):
    """The support is points that each stand for a `polygon`, and for a `weight` of its ground."""

    places: Places
    polygon: Ints
    weight: Floats


def support(shapes: np.ndarray, crs: CRS | None, grid: Grid, least: int) -> Support:
    """Return the centres of the grid's cells in each polygon, or a finer lattice if few.

    least: about how many points a polygon should have. The grid is extended as far as need be.
    """

    def to_cells(corners: Floats) -> Floats:
        x, y = Places(corners[:, 0], corners[:, 1], crs).to(grid.crs)
        if crs and grid.crs and grid.crs.is_geographic and not crs.is_geographic:
            x = x - 360 * np.round((x - grid.transform[2]) / 360)  # whole across the date line
        return np.column_stack(grid.index(x, y))

    # A straight edge bends in another system.
    shapes = shapely.transform(shapely.segmentize(shapes, shapely.length(shapes) / 200), to_cells)
    if not np.isfinite(shapely.bounds(shapes)).all():
        raise InputError("Some polygons are not on the map. Check their coordinate system.")
    parts = [_lattice(shape, least) for shape in shapes]
    places = Places(*grid.position(*np.hstack(parts)), grid.crs)
    polygon = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    return Support(places, polygon, _ground(places))


def _lattice(shape: shapely.Geometry, least: int) -> Floats:
    """Return a polygon's (2, n) rows and columns. An odd subdivision keeps the cells' centres."""
    parts = shapely.get_parts(shape)
    boxes = shapely.bounds(parts).reshape(-1, 2, 2)
    step = 1 / (2 * np.ceil((np.sqrt(least / shape.area) - 1) / 2 - 1e-6) + 1)
    if (widest := np.sqrt(np.diff(boxes, axis=1).prod(axis=2).sum() / _MOST_IN_A_BOX)) > step:
        step = np.ceil(widest) if widest > 1 else widest
    found = []
    for part, (low, high) in zip(parts, boxes / step, strict=True):
        axes = (step * np.arange(np.ceil(a), b) for a, b in zip(low, high, strict=True))
        row, column = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
        shapely.prepare(part)
        # The nudge gives a point on a border to one side only.
        inside = shapely.contains_xy(part, row + 1e-6 * step, column + 2e-6 * step)
        found.append([row[inside], column[inside]])
    points = np.hstack(found)
    return points if points.size else shapely.get_coordinates(shape.point_on_surface()).T


def _ground(places: Places) -> Floats:
    """Return the area on the ground of a unit square of the coordinates, up to a constant."""
    if places.crs is None:
        return np.ones(len(places))
    if places.crs.is_geographic:
        return np.cos(np.radians(places.y)).clip(0)
    return np.nan_to_num(1 / Proj(places.crs).get_factors(*places.lonlat()).areal_scale)

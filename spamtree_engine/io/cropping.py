"""This module crops and thins layers.

A reader takes a `Cutout` that is sure to hold the box, and `cropped` then cuts the layer to it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.data.source import Source
from spamtree_engine.io.georeference import is_lonlat, lattice
from spamtree_engine.io.problems import NoValuesError, UnsettledError
from spamtree_engine.io.wording import number

_PROBES = 101  # along each side of a box, to find it on a grid in another system
_BLOCK = 2**20  # cells


@dataclass(frozen=True)
class Cutout:
    """A cutout is some rows and columns of a raster.

    columns: two ranges if the window runs over the last column of a grid around the globe.
    geometry: of the cells that are kept.
    """

    rows: range
    columns: Sequence[range]
    geometry: Grid | Places

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), sum(map(len, self.columns))

    def read(self, block: Callable[[slice, slice], np.ndarray]) -> np.ndarray:
        """Return the window's cells, from a function that reads rows and columns."""
        parts = [block(_slice(self.rows), _slice(columns)) for columns in self.columns]
        return parts[0] if len(parts) == 1 else np.hstack(parts)


def window(geometry: Grid | Places, shape: tuple[int, ...], source: Source) -> Cutout:
    """Return every `thin`th row and column, counted from the first, in and just around the box."""
    height, width = shape
    step = source.thin or 1
    top, bottom, left, right = 0, height, 0, width
    if source.crop is not None:
        box = _box(source.crop, geometry)
        if isinstance(geometry, Grid):
            top, bottom, left, right = _on_grid(geometry, box)
        else:
            top, bottom, left, right = _extent(_inside(geometry, box).reshape(shape), margin=1)
    rows = range(height)[::step][-(-top // step) : -(-bottom // step)]
    first = range(-(-left // step) * step, min(right, width), step)
    second = range(first.start + len(first) * step - width, right - width, step)
    columns = [part for part in (first, second if right > width else ()) if part]
    if not rows or not columns:
        raise _outside(geometry)
    found = Cutout(rows, columns, geometry)
    return found if found.shape == shape else replace(found, geometry=_part(found, shape))


def cropped(layer: Layer, source: Source) -> Layer:
    """Return only what lies in the source's box, by the centre of each cell."""
    if source.crop is None:
        return layer
    geometry, shape = layer.geometry, layer.shape
    box = _box(source.crop, geometry)
    inside = _inside(geometry, box).reshape(shape)
    if not inside.any():
        raise _outside(geometry)
    notes = (
        *layer.notes,
        "cropped to {} to {} by {} to {}.".format(*map(number, box[[0, 2, 1, 3]])),
    )
    if isinstance(geometry, Places) and layer.kind == "points":
        return replace(layer.take(inside), notes=notes)
    top, bottom, left, right = _extent(inside)
    kept = Cutout(range(top, bottom), [range(left, right)], geometry)
    values = np.where(inside, layer.values, np.nan)[..., top:bottom, left:right].copy()
    sides = None if layer.censoring is None else layer.censoring[..., top:bottom, left:right]
    return replace(layer, values=values, geometry=_part(kept, shape), notes=notes, censoring=sides)


def _box(crop: Sequence[float], geometry: Grid | Places) -> Floats:
    box = np.array(crop, dtype=np.float64)
    advice = "Give four numbers: west, south, east, north."
    if box.shape != (4,) or not np.isfinite(box).all():
        raise UnsettledError(f"the crop cannot be {crop}. {advice}", "crop")
    west, south, east, north = box
    if south >= north or west == east or (west > east and geometry.crs is None):
        raise UnsettledError(f"the crop {crop} encloses nothing. {advice}", "crop")
    if geometry.crs is not None and (np.abs(box) > [360, 90, 360, 90]).any():
        raise UnsettledError(f"the crop {crop} is not in degrees. {advice}", "crop")
    return box


def _width(box: Floats) -> float:
    """Return the box's width in degrees, eastwards from its west side."""
    return float(box[2] - box[0] if box[2] > box[0] else (box[2] - box[0]) % 360 or 360)


def _inside(geometry: Grid | Places, box: Floats) -> Bools:
    west, south, east, north = box
    if isinstance(geometry, Grid):
        height, width = geometry.shape
        blocks = np.array_split(np.arange(float(height)), 1 + height * width // _BLOCK)
        centres = (geometry.position(rows[:, None], np.arange(float(width))) for rows in blocks)
        return np.vstack([_inside(Places(x, y, geometry.crs), box) for x, y in centres])
    if geometry.crs is None:
        x, y = geometry.x, geometry.y
        return (x >= west) & (x <= east) & (y >= south) & (y <= north)
    lon, lat = geometry.to(LONLAT)
    slack = 1e-9  # a centre on the edge is inside, however it was rounded
    along = (lon - west + slack) % 360 <= _width(box) + 2 * slack
    return along & (lat >= south - slack) & (lat <= north + slack)


def _on_grid(grid: Grid, box: Floats) -> tuple[int, int, int, int]:
    """Return the box's top, bottom, left and right, which is past the last column if it wraps."""
    height, width = grid.shape
    west, south, east, north = box
    east = east if grid.crs is None else west + _width(box)
    x, y = np.meshgrid(np.linspace(west, east, _PROBES), np.linspace(south, north, _PROBES))
    probes = Places(x.ravel(), y.ravel(), grid.crs and LONLAT)
    x, y = probes.to(grid.crs)
    in_degrees = grid.crs is not None and grid.crs.axis_info[0].unit_name.startswith("degree")
    if in_degrees and is_lonlat(grid.crs) and not grid.is_rotated:
        row, _ = grid.index(x, y)
        shifts = (x - probes.x + 180) % 360 - 180  # by another datum or prime meridian
        ends = west + np.nanmin(shifts), east + np.nanmax(shifts)
        return (*_span(row, height, 0), *_longitudes(grid, *ends))
    own = lattice(grid, _PROBES)
    own = own.take(_inside(own, box))
    row, column = grid.index(np.r_[grid.wrapped(x), own.x], np.r_[y, own.y])
    return (*_span(row, height, 2 / _PROBES), *_span(column, width, 2 / _PROBES))


def _longitudes(grid: Grid, west: float, east: float) -> tuple[int, int]:
    width, size = grid.shape[1], abs(grid.transform[0])
    lon, _ = grid.position(np.zeros(width), np.arange(width, dtype=np.float64))
    near = (lon - west + 1.5 * size) % 360 <= east - west + 3 * size
    if not near.any():
        return 0, 0
    columns, others = np.flatnonzero(near), np.flatnonzero(~near)
    if near[0] and near[-1] and others.size and abs(width * size - 360) < 0.01 * size:
        return int(others[-1]) + 1, width + int(others[0])
    return int(columns[0]), int(columns[-1]) + 1


def _span(indices: Floats, size: int, margin: float) -> tuple[int, int]:
    indices = indices[np.isfinite(indices)].clip(-2 * size - 9, 3 * size + 9)
    if not indices.size:
        return 0, 0
    reach = 1 + margin * np.ptp(indices)
    low, high = np.clip([np.floor(indices.min() - reach), indices.max() + reach + 1], 0, size)
    return int(low), int(high)


def _extent(inside: Bools, margin: int = 0) -> tuple[int, int, int, int]:
    if not inside.any():
        return 0, 0, 0, 0
    rows, columns = (np.flatnonzero(inside.any(axis=axis)).tolist() for axis in (1, 0))
    return (
        max(rows[0] - margin, 0),
        min(rows[-1] + 1 + margin, inside.shape[0]),
        max(columns[0] - margin, 0),
        min(columns[-1] + 1 + margin, inside.shape[1]),
    )


def _part(part: Cutout, shape: tuple[int, ...]) -> Grid | Places:
    """Return the geometry of a window that still has the whole raster's.

    Cells keep their centres.
    """
    whole = part.geometry
    if isinstance(whole, Places):
        index = np.arange(len(whole)).reshape(shape)
        return whole.take(part.read(lambda rows, columns: index[rows, columns]).ravel())
    step = part.rows.step
    shift = (1 - step) / 2
    row, column = part.rows.start + shift, part.columns[0].start + shift
    a, b, c, d, e, f = whole.transform
    c, f = c + a * column + b * row, f + d * column + e * row
    if is_lonlat(whole.crs) and min(c, c + a * step * part.shape[1]) >= 180:
        c -= 360
    return Grid((a * step, b * step, c, d * step, e * step, f), part.shape, whole.crs)


def _slice(indices: range) -> slice:
    return slice(indices[0], indices[-1] + 1, indices.step)


def _outside(geometry: Grid | Places) -> NoValuesError:
    unit = "its own x and y" if geometry.crs is None else "degrees"
    return NoValuesError(
        f"none of it lies inside the crop. Give west, south, east, north in {unit}, in that order."
    )

"""Coordinate variables and grid mappings are turned into grids and places."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyproj import CRS

from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.notes import warning
from spamtree_engine.data.places import Places
from spamtree_engine.errors import InputError
from spamtree_engine.io.attributes import numeric_attribute
from spamtree_engine.io.cf.mapping import metres_in, stated_crs
from spamtree_engine.io.cf.variable import Variable
from spamtree_engine.io.georeference import (
    axis_labels,
    is_lonlat,
    lonlat_crs,
    parse_crs,
    settle_crs,
)
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.safety import limits

_RADIANS = {"rad": 1.0, "radian": 1.0, "radians": 1.0, "microradian": 1e-6, "urad": 1e-6}


def build_geometry(
    x: Variable,
    y: Variable,
    dims: tuple[str, ...],
    steps: Mapping[str, int | slice],
    mapping: Mapping[str, Any],
    given_crs: str | None,
) -> tuple[Grid | Places, list[str]]:
    """Return a grid if the coordinates are evenly spaced axes, otherwise a place for each value."""
    # CF gives the false origin in the unit of the coordinates, and PROJ wants metres.
    metres = metres_in(x.text("units")) or 1.0
    origin = {key: numeric_attribute(mapping, key) for key in ("false_easting", "false_northing")}
    mapping = {**mapping, **{key: float(at[0]) * metres for key, at in origin.items() if at.size}}
    east, north = (axis.read(dims, steps) for axis in (x, y))
    are_axes = len(dims) == 2 and east.ndim == north.ndim == 1
    crs, notes = _crs(x, mapping, given_crs, are_axes, north)
    factor = _unit_factor(x, crs, mapping)
    if factor is None:
        notes.append(
            warning(
                f"the unit of {x.name!r}, {x.text('units')!r}, is no known length, so it was taken "
                "to be the projection's own. Check the bounds."
            )
        )
    elif factor != 1:
        notes.append(f"x and y were converted from {x.text('units')} to the projection's unit.")
    own = _unit_factor(y, crs, mapping) if y.text("units") else factor
    east, north = east * (factor or 1), north * (own or 1)
    if re.fullmatch(r"degrees?[_ ]s(outh)?", y.text("units").lower()) and not (north < 0).any():
        north = -north
        notes.append(f"{y.name!r} counts southwards, so its sign was changed.")
    is_west = (
        re.fullmatch(r"degrees?[_ ]?w(est)?", x.text("units").lower()) and not (east < 0).any()
    )
    if is_west or _is_azimuth(x, east):
        east = -east
        notes.append(f"{x.name!r} counts westwards, so its sign was changed.")
    if are_axes:
        if is_lonlat(crs) and np.isfinite(east).all() and (np.abs(np.diff(east)) > 180).any():
            east = np.unwrap(east, period=360)
        if grid := _regular_grid(east, north, crs, mapping):
            return grid, notes
        limits.check(east.size * north.size, limits.CELLS, "unevenly spaced cells")
        east, north = np.meshgrid(east, north)
    if east.shape != north.shape:
        raise InputError(
            f"{x.name!r} and {y.name!r} differ in their dimensions. Save it with coordinates "
            "that are both axes, or both given for every cell."
        )
    if len(dims) == 2:
        notes.append("its cells are not on an even grid, so each keeps its own coordinates.")
    return Places(east.ravel(), north.ravel(), crs, axis_labels(crs)), notes


def lies_on(places: Places, grid: Grid, step: int) -> bool:
    """Return whether places given for one row and column in `step` typically fall in their own
    cells.
    """
    cells = np.flatnonzero(np.isfinite(places.x + places.y))
    cells = cells[:: max(1, len(cells) // 100)]
    own = np.multiply(np.divmod(cells, -(-grid.shape[1] // step)), step)
    x, y = Places(places.x[cells], places.y[cells], places.crs).to(grid.crs)
    if grid.crs is not None and grid.crs.is_geographic:  # the same turn as the grid's longitudes
        x = (x - grid.transform[2]) % 360 + grid.transform[2]
    miss = np.abs(np.subtract(grid.index(x, y), own)).max(axis=0)
    return bool((miss < 1).sum() >= len(cells) / 2)


def _crs(
    x: Variable, mapping: Mapping[str, Any], given: str | None, are_axes: bool, north: Floats
) -> tuple[CRS | None, list[str]]:
    stated = stated_crs(mapping)
    if x.axis == "lon" and not is_lonlat(stated):
        # Some programs call any two axes lon and lat.
        system = stated or parse_crs(given)
        in_metres = (np.abs(north) > 360).sum() > north.size / 2
        only_by_name = x.text("standard_name") != "longitude" and "east" not in x.text("units")
        if system is None or not (in_metres if system.is_projected else are_axes and only_by_name):
            return lonlat_crs(given)
        crs, notes = settle_crs(stated, given)
        misnamed = f"{x.name!r} and its latitude were read as x and y in the projection."
        return crs, notes + [misnamed] * (not is_lonlat(crs))
    rotated = x.name == "rlon" or x.text("standard_name") == "grid_longitude"
    if stated is None and not given and (rotated or "grid_mapping_name" in mapping):
        raise UnsettledError(
            f"{x.name!r} is in a projection that the file does not describe fully. "
            "Say which with --crs, as an EPSG code or a PROJ string.",
            "crs",
        )
    return settle_crs(stated, given)


def _unit_factor(axis: Variable, crs: CRS | None, mapping: Mapping[str, Any]) -> float | None:
    """Return the factor from a coordinate's unit to its system's; None if it is unknown."""
    units = axis.text("units").lower()
    if crs is None:
        return 1.0
    if units in _RADIANS:
        height = numeric_attribute(mapping, "perspective_point_height")  # geostationary
        radian = float(height[0]) if crs.is_projected and height.size else 180 / np.pi
        return _RADIANS[units] * radian
    if not crs.is_projected or units in ("", "1") or axis.axis in ("lon", "lat"):
        return 1.0
    metres = metres_in(units)
    factor = metres and metres / crs.axis_info[0].unit_conversion_factor
    return 1.0 if factor and abs(factor - 1) < 1e-12 else factor


def _is_azimuth(x: Variable, east: Floats) -> bool:
    """Tell a scanner's azimuth, as Meteosat's FCI has, which falls from the westmost column on."""
    if x.text("units").lower() not in _RADIANS or "azimuth" not in x.text("long_name").lower():
        return False
    scale = numeric_attribute(x.attributes, "scale_factor")
    return bool(scale[0] < 0 if scale.size else east.flat[0] > east.flat[-1])


def _regular_grid(x: Floats, y: Floats, crs: CRS | None, mapping: Mapping[str, Any]) -> Grid | None:
    dx, dy = _spacing(x), _spacing(y)
    if dx is None or dy is None:
        return None
    transform = (dx, 0.0, float(x[0]) - dx / 2, 0.0, dy, float(y[0]) - dy / 2)
    # GDAL's record of the same grid has not been rounded through the cells' centres.
    recorded = numeric_attribute(mapping, "GeoTransform")
    if recorded.size == 6:
        c, a, b, f, d, e = recorded.tolist()
        if np.allclose((a, b, c, d, e, f), transform, rtol=1e-12, atol=1e-9 * abs(dx)):
            transform = (a, b, c, d, e, f)
    return Grid(transform, (len(y), len(x)), crs)


def _spacing(axis: Floats) -> float | None:
    """Return the step of an axis that is even to within rounding."""
    if len(axis) < 2 or not np.isfinite(axis).all():
        return None
    step = float(axis[-1] - axis[0]) / (len(axis) - 1)
    error = np.abs(axis - axis[0] - step * np.arange(len(axis))).max()
    rounding = min(2.0**-22 * np.abs(axis).max(), 0.2 * abs(step))  # of single precision
    return step if error < max(0.01 * abs(step), rounding) else None

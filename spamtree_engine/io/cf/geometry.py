"""Coordinate variables and grid mappings to grids and places."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.places import Places
from spamtree_engine.errors import InputError
from spamtree_engine.io.cf.variable import Variable
from spamtree_engine.io.georeference import (
    axis_labels,
    crs_from,
    horizontal,
    is_lonlat,
    lonlat_crs,
    parse_crs,
    settle_crs,
)
from spamtree_engine.io.packing import numeric_attribute
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.safety import limits

_CRS_TEXT = ("crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "crs")
_PROJ_TEXT = ("proj4", "proj4text", "proj4_params", "proj4string", "proj4_string")
_METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    "100km": 1e5,
}


def stated_crs(mapping: Mapping[str, Any]) -> CRS | None:
    """The system in a grid mapping's attributes; None if there is none that PROJ understands."""
    for key in (*_CRS_TEXT, "grid_mapping_name", *_PROJ_TEXT):
        if key not in mapping:
            continue
        try:
            if key != "grid_mapping_name":
                return crs_from(str(mapping[key]))
            parameters = {k: v for k, v in mapping.items() if k not in _CRS_TEXT}
            # Left unnamed, the prime meridian costs pyproj a slow search of its database.
            parameters.setdefault("longitude_of_prime_meridian", 0.0)
            return horizontal(CRS.from_cf(parameters))
        except InputError:
            raise
        except (CRSError, KeyError, ValueError, TypeError):
            continue
    return None


def build_geometry(
    x: Variable,
    y: Variable,
    dims: tuple[str, ...],
    steps: Mapping[str, int | slice],
    mapping: Mapping[str, Any],
    given_crs: str | None,
) -> tuple[Grid | Places, list[str]]:
    """A grid if the coordinates are evenly spaced axes, otherwise a place for each value."""
    # CF gives the false origin in the unit of the coordinates, and PROJ wants metres.
    metres = _METRES.get(_units(x), 1.0)
    origin = {key: numeric_attribute(mapping, key) for key in ("false_easting", "false_northing")}
    mapping = {**mapping, **{key: float(at[0]) * metres for key, at in origin.items() if at.size}}
    east, north = (axis.read(dims, steps) for axis in (x, y))
    are_axes = len(dims) == 2 and east.ndim == north.ndim == 1
    crs, notes = _crs(x, mapping, given_crs, are_axes, north)
    factor = _unit_factor(x, crs, mapping)
    if factor != 1:
        notes.append(f"x and y were converted from {x.text('units')} to the projection's unit.")
        east, north = east * factor, north * factor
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
    """Whether places given for one row and column in `step` typically fall in their own cells."""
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


def _units(axis: Variable) -> str:
    return axis.text("units").lower().replace(" ", "")


def _unit_factor(x: Variable, crs: CRS | None, mapping: Mapping[str, Any]) -> float:
    """From the unit of the coordinates to that of their system."""
    units = _units(x)
    if crs is None:
        return 1.0
    if units in ("rad", "radian", "radians"):
        height = numeric_attribute(mapping, "perspective_point_height")  # geostationary
        return float(height[0]) if crs.is_projected and height.size else 180 / np.pi
    if crs.is_projected and units in _METRES:
        return _METRES[units] / crs.axis_info[0].unit_conversion_factor
    return 1.0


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
    """The step of an axis that is even to within rounding."""
    if len(axis) < 2 or not np.isfinite(axis).all():
        return None
    step = float(axis[-1] - axis[0]) / (len(axis) - 1)
    error = np.abs(axis - axis[0] - step * np.arange(len(axis))).max()
    rounding = min(2.0**-22 * np.abs(axis).max(), 0.2 * abs(step))  # of single precision
    return step if error < max(0.01 * abs(step), rounding) else None

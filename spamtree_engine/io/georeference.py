"""This module settles coordinate systems, and whether coordinates make sense in them."""

import re
from collections.abc import Sequence

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.errors import InputError
from spamtree_engine.io.problems import UnsettledError
from spamtree_engine.io.safety.confinement import is_confined
from spamtree_engine.io.wording import counted, number

PLANAR_NOTE = (
    "states no coordinate system, so x and y are taken as planar, in their own unit. "
    "If they are on the Earth, say which system with --crs (EPSG:4326 for degrees)."
)
_PLANAR_NAME = re.compile(r"(?i)^[xy]|\b([xy]|k?m|ft|row|col|east|north)\b")
_NAMES_A_FILE = re.compile(
    r"(init|grids|file)\s*=\s*(\"[^\"]*|\S*)[/\\]|PARAMETERFILE\s*[\[(][^\])]*[/\\]|://.*\.(tif|gsb)",
    re.IGNORECASE,
)


def parse_crs(text: str | None) -> CRS | None:
    """Return the coordinate system that the user named, if any."""
    if not text:
        return None
    try:
        crs = crs_from(text)
    except CRSError:
        crs = None
    if crs is None:
        raise UnsettledError(
            f"{text!r:.200} is not a known coordinate system for maps. Give a code such as "
            "EPSG:32633, a PROJ string or WKT.",
            "crs",
        )
    return crs


def crs_from(text: str) -> CRS | None:
    """Return the map part of the system in a code, a PROJ string or WKT. Raises CRSError."""
    if is_confined() and _NAMES_A_FILE.search(text):
        raise InputError("its coordinate system names a file by its path. Use an EPSG code.")
    return horizontal(CRS.from_user_input(text))


def known_crs(text: str | None) -> CRS | None:
    """Return the system that features state; None if it is undefined or cannot be understood."""
    try:
        crs = crs_from(text) if text else None
    except CRSError:
        return None
    if crs is None or crs.name.lower().startswith("undefined"):
        return None
    return LONLAT if crs.equals(LONLAT, ignore_axis_order=True) else crs


def horizontal(crs: CRS) -> CRS | None:
    """Return the map part of a system; None for one that is not tied to the Earth."""
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    return crs if crs.is_geographic or crs.is_projected else None


def settle_crs(stated: CRS | None, given: str | None) -> tuple[CRS | None, list[str]]:
    """Return the file's own system, else the user's, else none; with notes on the choice."""
    fallback = parse_crs(given)
    if stated is not None:
        if fallback is None or fallback.equals(stated, ignore_axis_order=True):
            return stated, []
        return stated, [f"states its own coordinate system, which was used instead of {given}."]
    if fallback is None:
        return None, [PLANAR_NOTE]
    return fallback, [f"states no coordinate system; {given} was used, as asked."]


def lonlat_crs(given: str | None) -> tuple[CRS, list[str]]:
    """Return the system of longitudes and latitudes whose datum is not stated."""
    crs = parse_crs(given)
    if crs is not None and is_lonlat(crs):
        return crs, []
    unused = f", not {given}" if given else ""
    return LONLAT, [f"longitude and latitude were taken as WGS 84{unused}."]


def is_lonlat(crs: CRS | None) -> bool:
    """Return whether x and y are true longitude and latitude; those of a rotated pole are not."""
    return crs is not None and crs.is_geographic and not crs.is_derived


def axis_labels(crs: CRS | None) -> tuple[str, str]:
    """Return the names of the coordinates in a table."""
    return ("lon", "lat") if is_lonlat(crs) else ("x", "y")


def pass_for_degrees(labels: Sequence[str], x: Floats, y: Floats) -> bool:
    """Tell degrees under other names: unlike a plot's metres, they lie away from their origin."""
    x, y = x[np.isfinite(x)], y[np.isfinite(y)]
    if not (x.size and y.size) or any(_PLANAR_NAME.search(label) for label in labels):
        return False
    east, north = np.abs(x).max(), np.abs(y).max()
    is_off_origin = any(abs(a.min() + a.max()) / 2 > 0.75 * np.ptp(a) for a in (x, y))
    fit = east <= 360 and north <= 90 and np.hypot(east, north) > 10 and (y % 1).any()
    return bool(fit and (is_off_origin or x.min() < -90))


def not_degrees(label: str, values: Floats) -> InputError:
    """Return the error for coordinates that cannot be degrees."""
    return UnsettledError(
        f"{label!r} runs from {number(np.nanmin(values))} to {number(np.nanmax(values))}, which is "
        "not degrees. If these are projected coordinates, say which system with --crs "
        "(for example --crs EPSG:32633).",
        "crs",
    )


def drop_unlocated(name: str, values: Floats, geometry: Grid | Places) -> list[str]:
    """Set values that are nowhere on the Earth to NaN, in place, and say how many."""
    if isinstance(geometry, Grid):
        if geometry.crs is None or _on_earth(lattice(geometry, 17)).all():
            return []
        cells = np.nonzero(np.isfinite(values))
        row, column = cells[-2:]
        places = Places(*geometry.position(row.astype(float), column.astype(float)), geometry.crs)
        lost = np.zeros(values.shape, dtype=bool)
        lost[cells] = ~_on_earth(places)
    else:
        places = geometry
        lost = ~_on_earth(places).reshape(values.shape[-2:]) & np.isfinite(values)
    if not lost.any():
        return []
    if is_lonlat(places.crs) and lost.sum() > np.isfinite(values).sum() / 2:
        for label, axis, limit in (("latitude", places.y, 90), ("longitude", places.x, 360)):
            if (np.abs(axis) > limit).any():
                raise not_degrees(label, axis)
    values[lost] = np.nan
    return [f"dropped {counted(int(lost.sum()), 'value')} of {name!r} with no place on the Earth."]


def lattice(grid: Grid, count: int) -> Places:
    """Return `count` by `count` places spread over a grid, its corners among them."""
    row, column = np.meshgrid(*(np.linspace(0, n - 1, count) for n in grid.shape))
    return Places(*grid.position(row.ravel(), column.ravel()), grid.crs)


def _on_earth(places: Places) -> np.ndarray:
    if places.crs is None:
        return np.isfinite(places.x) & np.isfinite(places.y)
    lon, lat = places.to(LONLAT)
    return (np.abs(lon) <= 540) & (np.abs(lat) <= 90.001)


def seam_notes(geometry: Grid | Places) -> list[str]:
    """Note if a grid around the globe has both 0° and 360°, or a row of cells at a pole."""
    if not isinstance(geometry, Grid) or not is_lonlat(geometry.crs) or geometry.is_rotated:
        return []
    (rows, columns), (size, _, _, _, step, top) = geometry.shape, geometry.transform
    repeated = ["its first and last columns"] * ((columns - 0.99) * abs(size) >= 360)
    if any(abs(abs(top + step * row) - 90) < 1e-3 * abs(step) for row in (0.5, rows - 0.5)):
        repeated.append("the cells of a row at a pole")
    return [f"{cells} are at one place, and count as repeated measurements." for cells in repeated]

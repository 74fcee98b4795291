"""HDF files, as NASA's products come, are restated in the CF conventions.

HDF-EOS describes its grids and its fields' dimensions in a text of structural metadata. Plain HDF
describes neither, so that only their sizes tell which dimensions are the same.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from spamtree_engine.data.places import LONLAT
from spamtree_engine.errors import InputError
from spamtree_engine.io.calibration import hdf_attributes
from spamtree_engine.io.cf.variable import Variable
from spamtree_engine.io.safety import limits

_SPHEROIDS: dict[int, dict[str, Any]] = {
    0: {"ellps": "clrk66"},
    8: {"ellps": "GRS80"},
    12: {"datum": "WGS84"},
    19: {"R": 6370997},
    20: {"R": 6371228},
    21: {"R": 6371007.181},
}
# PROJ's name for each projection, and its angles by their place among GCTP's parameters.
_PROJECTIONS = {
    "SNSOID": ("sinu", {"lon_0": 4}),
    "LAMAZ": ("laea", {"lon_0": 4, "lat_0": 5}),
    "PS": ("stere", {"lon_0": 4, "lat_ts": 5}),
    "CEA": ("cea", {"lon_0": 4, "lat_ts": 5}),
    "ALBERS": ("aea", {"lat_1": 2, "lat_2": 3, "lon_0": 4, "lat_0": 5}),
    "LAMCC": ("lcc", {"lat_1": 2, "lat_2": 3, "lon_0": 4, "lat_0": 5}),
}


def sized(shape: Sequence[int], names: Sequence[str | None] = ()) -> dict[str, int]:
    """Return the dimensions' sizes by name. One that has no name is called after its size."""
    sizes: dict[str, int] = {}
    for size, given in zip(shape, [*names, *[None] * len(shape)], strict=False):
        name = given or f"axis_{size}"
        while name in sizes:
            name += "b"
        sizes[name] = int(size)
    return sizes


def calibrated(variable: Variable, product: str = "", *, is_hdf4: bool = False) -> Variable:
    """Return the variable with its scale and offset restated as the CF conventions mean them."""
    stated, notes = hdf_attributes(variable.name, variable.attributes, product, is_hdf4=is_hdf4)
    return replace(variable, attributes=stated, notes=[*variable.notes, *notes])


def described(variables: list[Variable], metadata: str) -> list[Variable]:
    """Return the variables with the metadata's dimensions, and each grid's axes and mapping."""
    pattern = r"\bGROUP=(GRID|SWATH)_\d+(.*?)END_GROUP=\1_"
    for i, (kind, block) in enumerate(re.findall(pattern, metadata, re.DOTALL)):
        entries = {key: value.strip().strip('"') for key, value in re.findall(r"(\w+)=(.*)", block)}
        title = entries.get(f"{kind.title()}Name", "")
        dims = {}
        for name, rest in re.findall(r'FieldName="(.*)"((?:(?!FieldName=)[\s\S])*)', block):
            listed = re.search(r"\bDimList=\((.*)\)", rest)
            dims[name] = re.findall(r'"(.*?)"', listed[1]) if listed else []
        added = _grid_variables(entries, str(i)) if kind == "GRID" else []
        variables = [
            _restated(v, dims[v.name], added) if v.name in dims and _is_in(v, title) else v
            for v in variables
        ] + added
    return variables


def _is_in(variable: Variable, title: str) -> bool:
    return not variable.group or title in variable.group.split("/")


def _restated(variable: Variable, dims: list[str], grid: list[Variable]) -> Variable:
    dims = dims if len(dims) == len(variable.sizes) else list(variable.sizes)
    attributes = variable.attributes
    if grid:
        x, y, mapping = grid
        dims = [{"XDim": x.name, "YDim": y.name}.get(dim, dim) for dim in dims]
        attributes = {**attributes, "grid_mapping": mapping.name, "coordinates": ""}
    sizes = sized(list(variable.sizes.values()), dims)
    if any(sizes.get(axis.name, len(axis.stored)) != len(axis.stored) for axis in grid[:2]):
        raise InputError(f"{variable.name!r} does not fit its grid. Convert the file to GeoTIFF.")
    return replace(variable, sizes=sizes, attributes=attributes)


def _grid_variables(entries: Mapping[str, str], tag: str) -> list[Variable]:
    """Return x, y and the grid mapping."""
    try:
        projection = entries["Projection"].rpartition("GCTP_")[2]
        corners = _numbers(entries["UpperLeftPointMtrs"]) + _numbers(entries["LowerRightMtrs"])
        if projection == "GEO" and max(map(abs, corners)) > 360:
            corners = [_angle(corner) for corner in corners]
        left, top, right, bottom = corners
        columns, rows = int(entries["XDim"]), int(entries["YDim"])
        origin = entries.get("GridOrigin", "UL")[-2:]  # the corner of the first cell
        if origin.startswith("L"):
            top, bottom = sorted((top, bottom))
        if origin.endswith("R"):
            right, left = sorted((left, right))
        crs, dx, dy = _crs(projection, entries), (right - left) / columns, (bottom - top) / rows
    except InputError:
        raise
    except (KeyError, ValueError, IndexError, ArithmeticError, CRSError) as error:
        raise InputError("its grid is not fully described. Convert it to GeoTIFF.") from error
    limits.check(max(rows, columns), limits.AXIS, "rows or columns")
    variables = []
    for axis, degrees, start, step, size in (
        ("x", "longitude", left, dx, columns),
        ("y", "latitude", top, dy, rows),
    ):
        meaning = degrees if projection == "GEO" else f"projection_{axis}_coordinate"
        name, centres = f"{axis}_{tag}", start + step * (np.arange(size) + 0.5)
        about = {"standard_name": meaning}
        variables.append(Variable(name, "", {name: size}, centres.dtype, about, centres))
    mapping = {"crs": crs.srs, "GeoTransform": [left, dx, 0.0, top, 0.0, dy]}
    return [*variables, Variable(f"crs_{tag}", "", {}, np.dtype(int), mapping, None)]


def _crs(projection: str, entries: Mapping[str, str]) -> CRS:
    if projection == "GEO":
        return LONLAT
    given = _numbers(entries.get("ProjParams", "0"))
    code = int(entries.get("SphereCode", 0))
    if projection == "UTM":
        zone = int(entries["ZoneCode"])
        return CRS(proj="utm", zone=abs(zone), south=zone < 0, **_SPHEROIDS[code])
    if projection not in _PROJECTIONS:
        raise InputError(f"its projection, {projection}, cannot be read. Convert it to GeoTIFF.")
    name, places = _PROJECTIONS[projection]
    parameters = {key: _angle(given[place]) for key, place in places.items()}
    if projection == "PS":
        parameters["lat_0"] = 90 * np.sign(parameters["lat_ts"])
    major, minor = given[0], abs(given[1])
    if not major:
        parameters |= _SPHEROIDS[code]
    else:  # the second number is the minor axis, or else the eccentricity squared
        parameters |= {"a": major, "b" if minor > 1 else "es": minor} if minor else {"R": major}
    return CRS(proj=name, x_0=given[6], y_0=given[7], **parameters)


def _numbers(text: str) -> list[float]:
    return [float(n) for n in re.findall(r"-?[\d.]+(?:[eE][+-]?\d+)?", text)]


def _angle(packed: float) -> float:
    """Return degrees from DDDMMMSSS.SS."""
    degrees, rest = divmod(abs(packed), 1e6)
    minutes, seconds = divmod(rest, 1e3)
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if packed < 0 else 1)

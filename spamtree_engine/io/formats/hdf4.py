"""HDF-EOS grids in HDF4, as MODIS land products come."""

import re
import threading
from collections.abc import Mapping
from typing import Any

from pyproj import CRS

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import LONLAT
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.assembly import array_layer
from spamtree_engine.io.packing import scaling, unpack
from spamtree_engine.io.selection import (
    check_size,
    choose_layers,
    describe_axis,
    find_step,
    selection_key,
)
from spamtree_engine.io.wording import listed

_SUBTRACTS = "Slope_and_Offset_Usage"
_LIBRARY = threading.Lock()  # the C library is not thread-safe


def read_layers(source: Source) -> list[Layer]:
    """One layer for each field of each grid."""
    try:
        from pyhdf.SD import SD, HDF4Error
    except ImportError:
        raise InputError(
            "reading HDF4 needs an extra. Install it with: pip install 'spamtree-studio[hdf4]'"
        ) from None
    try:
        with _LIBRARY:
            file = SD(source.path)
            try:
                return _read_fields(file, source)
            finally:
                file.end()
    except HDF4Error as error:
        raise InputError("the HDF4 file is damaged. Download it again.") from error


def _read_fields(file: Any, source: Source) -> list[Layer]:
    parts = sorted(item for item in file.attributes().items() if "StructMetadata" in item[0])
    grids = _grids("".join(text.rstrip("\0") for _, text in parts))
    present = file.datasets()
    grids = {name: grid for name, grid in grids.items() if name in present}
    if not grids:
        raise InputError(
            "it holds no HDF-EOS grid (swaths cannot be read). Convert it to GeoTIFF or NetCDF."
        )
    names = choose_layers(source.layers, list(grids))
    check_size(sum(grids[name].shape[0] * grids[name].shape[1] for name in names))
    others = [name for name in present if name not in grids and not source.layers]
    notes = [f"not layers, because they are on no grid: {listed(others, 4)}."] if others else []
    return [_read_field(file, name, grids[name], source, notes) for name in names]


def _read_field(file: Any, name: str, grid: Grid, source: Source, notes: list[str]) -> Layer:
    field = file.select(name)
    index: list[slice | int] = []
    select, notes = {}, notes.copy()
    dims = {dim.partition(":")[0]: size for dim, size in field.dimensions().items()}
    for dim, size in dims.items():
        if dim in ("YDim", "XDim"):
            index.append(slice(None))
            continue
        labels = [f"#{i}" for i in range(size)]
        key = selection_key(source.select, dim)
        if key is None and size > 1:
            raise InputError(f"{name!r} has an extra axis {dim!r}. {describe_axis(dim, labels)}")
        step = 0
        if key is not None:
            step, select[key] = find_step(key, labels, source.select[key]), source.select[key]
        index.append(step)
        notes.append(f"took {dim} = #{step}.")
    stored = field[tuple(index)]
    if [dim for dim in dims if dim in ("YDim", "XDim")] == ["XDim", "YDim"]:
        stored = stored.T
    if stored.shape != grid.shape:
        raise InputError(f"{name!r} does not fit its grid. Convert the file to GeoTIFF.")
    attributes = field.attributes()
    values, value_notes = unpack(name, stored, attributes, *_calibration(attributes, file))
    units = str(attributes.get("units", ""))
    notes += value_notes
    return array_layer(name, values, grid, units=units, source=source, select=select, notes=notes)


def _calibration(attributes: Mapping[str, Any], file: Any) -> tuple[float, float]:
    """The multiplier and offset, from attributes whose meaning differs between products.

    Reflectances and vegetation indices state a divisor, such as 10000; true multipliers are all
    below 100. Land products add their offset after scaling. Atmosphere products subtract it
    before, and say so in an attribute of the file.
    """
    scale, offset = scaling(attributes)
    if scale >= 100:
        return 1 / scale, -offset / scale
    return scale, -offset * scale if offset and _SUBTRACTS in file.attributes() else offset


def _grids(metadata: str) -> dict[str, Grid]:
    """Each field's grid, from the file's structural metadata."""
    grids: dict[str, Grid] = {}
    for block in re.findall(r"\bGROUP=GRID_\d+(.*?)END_GROUP=GRID_", metadata, re.DOTALL):
        try:
            grid = _grid(dict(re.findall(r"(\w+)=(.*)", block)))
        except (KeyError, ArithmeticError) as error:
            raise InputError("its grid is not fully described. Convert it to GeoTIFF.") from error
        grids |= dict.fromkeys(re.findall(r'DataFieldName="(.*)"', block), grid)
    return grids


def _grid(entries: Mapping[str, str]) -> Grid:
    def numbers(key: str) -> list[float]:
        return [float(n) for n in re.findall(r"-?[\d.]+(?:[eE][+-]?\d+)?", entries[key])]

    corners = numbers("UpperLeftPointMtrs") + numbers("LowerRightMtrs")
    projection = entries["Projection"].strip()
    if projection == "GCTP_GEO":
        crs = LONLAT
        if max(map(abs, corners)) > 360:
            corners = [_unpack_angle(corner) for corner in corners]
    elif projection == "GCTP_SNSOID":
        radius, _, _, _, meridian, _, east, north, *_ = numbers("ProjParams")
        crs = CRS(proj="sinu", R=radius, lon_0=_unpack_angle(meridian), x_0=east, y_0=north)
    else:
        raise InputError(f"its projection, {projection}, cannot be read. Convert it to GeoTIFF.")
    west, top, right, bottom = corners
    rows, columns = int(entries["YDim"]), int(entries["XDim"])
    transform = ((right - west) / columns, 0.0, west, 0.0, (bottom - top) / rows, top)
    return Grid(transform, (rows, columns), crs)


def _unpack_angle(packed: float) -> float:
    """Degrees from DDDMMMSSS.SS."""
    degrees, rest = divmod(abs(packed), 1e6)
    minutes, seconds = divmod(rest, 1e3)
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if packed < 0 else 1)

"""Maps are laid out by the CF conventions, for any store of named arrays."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.steps import Steps
from spamtree_engine.io.cf.mapping import grid_mapping
from spamtree_engine.io.georeference import is_lonlat
from spamtree_engine.io.tiled import BLOCK, Tiled, Window

# Makes an array from its name, the sizes of its dimensions, its type and its attributes.
Create = Callable[[str, Mapping[str, int], np.dtype, dict[str, Any]], Any]

_FLOAT = np.dtype(float)


def fill(maps: Tiled, create: Create) -> dict[str, Any]:
    """Write the coordinates and every map. Returns the attributes of the whole."""
    grid, (east, north) = maps.grid, _axes(maps.grid)
    cells, names, shared = dict(zip("yx", grid.shape, strict=True)), ["x", "y"], {}
    if grid.crs is not None:
        create("spatial_ref", {}, np.dtype("i4"), _mapping(grid))
        names.append("spatial_ref")
        shared["grid_mapping"] = "spatial_ref"
    if grid.is_rotated:
        centres = [create("xc", cells, _FLOAT, east), create("yc", cells, _FLOAT, north)]
        names += ["xc", "yc"]
    else:
        rows, columns = Window.whole(grid)
        x, y = Window(slice(0, 1), columns).centres(grid), Window(rows, slice(0, 1)).centres(grid)
        create("x", {"x": cells["x"]}, _FLOAT, east)[:] = x[0].ravel()
        create("y", {"y": cells["y"]}, _FLOAT, north)[:] = y[1].ravel()
    shared["coordinates"] = " ".join(names[2:])
    if maps.steps:
        times, about = _times(maps.steps)
        create("time", {"time": len(times)}, _FLOAT, about)[:] = times
        names, cells = [*names, "time"], {"time": len(times), **cells}

    arrays = []
    for name, own in maps.layers.items():
        names.append(legal(name, names))
        attributes = {k: v for k, v in {**own, **shared}.items() if k != "_FillValue" and v != ""}
        arrays.append(create(names[-1], cells, maps.dtype, attributes))
    for step, window, tile in maps.indexed():
        for array, values in zip(arrays, tile, strict=True):
            array[(*step, *window)] = values
        if grid.is_rotated:
            for array, values in zip(centres, window.centres(grid), strict=True):
                array[tuple(window)] = values
    return {**maps.about(), "Conventions": "CF-1.8"}


def chunks(sizes: Mapping[str, int]) -> list[int]:
    """Return the shape of the blocks in which a map is compressed, each of one step."""
    return [1 if name == "time" else min(size, BLOCK) for name, size in sizes.items()]


def legal(name: str, taken: Collection[str]) -> str:
    """Return a name that NetCDF allows, and that cannot be a path."""
    name = re.sub(r"^\W|[/\\\x00-\x1f\x7f]", "_", name)
    while name in taken:
        name = f"_{name}"
    return name


def _times(steps: Steps) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the numbers of a time axis, and its attributes."""
    if not steps.unit:
        return steps.times, {"axis": "T", "long_name": "step"}
    seconds = steps.times.astype(np.int64)
    unit, length = ("seconds", 1) if (seconds % 86400).any() else ("days", 86400)
    about = {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}
    return seconds / length, about | {"axis": "T", "standard_name": "time"}


def _mapping(grid: Grid) -> dict[str, Any]:
    assert grid.crs is not None
    a, b, c, d, e, f = grid.transform
    transform = " ".join(repr(float(n)) for n in (c, a, b, f, d, e))
    return grid_mapping(grid.crs) | {"spatial_ref": grid.crs.to_wkt(), "GeoTransform": transform}


def _axes(grid: Grid) -> tuple[dict[str, str], dict[str, str]]:
    axes = {"X": {"axis": "X"}, "Y": {"axis": "Y"}}
    if grid.crs is not None:
        axes |= {axis["axis"]: axis for axis in grid.crs.cs_to_cf()}
        if grid.crs.is_geographic and not is_lonlat(grid.crs):
            axes["X"] |= {"standard_name": "grid_longitude", "units": "degrees"}
            axes["Y"] |= {"standard_name": "grid_latitude", "units": "degrees"}
    return axes["X"], axes["Y"]

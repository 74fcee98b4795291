"""Maps are xarray data sets that know their grid."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from pyproj import CRS

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.places import Places
from spamtree_engine.data.steps import Steps

if TYPE_CHECKING:
    import xarray as xr


def gridded(
    maps: Mapping[str, tuple[Floats, dict[str, str]]],
    grid: Grid,
    dtype: type = np.float32,
    steps: Steps | None = None,
) -> "xr.Dataset":
    """Return named values as maps, with the CRS and transform where rioxarray and CF look."""
    import rioxarray  # noqa: F401  (adds the .rio accessor)
    import xarray as xr
    from affine import Affine

    x, y = grid.centres()
    coords: dict[str, tuple] = {"x": ("x", x[0]), "y": ("y", y[:, 0])}
    if grid.is_rotated:
        coords = {"xc": (("y", "x"), x), "yc": (("y", "x"), y)}
    dims: tuple[str, ...] = ("time", "y", "x") if steps else ("y", "x")
    shape = (len(steps), *grid.shape) if steps else grid.shape
    coords |= {"time": time_coordinate("time", steps.times, steps.unit)} if steps else {}
    variables: dict[str, tuple] = {
        name: (dims, values.reshape(shape).astype(dtype, copy=False), attributes)
        for name, (values, attributes) in maps.items()
    }
    dataset = xr.Dataset(variables, coords).rio.set_spatial_dims("x", "y")
    for name in maps:
        dataset[name].encoding["_FillValue"] = np.nan
    if grid.crs is not None:
        dataset = dataset.rio.write_crs(grid.crs.to_wkt())
        if "grid_mapping_name" not in dataset.spatial_ref.attrs:
            from spamtree_engine.io.cf.mapping import grid_mapping

            dataset.spatial_ref.attrs.update(grid_mapping(grid.crs))
        if not grid.is_rotated:
            dataset = dataset.rio.write_coordinate_system()
    return dataset.rio.write_transform(Affine(*grid.transform))


def time_coordinate(dim: str, times: np.ndarray, unit: str) -> tuple[str, np.ndarray, dict]:
    """Return times as xarray takes them. The attribute `step` says how to write them as text."""
    is_near = (
        times.dtype.kind == "M" and not (abs(times.astype(float))[~np.isnan(times)] > 9e9).any()
    )
    return dim, times.astype("datetime64[ns]") if is_near else times, {"step": unit or "number"}


def cell_centres(grid: Grid) -> Places:
    """Return the centres of a grid's cells, row by row."""
    x, y = grid.centres()
    return Places(x.ravel(), y.ravel(), grid.crs)


def masked(maps: "xr.Dataset", kept: Bools) -> "xr.Dataset":
    """Return maps that are empty but for some cells, given row by row."""
    kept = kept.reshape(maps.sizes["y"], maps.sizes["x"])
    return maps.copy(data={name: np.where(kept, maps[name], np.nan) for name in maps.data_vars})


def map_grid(maps: "xr.Dataset") -> Grid:
    """Return the grid as recorded, to the last digit, in the maps' grid mapping."""
    mapping = next(c.attrs for c in maps.coords.values() if "GeoTransform" in c.attrs)
    c, a, b, f, d, e = map(float, mapping["GeoTransform"].split())
    crs = CRS.from_wkt(mapping["crs_wkt"]) if "crs_wkt" in mapping else None
    return Grid((a, b, c, d, e, f), (maps.sizes["y"], maps.sizes["x"]), crs)

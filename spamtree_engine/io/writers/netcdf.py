"""This module writes compressed NetCDF 4, of maps or of draws."""

import threading
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spamtree_engine.io.formats.netcdf import netCDF4
from spamtree_engine.io.tiled import BLOCK, Tiled
from spamtree_engine.io.writers import cf

if TYPE_CHECKING:
    import xarray as xr

_LIBRARY = threading.RLock()  # the C library is not thread-safe


def write(maps: Tiled, path: Path) -> None:
    with _LIBRARY, netCDF4.Dataset(path, "w") as file:
        for name, size in zip("yx", maps.grid.shape, strict=True):
            file.createDimension(name, size)
        if maps.steps:
            file.createDimension("time", len(maps.steps))
        file.setncatts(cf.fill(maps, partial(_create, file)))


def write_draws(draws: "xr.Dataset", path: Path) -> None:
    """Write ArviZ's layout: a group "posterior" with each variable by chain and draw."""
    with _LIBRARY, netCDF4.Dataset(path, "w") as file:
        group = file.createGroup("posterior")
        for axis in ("chain", "draw"):
            group.createDimension(axis, draws.sizes[axis])
        for name in ("chain", "draw", *draws.data_vars):
            array, legal = draws[name], cf.legal(str(name), group.variables)
            attributes = {key: value for key, value in array.attrs.items() if value != ""}
            _create(group, legal, array.sizes, array.dtype, attributes)[:] = array.to_numpy()


def _create(
    group: netCDF4.Dataset,
    name: str,
    sizes: Mapping[Any, int],
    dtype: np.dtype,
    attributes: dict[str, Any],
) -> netCDF4.Variable:
    options: dict[str, Any] = {"compression": "zlib"} if sizes else {}
    if tuple(sizes)[-2:] == ("y", "x"):
        chunks = cf.chunks(sizes)
        options |= {"complevel": 1} if "time" in sizes else {}  # or it takes longer than predicting
        options |= {"chunksizes": chunks, "fill_value": np.nan, "chunk_cache": 8 * BLOCK**2}
    variable = group.createVariable(name, dtype, tuple(sizes), **options)
    variable.setncatts(attributes)
    return variable

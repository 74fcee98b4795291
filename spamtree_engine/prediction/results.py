"""Predictions as labelled xarray objects."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.places import Places
from spamtree_engine.prediction.mixture import STATISTICS
from spamtree_engine.prediction.predictor import Field

_DESCRIPTIONS = {
    "mean": "mean",
    "sd": "standard deviation",
    "q025": "2.5% quantile",
    "q500": "median",
    "q975": "97.5% quantile",
}


def at_points(fields: Sequence[Field], places: Places) -> xr.Dataset:
    coords = {places.labels[0]: ("point", places.x), places.labels[1]: ("point", places.y)}
    return xr.Dataset(_variables(fields, ("point",), (len(places),)), coords)


def on_grid(fields: Sequence[Field], grid: Grid) -> xr.Dataset:
    """Single precision, with the CRS and transform where rioxarray and CF look for them."""
    import rioxarray  # noqa: F401  (adds the .rio accessor; only maps need it)
    from affine import Affine

    x, y = grid.centres()
    coords: dict[str, tuple] = {"x": ("x", x[0]), "y": ("y", y[:, 0])}
    if grid.is_rotated:
        coords = {"xc": (("y", "x"), x), "yc": (("y", "x"), y)}
    maps = xr.Dataset(_variables(fields, ("y", "x"), grid.shape), coords)
    maps = maps.astype(np.float32).rio.set_spatial_dims("x", "y")
    if grid.crs is not None:
        maps = maps.rio.write_crs(grid.crs.to_wkt())
        if not grid.is_rotated:
            maps = maps.rio.write_coordinate_system()
    return maps.rio.write_transform(Affine(*grid.transform))


def _variables(
    fields: Sequence[Field], dims: tuple[str, ...], shape: tuple[int, ...]
) -> dict[str, tuple]:
    return {
        f"{field.name}_{statistic}": (
            dims,
            values.reshape(shape),
            {"long_name": f"{field.name}, {_DESCRIPTIONS[statistic]}", "units": field.units},
        )
        for field in fields
        for statistic, values in zip(STATISTICS, field.statistics, strict=True)
    }

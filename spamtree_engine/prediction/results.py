"""Predictions as labelled xarray objects."""

from collections.abc import Sequence

import xarray as xr

from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.places import Places
from spamtree_engine.io import gridded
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
    variables = {name: ("point", *entry) for name, entry in _statistics(fields).items()}
    coords = {places.labels[0]: ("point", places.x), places.labels[1]: ("point", places.y)}
    return xr.Dataset(variables, coords)


def on_grid(fields: Sequence[Field], grid: Grid) -> xr.Dataset:
    return gridded(_statistics(fields), grid)


def _statistics(fields: Sequence[Field]) -> dict[str, tuple[Floats, dict[str, str]]]:
    return {
        f"{field.name}_{statistic}": (
            values,
            {"long_name": f"{field.name}, {_DESCRIPTIONS[statistic]}", "units": field.units},
        )
        for field in fields
        for statistic, values in zip(STATISTICS, field.statistics, strict=True)
    }

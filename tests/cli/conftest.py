import contextlib
import io
import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from pyproj import Transformer

from spamtree_app.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))


@pytest.fixture(scope="session")
def spamtree():
    """Runs the command in this process."""

    def spamtree(*args):
        with (
            contextlib.redirect_stdout(io.StringIO()) as out,
            contextlib.redirect_stderr(io.StringIO()) as err,
            pytest.raises(SystemExit) as stop,
        ):
            main([str(arg) for arg in args])
        return Result(stop.value.code, out.getvalue(), err.getvalue())

    return spamtree


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    """One smooth field seen by a cloudy raster in UTM, stations in degrees, and a NetCDF cube."""
    folder = tmp_path_factory.mktemp("inputs")
    random = np.random.default_rng(0)
    to_degrees = Transformer.from_crs(32633, 4326, always_xy=True).transform

    def field(x, y):
        return np.sin((x - 5e5) / 4000) + np.cos((y - 5e6) / 5000)

    x, y = np.meshgrid(500_500 + 1000 * np.arange(20), 4_999_500 - 1000 * np.arange(15))
    lst = 20 + 3 * field(x, y) + random.normal(0, 0.1, x.shape)
    lst[4:7, 5:9] = np.nan
    transform = rasterio.Affine(1000, 0, 500_000, 0, -1000, 5_000_000)
    for name, values in {"lst": lst, "height": random.uniform(0, 500, x.shape)}.items():
        with rasterio.open(
            folder / f"{name}.tif", "w", "GTiff", 20, 15, 1, "EPSG:32633", transform, "float32"
        ) as raster:
            raster.write(values, 1)

    x, y = random.uniform(501_000, 519_000, 40), random.uniform(4_986_000, 4_999_000, 40)
    lon, lat = to_degrees(x, y)
    rain = np.exp(3 - field(x, y) / 2 + random.normal(0, 0.05, 40))
    pd.DataFrame({"station_id": range(40), "lon": lon, "lat": lat, "rain": rain}).to_csv(
        folder / "stations.csv", index=False
    )
    xr.Dataset(
        {"wind": (("time", "lat", "lon"), random.normal([[[0]], [[100]]], size=(2, 5, 6)))},
        {
            "time": pd.date_range("2020-01-01", periods=2),
            "lat": np.linspace(45.02, 45.14, 5),
            "lon": np.linspace(15.02, 15.24, 6),
        },
    ).to_netcdf(folder / "cube.nc")
    return folder

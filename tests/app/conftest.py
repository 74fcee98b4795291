import asyncio

import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine

from spamtree_app.state.studio import Studio


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    """The data folder, beside a home of the test's own."""
    folder = tmp_path / "data"
    folder.mkdir()
    monkeypatch.setenv("SPAMTREE_DATA", str(folder))
    monkeypatch.setenv("SPAMTREE_HOME", str(tmp_path / "home"))
    return folder


@pytest.fixture
def stations(data):
    rng = np.random.default_rng(1)
    lon, lat = rng.uniform(15.05, 15.35, 40), rng.uniform(45.0, 45.15, 40)
    rain = np.exp(np.sin(20 * lon) + 0.1 * rng.normal(size=40))
    path = data / "stations.csv"
    pd.DataFrame({"lon": lon, "lat": lat, "rain": rain}).to_csv(path, index=False)
    return path


@pytest.fixture
def raster(data):
    row, column = np.indices((12, 16))
    heat = np.sin(column / 3) + row / 9 + 0.05 * np.random.default_rng(2).normal(size=row.shape)
    path = data / "heat.tif"
    place = {"crs": "EPSG:32633", "transform": Affine(2000, 0, 500_000, 0, -2000, 5_004_000)}
    with rasterio.open(path, "w", "GTiff", 16, 12, 1, dtype="float64", **place) as file:
        file.write(heat, 1)
    return path


@pytest.fixture
def studio(raster, stations):
    studio = Studio()
    asyncio.run(studio.data.open_files([raster, stations]))
    assert len(studio.inputs.layers()) == 2
    return studio

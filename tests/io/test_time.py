"""Steps in time, and layouts in which each observation or message has its own."""

import zipfile

import numpy as np
import pytest
import rasterio.shutil
from numpy.testing import assert_allclose
from rasterio import Affine

from spamtree_engine.errors import InputError

PLACES = {"lon": ("station", [8.0, 9]), "lat": ("station", [50.0, 51])}
DAYS = {"units": "days since 2021-01-01"}


def test_a_step_stands_for_its_bounds(read, netcdf):
    path = netcdf(
        **PLACES,
        time=("time", [31, 59, 90], DAYS | {"bounds": "edges"}),
        edges=("time two", [[0, 31], [31, 59], [59, 90]]),
        v=("time station", [[1, 1], [2, 2], [3, 3]]),
    )
    for wanted, month in (("2021-02", 2), ("2021-03-31", 3), ("2021-01..2021-02", 1.5)):
        layer = read(path, select={"time": wanted})["v"]
        assert (layer.values[0], layer.warnings) == (month, [])
    assert "time=#0" in read(path, select={"time": "2021-02-01"})["v"].warnings[0]


def test_midnight_does_not_pass_for_its_day(read, netcdf):
    path = netcdf(**PLACES, time=("time", [0, 0.5, 1], DAYS), v=("station time", [[1, 3, 9]] * 2))
    assert "2021-01-01..2021-01-01" in read(path, select={"time": "2021-01-01"})["v"].warnings[0]
    for wanted, value in (("2021-01-01..2021-01-01", 2), ("2021-01-01T00:00", 1)):
        layer = read(path, select={"time": wanted})["v"]
        assert (layer.values[0], layer.warnings) == (value, [])


def test_ragged_profiles_with_unused_elements(read, netcdf):
    path = netcdf(
        **PLACES,
        time=("cast", [0, 0, 1], DAYS),
        owner=("cast", [1, 0, 1], {"instance_dimension": "station"}),
        size=("cast", [2, 1, 2], {"sample_dimension": "obs"}),
        wind=("cast", [7.5, 8.5, 9.5]),
        depth=("obs", [0, 5, 5, 0, 5, np.nan], {"positive": "down"}),
        salt=("obs", [30.5, 31, 32, 33, 34, np.nan]),
    )
    layer = read(f"{path}::salt", select={"time": "2021-01-01", "depth": "5"})["salt"]
    assert_allclose([layer.geometry.x, layer.values], [[9, 8], [31, 32]])
    assert_allclose(read(f"{path}::wind", select={"time": "2021-01-01"})["wind"].values, [7.5, 8.5])


def test_profiles_at_depths_of_their_own(read, netcdf):
    path = netcdf(
        **PLACES,
        z=("station level", [[0, 0.1], [0.1, 7]], {"axis": "Z"}),
        salt=("station level", [[30.5, 31], [32, 33]]),
        flux=("station level", np.eye(2), {"positive": "up", "units": "W m-2"}),
    )
    assert list(read(path)) == ["salt", "flux"]
    assert_allclose(read(path, select={"z": "0.1"})["salt"].values, [31, 32])


@pytest.fixture
def grib(geotiff, tmp_path):
    """Writes messages of humidity, each (values, west, day of June), into one file."""

    def grib(*messages):
        whole = b""
        for values, west, day in messages:
            tiff = geotiff(values, crs="EPSG:4326", transform=Affine(1, 0, west, 0, -1, 50))
            ids, template = f"REF_TIME=2021-06-{day}T00:00:00Z", "1 1 0 0 0 0 0 1 0 1 0 0 255 0 0"
            options = {"IDS": ids, "PDS_PDTN": 0, "PDS_TEMPLATE_ASSEMBLED_VALUES": template}
            rasterio.shutil.copy(tiff, tmp_path / "one.grb", driver="GRIB", **options)
            whole += (tmp_path / "one.grb").read_bytes()
        (tmp_path / "air.grb").write_bytes(whole)
        return tmp_path / "air.grb"

    return grib


def test_each_grib_message_keeps_its_grid(read, grib):
    path = grib((np.full((3, 3), 5.0), 0, 10), (np.full((2, 2), 7.0), 20, 10))
    _, second = read(path).values()
    assert_allclose(second.values, np.full((2, 2), 7))
    assert_allclose(second.observations()[0].x.min(), 20.5)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_grib_messages_are_selected_by_their_valid_time(read, grib):
    path = grib(*((np.full((2, 2), float(day)), 0, day) for day in (12, 10, 11)))
    assert read(path, select={"time": "2021-06-11"})["air"].values[0, 0] == 11
    assert read(f"{path}::combine=sum", select={"date": "2021-06-11.."})["air"].values[0, 0] == 23
    assert read(path, over="time")["air"].values[:, 0, 0].tolist() == [10, 11, 12]
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:  # stored, so GRIB shows
        archive.write(path, path.name)
    assert len(read(path)) == len(read(path.with_suffix(".zip"))) == 3

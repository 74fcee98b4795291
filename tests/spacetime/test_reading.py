"""Dates are read as people keep them, and matched between files or refused."""

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import spamtree_engine as st
from spamtree_engine.data.steps import Steps
from spamtree_engine.io.dating import dates_in_names
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.runs.store import layers as stored

DAYS = ["2020-06-29", "2020-06-30", "2020-07-01"]
STATIONS = pd.DataFrame({"id": [*"abcd"], "lon": [10.0, 11, 10, 11], "lat": [50.0, 50, 51, 51.5]})
VALUES = np.arange(12.0).reshape(3, 4) ** 1.5
LONG = pd.concat(STATIONS.assign(date=day, t=own) for day, own in zip(DAYS, VALUES, strict=True))


def by_step(layer):
    """Return a layer's values by step and station."""
    parts = (layer.at(step) for step in range(len(layer.steps)))
    return np.array([x.values[np.lexsort((x.geometry.x, x.geometry.y))] for x in parts])


def cube(times=DAYS, shape=(4, 5)):
    values = np.arange(len(times) * np.prod(shape), dtype=float).reshape(-1, *shape) ** 0.5
    coords = {"time": pd.to_datetime(times), "lat": 51 - np.arange(shape[0]) / 4}
    coords["lon"] = 10 + np.arange(shape[1]) / 4
    return xr.DataArray(values, coords, name="t")


TABLES = {
    "iso": LONG,
    "day first": LONG.assign(date=pd.to_datetime(LONG["date"]).dt.strftime("%d.%m.%Y")),
    "pieces": LONG.drop(columns="date").assign(
        year=2020, month=np.repeat([6, 6, 7], 4), day=np.repeat([29, 30, 1], 4)
    ),
    "a column of variables": LONG.rename(columns={"t": "value"}).assign(parameter="t"),
    "a column a date": STATIONS.assign(**dict(zip(DAYS, VALUES, strict=True))),
    "R's columns": STATIONS.assign(
        **{f"X{day.replace('-', '.')}": own for day, own in zip(DAYS, VALUES, strict=True)}
    ),
    "named columns": STATIONS.assign(
        **{f"t_{day.replace('-', '')}": own for day, own in zip(DAYS, VALUES, strict=True)}
    ),
}


@pytest.mark.parametrize("form", TABLES)
def test_long_and_wide_tables_give_the_same_series(tmp_path, form):
    TABLES[form].to_csv(tmp_path / "t.csv", index=False)
    [layer] = st.load(tmp_path / "t.csv", over="date")
    assert (layer.name, layer.steps.labels, layer.warnings) == ("t", DAYS, [])
    assert_allclose(by_step(layer), VALUES)


def test_a_selected_month_keeps_all_its_days():
    [layer] = st.load(LONG, over="date", select={"date": "2020-06"})
    assert layer.steps.labels == DAYS[:2]


def test_a_column_for_each_station_is_placed_by_a_list_of_them(tmp_path):
    pd.DataFrame(VALUES, columns=[*"abcd"]).assign(date=DAYS).to_csv(
        tmp_path / "t.csv", index=False
    )
    STATIONS.to_csv(tmp_path / "sites.csv", index=False)
    [layer] = st.load(tmp_path / "t.csv", stations=str(tmp_path / "sites.csv"), over="time")
    assert_allclose(by_step(layer), VALUES)


def test_a_row_for_each_year_with_a_column_for_each_month_gives_months():
    months = pd.date_range("2020-01", periods=12, freq="MS").strftime("%b")
    table = pd.concat(STATIONS.assign(year=y, **dict.fromkeys(months, y / 7)) for y in (2019, 2020))
    [layer] = st.load(table, over="date")
    assert layer.steps.describe() == "24 months, 2019-01 to 2020-12"


@pytest.mark.parametrize(
    ("columns", "over", "described"),
    [
        ({"year": [2001, 2003, 2007]}, "year", "3 dates, 2001 to 2007"),
        ({"year": [2001, 2002, 2003]}, "date", "3 years, 2001 to 2003"),
        ({"visit": [1, 2, 5]}, "visit", "3 steps, 1 to 5"),
        (
            {"date": ["2020-01-15", "2020-02-14", "2020-03-16"]},
            "date",
            "3 months, 2020-01 to 2020-03",
        ),
        (
            {"date": ["2020-01-15"] * 3, "hour": [22, 23, 24]},
            "date",
            "3 hours, 2020-01-15T22:00:00 to 2020-01-16T00:00:00",
        ),
        (
            {"date": ["2020-01-15"] * 3, "time": ["09:30", "10:00", "1:30 PM"]},
            "time",
            "3 dates, 2020-01-15T09:30:00 to 2020-01-15T13:30:00",
        ),
    ],
)
def test_steps_may_be_years_months_hours_or_numbers(columns, over, described):
    table = LONG.drop(columns="date").assign(**{k: np.repeat(v, 4) for k, v in columns.items()})
    [layer] = st.load(table, over=over, layers=["t"])
    assert layer.steps.describe() == described


def test_a_span_limits_the_steps_and_does_not_average_them(tmp_path):
    cube().to_netcdf(tmp_path / "t.nc")
    for source in (LONG, tmp_path / "t.nc"):
        [layer] = st.load(source, over="date", select={"time": "2020-06-30.."})
        assert layer.steps.labels == DAYS[1:]


def test_a_longer_step_joins_values_and_leaves_out_an_incomplete_sum():
    [mean] = st.load(LONG, over="date", step="month")
    assert_allclose(by_step(mean), [VALUES[:2].mean(axis=0), VALUES[2]])
    [total] = st.load(LONG[1:], over="date", step="month", combine="sum")
    assert_allclose(by_step(total)[0], [np.nan, *VALUES[:2].sum(axis=0)[1:]])
    assert "lack some of their shorter steps" in total.warnings[0]
    [runs] = st.load(
        cube(["2020-12-25", "2020-12-26", "2020-12-31", "2021-01-01"]), over="time", step="8d"
    )
    assert runs.steps.labels == ["2020-12-18", "2020-12-26", "2021-01-01"]


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_stack_keeps_its_empty_steps_is_put_in_order_and_can_be_cropped_and_masked(
    tmp_path, suffix
):
    data, path = cube(), tmp_path / f"t.{suffix}"
    data[1] = np.nan
    flags = xr.zeros_like(data).copy(data=np.eye(3, 5)[:, None].repeat(4, axis=1))
    both = xr.Dataset({"t": data, "qc": flags}).isel(time=[2, 0, 1])
    both.to_netcdf(path) if suffix == "nc" else both.to_zarr(path, consolidated=False)
    [layer] = st.load(path, layers=["t"], over="time", crop=[9, 50.4, 10.6, 52], mask="qc = 0")
    assert layer.steps.labels == DAYS
    assert_allclose(layer.values, data.where(flags == 0)[:, :3, :3])
    stored.write(tmp_path / "layers.npz", [layer], [])
    assert_array_equal(stored.read(tmp_path / "layers.npz")[0][0].times, layer.times)


def test_the_mean_of_a_span_is_not_shown_where_it_would_be_of_a_part():
    [layer] = st.load(LONG[1:], over="date")
    assert_allclose(np.sort(layer.during(layer.steps).observations()[1]), VALUES.mean(axis=0)[1:])


def test_stations_in_an_array_are_points_with_times():
    coords = {"time": pd.to_datetime(DAYS), **{x: ("station", STATIONS[x]) for x in ("lon", "lat")}}
    [layer] = st.load(xr.DataArray(VALUES, coords, ("time", "station"), "t"), over="date")
    assert_allclose(by_step(layer), VALUES)


def test_a_folder_of_scenes_and_a_file_of_dated_bands_are_stacks(tmp_path):
    data, folder = cube().rename(lon="x", lat="y").rio.write_crs(4326), tmp_path / "lst"
    data[1], _ = np.nan, folder.mkdir()
    for day, scene in zip((181, 182, 183), data, strict=True):
        scene.rio.to_raster(folder / f"MOD11A1.A2020{day}.h18v04.061.2021012345678.tif")
    data.assign_attrs(long_name=tuple(DAYS)).rio.to_raster(tmp_path / "lst.tif")
    for source in (folder, folder / "*.tif", tmp_path / "lst.tif"):
        [layer] = st.load(source, over="date")
        assert (layer.name, layer.steps.labels) == ("lst", DAYS)
        assert_allclose(layer.values, data)
        assert_allclose(st.load(layer.source)[0].values, data)


@pytest.mark.parametrize(
    ("names", "dates"),
    [
        (["a_2020-07-01", "a_2020-07-02"], ["2020-07-01", "2020-07-02"]),
        (
            ["S2A_20200701T103031", "S2B_20200706T102559"],
            ["2020-07-01T10:30:00", "2020-07-06T10:25:00"],
        ),
        (["chirps.2020.07", "chirps.2020.08"], ["2020-07", "2020-08"]),
        (["doy2020001", "doy2020009"], ["2020-01-01", "2020-01-09"]),
        (["npp_2019", "npp_2020"], ["2019", "2020"]),
        (["n45_e006", "n45_e007"], None),
    ],
)
def test_dates_are_found_in_names(names, dates):
    found = dates_in_names(names)
    assert (found and [date for date, _ in found]) == dates


def test_a_tables_missing_day_is_a_step_but_uneven_steps_stay_as_they_are():
    days = np.datetime64("2020-01-01", "s") + np.timedelta64(1, "D") * np.array([0, 1, 2, 4, 30])
    assert len(Steps.of(days[:4]).completed()) == 5
    assert len(Steps.of(days).completed()) == 5


def test_a_covariate_of_longer_steps_holds_until_its_next_and_a_fixed_column_always():
    months = cube(["2020-06-01", "2020-07-01"], (9, 9)).rename("green")
    table = LONG.assign(height=np.tile([1.0, 5, 2, 9], 3))
    outcome, height = st.load(table, over="date")
    dataset = Dataset.build(
        [outcome], [height, *st.load(months, over="time")], st.Model(trend=False)
    )
    times = np.array([*DAYS, "2020-08-01"], "datetime64[s]")
    at = dataset.locate(outcome.places(np.array([0])).at_each(times))
    assert_allclose(at.values["green"], [*months[[0, 0, 1], 4, 0], np.nan])
    assert_allclose(at.values["height"], 1)


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        ([LONG, cube(["2020-06-01", "2020-07-01"]).rename("m")], "as with --step month"),
        ([LONG, cube().isel(time=0, drop=True).rename("m")], "'m' has no dates"),
        ([LONG.assign(height=np.tile([1.0, 5, 2, 9], 3))], "'height' is the same on every date"),
        ([LONG.assign(date="2020-06-29")], "only 1 day|same on every date"),
        (
            [LONG.assign(date=pd.date_range("2020-01-01 10:05", periods=12, freq="77min"))],
            "--step day",
        ),
        ([LONG.assign(date=np.repeat(["spring", "summer", "fall"], 4))], "no order"),
        ([LONG.drop(columns="date")], "no axis 'date' to fit over"),
    ],
)
def test_what_cannot_be_matched_is_refused_with_the_choice(outcomes, message):
    with pytest.raises(st.InputError, match=message):
        st.FittedModel.fit(outcomes, over="date")

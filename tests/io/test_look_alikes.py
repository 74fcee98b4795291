"""Columns and values that resemble another kind are told apart, or get a warning."""

import numpy as np
import pytest


def table(header, *rows, separator=","):
    """Each row at three places; {i} counts them."""
    lines = [f"{8.5 + i},{50.5 + i % 2},{row.format(i=i)}" for row in rows for i in range(3)]
    return "\n".join([header, *lines]).replace(",", separator)


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("compound,concentration", "Zn,{i}.5", ["concentration"]),
        ("element,conc", "Zn,{i}.5", ["conc"]),
        ("parameter,value,unit", "NO2,{i}.5,ppb", ["NO2"]),
        ("property,value", "farm {i},{i}.5", ["value"]),
        ("value,unit", "{i}.5,plot {i}", ["value"]),
        ("HR,num birds,cod catch", "6{i},{i},1{i}", ["HR", "num birds", "cod catch"]),
        ("year,mm", "2020,4{i}", ["mm"]),
    ],
)
def test_measurements_keep_their_names(read, csv, header, row, names):
    assert list(read(csv(table(f"lon,lat,{header}", row)))) == names


def test_the_only_measurement_is_split_by_parameter_or_unit(read, csv):
    header = "lon,lat,Schadstoff,Tagesmittel,Höhe"
    layers = read(csv(table(header, "NO2,1.{i},30{i}", "O3,5.{i},30{i}")))
    means = {name: layer.values.mean() for name, layer in layers.items()}
    assert means == pytest.approx({"NO2": 1.1, "O3": 5.1, "Höhe": 301})
    assert list(read(csv(table("lon,lat,pollutant,alt", "NO2,30{i}", "O3,30{i}")))) == ["alt"]
    layers = read(csv(table("lon,lat,nitrate,unit", "1.{i},mg/l", "90{i},µg/l")))
    assert list(layers) == ["nitrate (mg/l)", "nitrate (µg/l)"]


@pytest.mark.parametrize("columns", ["min,max", "lat2,lon2"])
def test_whole_degrees_do_not_take_any_column_for_minutes(read, csv, columns):
    places = read(csv(f"lat,lon,{columns},v\n50,8,12,20,1.5\n51,9,13,21,2.5"))["v"].geometry
    assert (places.x.tolist(), places.y.tolist()) == ([8, 9], [50, 51])


@pytest.mark.parametrize("lead", ["# Columns: ", "% ", "#"])
def test_a_header_among_comments(read, csv, lead):
    layers = read(csv(table(f"# By the office\n{lead}lon,lat,t", "1.{i}", separator=" ")))
    assert layers["t"].values.tolist() == [1, 1.1, 1.2]


@pytest.mark.parametrize(("below", "units"), [("#deg deg m/s", "m/s"), ("# not yet checked", "")])
def test_units_among_comments(read, csv, below, units):
    assert read(csv(table(f"#lon,lat,t\n{below}", "1.{i}", separator=" ")))["t"].units == units


@pytest.mark.parametrize(
    "form", ["2021年{}月2日", "2021-0{}-02 06:00 CET", "2021-0{}-02T06", "20210{}", "2 {} 2021"]
)
def test_dates_under_any_name(read, csv, form):
    first, second = ("févr.", "mrt") if form.endswith("2021") else (2, 3)
    text = table("lon,lat,pvm,t", f"{form.format(first)},1.5", f"{form.format(second)},2.5")
    assert read(csv(text), select={"date": "2021-03"})["t"].values.tolist() == [2.5] * 3


def test_hours_and_unknown_dates_are_not_pooled_silently(read, csv):
    path = csv(table("lon,lat,Datum,Zeit,t", "2021-03-02,06:00,1.5", "2021-03-02,12:00,2.5"))
    assert "'Zeit'" in read(path)["t"].warnings[0]
    total = read(f"{path}::combine=sum", select={"date": "2021-03-02..2021-03-02"})
    assert total["t"].values.tolist() == [4] * 3
    text = table("lon,lat,when,t", *(f"week {week},1.5" for week in range(52)))
    assert "'when'" in read(csv(text))["t"].warnings[0]


def test_zones_under_other_names(read, csv):
    text = "x,y,{},t\n500000,6600000,32V,1.5\n500000,6610000,33V,2.5"
    layer = read(csv(text.format("UTM-sone")), crs="EPSG:25832")["t"]
    assert layer.geometry.x == pytest.approx([9, 15])
    assert "utm_zone" in read(csv(text.format("kaista")), crs="EPSG:25832")["t"].warnings[0]


@pytest.mark.parametrize(("last", "is_code"), [(99.0, True), (-9, True), (98, False)])
def test_a_lone_code_gets_a_warning(read, csv, last, is_code):
    layer = read(csv(table("lon,lat,wind", "5.{i}", "7.{i}") + f"\n7,50,{last}"))["wind"]
    assert (layer.count, f"missing={last:g}" in "".join(layer.warnings)) == (7, is_code)


@pytest.mark.parametrize(("start", "wraps"), [(100, True), (-25, False)])
def test_signed_bytes_that_wrap_round_get_a_warning(read, netcdf, start, wraps):
    stored = (start + 10 * np.arange(6)).astype("i1").reshape(2, 3)
    path = netcdf(lat=("lat", [50.0, 51]), lon=("lon", [8.0, 9, 10]), v=("lat lon", stored))
    assert ("_Unsigned" in "".join(read(path)["v"].warnings)) == wraps


def test_a_station_with_scalar_coordinates(read, netcdf):
    time = ("time", [0, 1], {"units": "days since 2020-07-01"})
    path = netcdf(lon=("", 8.5), lat=("", 50.5), time=time, t=("time", [1.5, 2.5]))
    for source in (path, f"{path}::coordinates=lon,lat"):
        places, values = read(source, select={"time": "2020-07-02"})["t"].observations()
        assert (*places.x, *places.y, *values) == (8.5, 50.5, 2.5)


def test_casts_that_count_each_variable_apart(read, netcdf):
    path = netcdf(
        lon=("cast", [8.0, 9, 10]),
        lat=("cast", [50.0, 51, 52]),
        t_size=("cast", [2, 0, 2], {"sample_dimension": "t_obs"}),
        z_size=("cast", [2, 1, 2], {"sample_dimension": "z_obs"}),
        z=("z_obs", [0.0, 10, 10, 10, 20], {"positive": "down"}),
        t=("t_obs", [1.0, 2, 3, 4]),
    )
    places, values = read(path, select={"z": "10"})["t"].observations()
    assert (places.x.tolist(), values.tolist()) == ([8, 10], [2, 3])


def test_a_stamp_at_the_end_of_a_step_still_selects_it(read, netcdf):
    def step(unit, wanted):
        path = netcdf(
            lon=("station", [8.0, 9]),
            lat=("station", [50.0, 51]),
            time=("time", [1, 2], {"units": f"{unit} since 2020-07-01", "bounds": "edges"}),
            edges=("time two", [[0, 1], [1, 2]]),
            rain=("time station", [[1.0, 1], [2, 2]]),
        )
        layer = read(path, select={"time": wanted})["rain"]
        return layer.values[0], bool(layer.warnings)

    assert step("hours", "2020-07-01T01:00") == (1, False)
    assert step("hours", "2020-07-01T01:30") == (2, False)
    assert step("days", "2020-07-03") == (2, True)

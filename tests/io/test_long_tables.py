"""Dates, long tables, and coordinates that are in another file."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from spamtree_engine.errors import InputError
from spamtree_engine.io import read_layers
from spamtree_engine.io.problems import UnsettledError

LONG = """station,lon,lat,height,date,variable,value,unit
007,8,50,100,2020-06-30,tmax,10,°C
007,8,50,100,2020-07-01,tmax,20,°C
007,8,50,100,2020-07-02,tmax,30,°C
007,8,50,100,2020-07-01,rain,1.5,mm
012,9,51,300,2020-07-01,tmax,22,°C
012,9,51,300,2020-07-02,tmax,-9999,°C
012,9,51,300,2020-07-02,rain,T,mm
"""
STATIONS = "id,name,lat,lon,height\n012,Ulm,51,9,300\n007,Bonn,50,8,100\n099,Hof,52,11,500\n"


def found(layer):
    places, values = layer.observations()
    return dict(zip(places.x.tolist(), values.tolist(), strict=True))


def test_a_long_table_asks_for_a_date(read, csv):
    with pytest.raises(UnsettledError, match=r"3 steps along 'date'.*--select") as error:
        read(csv(LONG))
    assert error.value.choices == ["2020-06-30", "2020-07-01", "2020-07-02"]


@pytest.mark.parametrize("axis", ["date", "time"])
def test_a_long_table_on_one_date(read, csv, axis):
    layers = read(csv(LONG), select={axis: "2020-07-01"})
    expected = {"tmax": {8: 20, 9: 22}, "rain": {8: 1.5}, "height": {8: 100, 9: 300}}
    assert {name: found(layer) for name, layer in layers.items()} == expected
    assert [layer.units for layer in layers.values()] == ["°C", "mm", ""]
    for layer in layers.values():
        assert_array_equal(read_layers(layer.source)[0].values, layer.values)


@pytest.mark.parametrize(
    ("span", "mean"), [("2020-07..2020-07", 25), ("..2020-07-01", 15), ("..", 20), ("#1..#2", 25)]
)
def test_a_period_is_averaged_without_its_gaps(read, csv, span, mean):
    layer = read(csv(LONG), select={"date": span})["tmax"]
    assert found(layer) == {8: mean, 9: 22}
    assert "the mean of 1 to" in layer.notes[-1]


def test_the_column_of_values_can_still_be_taken_as_it_is(read, csv):
    select = {"date": "2020-07-01", "variable": "tmax"}
    assert found(read(csv(LONG), select=select)["value"]) == {8: 20, 9: 22}


def test_a_variable_in_two_units_is_two_layers(read, csv):
    layers = read(csv(LONG.replace("22,°C", "295,K")), select={"date": "2020-07-01"})
    assert (found(layers["tmax (°C)"]), found(layers["tmax (K)"])) == ({8: 20}, {9: 295})
    layers = read(csv("lon,lat,result,unit\n8,50,1.5,mg/l\n9,50,900,ug/l"))
    assert [layer.units for layer in layers.values()] == ["mg/l", "ug/l"]


def test_a_name_is_the_variables_only_if_places_have_several(read, csv):
    text = "lon,lat,name,value\n8,50,a,1\n8,50,b,2\n9,50,a,3\n9,50,b,4\n"
    assert list(read(csv(text))) == ["a", "b"]
    assert list(read(csv("lon,lat,name,value\n8,50,Ulm,1\n9,50,Hof,3\n"))) == ["value"]
    assert list(read(csv("lon,lat,var,value\n8,50,0.5,1\n9,50,0.25,3\n"))) == ["var", "value"]


@pytest.mark.parametrize(
    "dates",
    [
        ("2020/7/1", "2020/7/13"),
        ("20200701", "20200713"),
        ("44013", "44025.5"),
        ("01.07.2020", "13.07.2020"),
        ("1/7/2020", "13/7/2020"),
        ("7/1/20", "7/13/20"),
        ("01-Jul-20", "13-Jul-20"),
        ('"July 1, 2020"', '"July 13, 2020"'),
        ("2020-07-01 06:00", "2020-07-13T06:00:00Z"),
        ("7/1/2020 12:00 AM", "7/13/2020 1:00 PM"),
    ],
)
def test_dates_however_written(read, csv, dates):
    path = csv("date,lon,lat,v\n{},8,50,1\n{},8,50,2\n".format(*dates))
    assert found(read(path, select={"date": "2020-07-01"})["v"]) == {8: 1}
    assert found(read(path, select={"date": "2020-07-02..2020-07-13"})["v"]) == {8: 2}


def test_a_date_in_pieces(read, csv):
    path = csv("Year,Month,Day,lon,lat,v\n2020,7,1,8,50,1\n2020,7,2,8,50,2\n2020,10,1,8,50,6\n")
    assert found(read(path, select={"date": "2020-07-02"})["v"]) == {8: 2}
    assert found(read(path, select={"month": "7..9"})["v"]) == {8: 1.5}


def test_day_and_month_are_never_guessed(read, csv):
    path = csv("date,lon,lat,v\n01/02/2024,8,50,1\n02/01/2024,8,50,2\n")
    select = {"date": "2024-02-01"}
    with pytest.raises(UnsettledError, match="'01/02/2024' in 'date' may begin with the day"):
        read(path, select=select)
    assert found(read(f"{path}::date_order=dmy", select=select)["v"]) == {8: 1}
    assert found(read(f"{path}::date_order=mdy", select=select)["v"]) == {8: 2}
    assert found(read(path, select={"date": "02/01/2024"})["v"]) == {8: 2}


@pytest.mark.parametrize(
    "text",
    [
        "station_id,rain\n007,1.5\n012,2.5\n013,9\n",
        "Rain in July\n\nStation;rain\n7;1,5\n12;2,5\n13;9\n",
        "name\train\nBONN\t1.5\nUlm\t2.5\nBern\t9\n",
        "site,date,element,value\n7,2020-07-01,rain,1.5\n12,2020-07-01,rain,2.5\n"
        "13,2020-07-01,rain,9\n",
        "date,007,012,013\n2020-07-01,1.5,2.5,9\n",
    ],
    ids=["by identifier", "zeros lost", "by name", "long", "a column a station"],
)
def test_coordinates_from_another_file(read, csv, text):
    layers = read(f"{csv(text, 'rain.csv')}::stations={csv(STATIONS)}")
    assert list(layers) == ["rain", "height"]
    assert (found(layers["rain"]), found(layers["height"])) == ({8: 1.5, 9: 2.5}, {8: 100, 9: 300})
    assert any("stations.csv lacks 1 station" in note for note in layers["rain"].notes)


def test_a_join_is_never_guessed(read, csv):
    values = csv("site_id,plot_id,rain\n7,12,1.5\n12,7,2.5\n", "rain.csv")
    with pytest.raises(UnsettledError, match="unclear which of its columns"):
        read(f"{values}::stations={csv(STATIONS)}")
    layer = read(f"{values}::stations={csv(STATIONS)}::join=plot_id,id")["rain"]
    assert found(layer) == {9: 1.5, 8: 2.5}
    with pytest.raises(InputError, match="gives the station '007' two places"):
        read(f"{values}::stations={csv(STATIONS + '007,Bonn,49,8,90')}::join=plot_id,id")


def test_ragged_station_files(read, netcdf):
    stations = {"lon": ("station", [8.0, 9]), "lat": ("station", [50.0, 51])}
    days = {"units": "days since 2020-07-01"}
    observed = {"time": ("obs", [0, 1, 1], days), "t": ("obs", [1.0, 2, 5], {"units": "K"})}
    for layout in (
        {**stations, **observed, "n": ("station", [2, 1], {"sample_dimension": "obs"})},
        {**stations, **observed, "i": ("obs", [0, 0, 1], {"instance_dimension": "station"})},
        {**observed, "lon": ("obs", [8.0, 8, 9]), "lat": ("obs", [50.0, 50, 51])},
        {
            **stations,
            "time": ("station obs", [[0, 1], [1, -1]], days | {"_FillValue": -1}),
            "t": ("station obs", [[1, 2], [5, np.nan]], {"units": "K"}),
        },
    ):
        (layer,) = read(netcdf(**layout), select={"time": "2020-07-02"}).values()
        assert (found(layer), layer.units, layer.crs.to_epsg()) == ({8: 2, 9: 5}, "K", 4326)
        assert found(read(netcdf(**layout), select={"time": ".."})["t"]) == {8: 1.5, 9: 5}

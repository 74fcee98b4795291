"""The settings of a source that change its values, and how they are typed."""

import numpy as np
import pytest

import spamtree_engine as st
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError

DAYS = "lon,lat,date,rain\n" + "".join(
    f"{lon},50,2020-07-0{day},{rain}\n"
    for lon, series in ((8, (1, 2, 6)), (9, (4, "", 5)), (10, (0, 3, 0)))
    for day, rain in enumerate(series, start=1)
)


def test_scale_offset_and_units_replace_the_files_own(read, geotiff, csv):
    path = geotiff(np.int16([[100, 200], [300, -9999]]), scales=[0.5], offsets=[7], units=["K"])
    (layer,) = read(f"{path}::scale=0,1::offset=-1::units=degC").values()
    np.testing.assert_allclose(layer.values, [[9, 19], [29, np.nan]])
    assert layer.units == "degC"
    assert st.load(f"{path}::offset=0")[0].values[0, 0] == 50
    table = csv("lon,lat,t\n8,50,181\n9,50,-9999\n9,51,204\n")
    np.testing.assert_allclose(read(f"{table}::scale=0.1")["t"].values, [18.1, np.nan, 20.4])
    assert read(f"{table}::units=rain=mm, t=°C")["t"].units == "°C"
    with pytest.raises(InputError, match="cannot be 0"):
        Source.parse("a.tif::scale=0")


@pytest.mark.parametrize(
    ("how", "expected"),
    [("mean", [3, 4.5, 1]), ("sum", [9, np.nan, 3]), ("min", [1, 4, 0]), ("max", [6, 5, 3])],
)
def test_a_span_is_combined_alike_in_tables_and_arrays(read, csv, netcdf, how, expected):
    arrays = netcdf(
        lon=("station", [8.0, 9, 10]),
        lat=("station", [50.0, 50, 50]),
        time=("time", [0, 1, 2], {"units": "days since 2020-07-01"}),
        rain=("station time", [[1, 2, 6], [4, np.nan, 5], [0, 3, 0]]),
    )
    for path in (csv(DAYS), arrays):
        layer = read(f"{path}::select=date=..::combine={how}")["rain"]
        np.testing.assert_allclose(layer.values, expected)
        assert bool(layer.warnings) == (how == "sum")


def test_mixed_dates_are_the_first_note_and_a_warning(read, csv):
    layer = read(csv(DAYS))["rain"]
    assert layer.notes[0] == f"Warning: {layer.warnings[0]}"
    assert "mix 3 values of 'date'" in layer.notes[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-1,0", [-1, 0]),
        ("-1, 0", [-1, 0]),
        ("-9999,-999", [-9999, -999]),
        ("-88,8; -99,9", [-88.8, -99.9]),
        ("-88,8 -99,9", [-88.8, -99.9]),
        ("-99,00", [-99]),
    ],
)
def test_lists_of_numbers(text, expected):
    assert Source.value_of("missing", text) == expected


def test_a_code_with_a_decimal_comma_is_not_taken_for_two(read, csv):
    assert Source.value_of("missing", "-88,8", decimal_comma=True) == [-88.8]
    path = csv("lon;lat;t\n8;50;8\n9;50;-88,8\n9;51;-2,5\n")
    with pytest.raises(InputError, match=r"FILE::missing=-88\.8"):
        read(f"{path}::missing=-88,8")
    np.testing.assert_equal(read(f"{path}::missing=-88.8")["t"].values, [8, np.nan, -2.5])


@pytest.mark.parametrize("rest", ["::scal=2", "::rain::scal=2", "::scal=2::rain::thin=2"])
def test_an_unknown_setting_is_named(read, csv, rest):
    with pytest.raises(InputError, match=r"no setting 'scal'\. Did you mean 'scale'"):
        read(f"{csv(DAYS)}{rest}")


def test_a_column_is_found_without_its_units(read, csv):
    assert list(read(f"{csv('x,y,Cd (mg/kg),Zn' + chr(10) + '1,2,3,4')}::Cd")) == ["Cd (mg/kg)"]

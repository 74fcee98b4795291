import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS, Transformer

from spamtree_engine.data.grid import Grid
from spamtree_engine.errors import InputError

VALUES = np.arange(6.0).reshape(2, 3)
DEGREES = {"lat": ("lat", [50.0, 51]), "lon": ("lon", [8.0, 9, 10])}
UTM = {k: v for k, v in CRS(32633).to_cf().items() if k != "crs_wkt"}


@pytest.mark.parametrize("field", [("lat lon", VALUES), ("lon lat", VALUES.T)])
def test_a_grid_in_either_order(read, netcdf, field):
    bounds = ("lat nv", [[49.5, 50.5], [50.5, 51.5]])
    layers = read(netcdf(**DEGREES, lat_bnds=bounds, t=(*field, {"units": "K"})))
    assert list(layers) == ["t"]
    assert layers["t"].geometry == Grid((1, 0, 7.5, 0, 1, 49.5), (2, 3), CRS(4326))
    assert layers["t"].units == "K"
    assert_array_equal(layers["t"].values, VALUES)


def test_packing_fills_and_valid_range(read, netcdf):
    stored = np.array([[40000, 65535, 7], [100, 5, 60000]], dtype=np.uint16).astype(np.int16)
    attributes = {
        "_Unsigned": "true",
        "_FillValue": -1,
        "missing_value": np.int16(7),
        "valid_range": np.array([6, 50000], dtype=np.uint16).astype(np.int16),
        "scale_factor": np.float32(0.01),
        "add_offset": 200.0,
    }
    layer = read(netcdf(**DEGREES, t=("lat lon", stored, attributes)))["t"]
    assert_array_equal(layer.values, [[600, np.nan, np.nan], [201, np.nan, np.nan]])
    assert "2 values of 't' outside its valid range" in layer.notes[-1]


def test_a_valid_range_in_unpacked_units(read, netcdf):
    attributes = {"scale_factor": 10.0, "valid_range": [10.0, 40.0]}
    layer = read(netcdf(**DEGREES, t=("lat lon", VALUES.astype(np.int16), attributes)))["t"]
    assert_array_equal(layer.observations()[1], [10, 20, 30, 40])


@pytest.fixture
def cube(netcdf):
    return netcdf(
        **DEGREES,
        day=("day", [0, 30, 30.5], {"units": "days since 2020-01-01", "calendar": "360_day"}),
        level=("level", np.float32([0.1, 850])),
        t=("day level lat lon", np.arange(6.0).reshape(3, 2, 1, 1) + 0 * VALUES),
    )


@pytest.mark.parametrize(
    ("select", "value"),
    [
        ({"day": "#1", "level": "#-1"}, 3),
        ({"time": "2020-01", "level": "850.0"}, 1),
        ({"Day": "2020-02-01", "level": "0.1"}, 2),
        ({"day": "2020-02-01 12:00", "level": 850}, 5),
    ],
)
def test_selection_by_label_or_position(read, cube, select, value):
    layer = read(cube, select=select | {"depth": "3"})["t"]
    assert (layer.values == value).all()
    assert layer.source.select == select
    assert "no axis 'depth'" in layer.notes[-1]


@pytest.mark.parametrize(
    ("select", "message"),
    [
        ({}, "3 steps along 'day'.*--select 'day=2020-01-01T00:00:00'"),
        ({"day": "#3"}, "no step '#3'"),
        ({"day": "2020-02"}, "matches 2 steps"),
        ({"day": "2020-0"}, "no step"),
        ({"day": "#0", "level": "1"}, "'level' has no step '1'.*'0.1', '850'"),
    ],
)
def test_selection_is_never_guessed(read, cube, select, message):
    with pytest.raises(InputError, match=message):
        read(cube, select=select)


def test_a_projection_in_kilometres(read, netcdf):
    path = netcdf(
        x=("x", [500.0, 501, 502], {"units": "km"}),
        y=("y", [5001.0, 5000], {"units": "km"}),
        utm=("", 0, UTM | {"false_easting": 500.0}),
        t=("y x", VALUES, {"grid_mapping": "utm"}),
    )
    lon, lat = read(path)["t"].observations()[0].lonlat()
    assert_allclose((lon[3], lat[3]), (15, 45.1535), atol=1e-4)


@pytest.mark.parametrize("false_easting", [500_000.0, 0.0])
def test_degrees_overrule_only_a_wrong_projection(read, netcdf, false_easting):
    x, y = 5e5 + 1e3 * np.arange(3), 5e6 + 1e3 * np.arange(2)
    lon, lat = Transformer.from_crs(32633, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    path = netcdf(
        x=("x", x),
        y=("y", y),
        lon=("y x", lon),
        lat=("y x", lat),
        utm=("", 0, UTM | {"false_easting": false_easting}),
        t=("y x", VALUES, {"grid_mapping": "utm"}),
    )
    layer = read(path)["t"]
    assert isinstance(layer.geometry, Grid) == bool(false_easting)
    assert_allclose(layer.observations()[0].lonlat(), (lon.ravel(), lat.ravel()))


def test_a_rotated_pole(read, netcdf):
    axes = {"rlon": ("rlon", [0.0, 1, 2]), "rlat": ("rlat", [0.0, 1]), "t": ("rlat rlon", VALUES)}
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40.0,
        "grid_north_pole_longitude": -170.0,
    }
    lon, lat = read(netcdf(**axes, pole=("", 0, pole)))["t"].observations()[0].lonlat()
    assert_allclose((lon[0], lat[0]), (10, 50))
    with pytest.raises(InputError, match="does not describe"):
        read(netcdf(**axes))


def test_uneven_axes_and_the_date_line(read, netcdf):
    field = {"lat": DEGREES["lat"], "t": ("lat lon", VALUES)}
    uneven = read(netcdf(lon=("lon", [8.0, 9, 12]), **field))["t"]
    assert_array_equal(uneven.observations()[0].x, [8, 9, 12] * 2)
    across = read(netcdf(lon=("lon", [178.5, 179.5, -179.5]), **field))["t"]
    assert isinstance(across.geometry, Grid)
    assert_array_equal(across.observations()[0].lonlat()[0], [178.5, 179.5, -179.5] * 2)


def test_a_curvilinear_grid_with_coordinates_for_every_time(read, netcdf):
    lon = np.where(VALUES == 4, -999, VALUES**2)
    path = netcdf(
        XLONG=("Time j i", [lon], {"_FillValue": -999.0}),
        XLAT=("Time j i", [VALUES + 40]),
        t=("Time j i", [VALUES]),
    )
    layer = read(path)["t"]
    places, values = layer.observations()
    assert (layer.kind, layer.count) == ("raster", 5)
    assert_array_equal([places.x, places.y], [values**2, values + 40])


def test_stations(read, netcdf):
    path = netcdf(
        station=("station", [7, 8]),
        name=("station", ["Ulm", "Bonn"]),
        lon=("station", [10.0, 7]),
        lat=("station", [48.0, 50]),
        rain=("station time", VALUES),
    )
    layers = read(path, select={"time": "#2"})
    assert list(layers) == ["rain"]
    assert layers["rain"].kind == "points"
    assert_array_equal([layers["rain"].geometry.x, layers["rain"].values], [[10, 7], [2, 5]])


def test_variables_in_groups(read, netcdf):
    path = netcdf(**DEGREES)
    with netCDF4.Dataset(path, "a") as file:
        for name in ("day/t", "night/t", "night/wind"):
            file.createVariable(name, "f4", ("lat", "lon"))[0] = 1
    counts = {name: layer.count for name, layer in read(path).items()}
    assert counts == {"day/t": 3, "night/t": 3, "wind": 3}


def test_files_that_cannot_be_read(read, netcdf):
    with pytest.raises(InputError, match=r"data.nc: none of its variables \('t'\)"):
        read(netcdf(t=("a b", VALUES)))
    for kind, message in [("NETCDF3_CLASSIC", "cut short"), ("NETCDF4", "damaged")]:
        path = netcdf(kind, **DEGREES, t=("time lat lon", np.ones((100, 2, 3))))
        path.write_bytes(path.read_bytes()[:2000])
        with pytest.raises(InputError, match=message):
            read(path, select={"time": "#99"})


def test_projected_axes_that_are_called_lon_and_lat(read, netcdf):
    axes = {"lon": ("lon", [5e5, 501e3, 502e3]), "lat": ("lat", [5e6, 5001e3])}
    with pytest.raises(InputError, match="not degrees"):
        read(netcdf(**axes, t=("lat lon", VALUES)))
    layer = read(netcdf(**axes, t=("lat lon", VALUES)), crs="EPSG:32633")["t"]
    assert layer.observations()[0].lonlat()[0][0] == pytest.approx(15)
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40.0,
        "grid_north_pole_longitude": -170.0,
    }
    axes = {"lon": ("lon", [0.0, 1, 2]), "lat": ("lat", [0.0, 1]), "pole": ("", 0, pole)}
    lon, lat = read(netcdf(**axes, t=("lat lon", VALUES)))["t"].observations()[0].lonlat()
    assert_allclose((lon[0], lat[0]), (10, 50))

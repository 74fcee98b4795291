"""Tables in the layouts of weather, water and air-quality services, with made-up contents."""

import json

import numpy as np
import pytest
from arro3.core import Array, Table, struct_array
from arro3.core import DataType as Type
from arro3.core import Field as Column
from arro3.io import write_parquet
from numpy.testing import assert_allclose
from pyproj import CRS

from spamtree_engine.data.joins import distinct_roles
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io import confined
from spamtree_engine.io.templates import file_grid

LON, LAT, V = [-3.5, -4.25, -5.75], [40.5, 41.25, 42.75], [1.5, 2.5, 3.5]
PREAMBLE = "Made up, for a test, today\n" + "a line of many more words than columns\n" * 9

# Each is the file's text, and what follows its path.
LAYOUTS = {
    "packed seconds": "lon,lat,v\n033000W,403000N,1.5\n041500W,411500N,2.5\n054500W,424500N,3.5",
    "packed minutes": "lon,lat,v\n00330.0W,4030.0N,1.5\n00415.0W,4115.0N,2.5\n545W,4245N,3.5",
    "packed, signed": "lon,lat,v\n-33000,403000,1.5\n-41500,411500,2.5\n-54500,424500,3.5",
    "minutes in any language": (
        "Länge (Grad);Länge (Bogenminuten);Breite (Grad);Breite (Bogenminuten);v\n"
        "-3;30;40;30;1,5\n-4;15;41;15;2,5\n-5;45;42;45;3,5"
    ),
    "minutes further on": (
        "LonD,LatD,LonM,LatM,v\n-3,40,30,30,1.5\n-4,41,15,15,2.5\n-5,42,45,45,3.5"
    ),
    "other marks": "lon,lat,v\n3d30m0sW,40度30分,1.5\n004-15W,41.15.00,2.5\n-5.75,42.75,3.5",
    "a row of totals": (
        "id,lon,lat,v\na,-3.5,40.5,1.5\nb,-4.25,41.25,2.5\nc,-5.75,42.75,3.5\nMean,-4.5,41.5,2.5"
    ),
    "past 360": "lon,lat,v\n356.5,40.5,1.5\n355.75,41.25,2.5\n354.25,42.75,3.5\n361,40,",
    "a word among others": "gauge_lng,gauge_lat,v\n-3.5,40.5,1.5\n-4.25,41.25,2.5\n-5.75,42.75,3.5",
    "any names": ("a,b,v\n-3.5,40.5,1.5\n-4.25,41.25,2.5\n-5.75,42.75,3.5", "::coordinates=a,b"),
    "widths under the header": (
        "# sites\nlat_va\tdec_lat_va\tdec_long_va\tlong_va\tv\n8s\t9n\t9n\t8s\t5n\n"
        "403000\t40.5\t-3.5\t33000\t1.5\n411500\t41.25\t-4.25\t41500\t2.5\n"
        "424500\t42.75\t-5.75\t54500\t3.5"
    ),
    "fixed widths under a loose header": (
        "lon lat name v\n--- --- ---- -\n-3.50  40.50 Los Altos       1.5\n"
        "-4.25  41.25 Rey             2.5\n-5.75  42.75 Val del Sur     3.5"
    ),
    "fixed widths whose gaps and spaces cancel": (
        "name        w    v    lon    lat\nLos Altos      1.5  -3.50  40.50\n"
        "Rey        17  2.5  -4.25  41.25\nSur        18  3.5  -5.75  42.75"
    ),
    "fixed widths with units": (
        "  lon     lat  height (m)    v\n-3.50   40.50              1.5\n"
        "-4.25   41.25         120  2.5\n-5.75   42.75          80  3.5"
    ),
    "stations and header in comments": (
        "# STN  LON(east)  LAT(north)  NAME\n# 1:  -3.5  40.5  Los Altos\n# 2:  -4.25  41.25  Rey\n"
        "# 3:  -5.75  42.75  Sur\n#\n# STN,  v\n#\n  1,  1.5\n  2,  2.5\n  3,  3.5"
    ),
    "shorter than its preamble": (
        f"{PREAMBLE}\na, b, v\n-3.5, 40.5, 1.5\n-4.25, 41.25, 2.5\n-5.75, 42.75, 3.5",
        "::coordinates=a,b",
    ),
    "mostly gaps": "lon,lat,v\n-3.5,40.5,1.5\n-4.25,41.25,2.5\n-5.75,42.75,3.5" + "\n1,2,///" * 5,
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_stations(read, csv, layout):
    text, settings = (layout, "") if isinstance(layout, str) else layout
    places, values = read(f"{csv(text, 'a.list')}{settings}")["v"].observations()
    assert_allclose([*places.lonlat(), values], [LON, LAT, V])


def test_packed_degrees_need_a_hemisphere(read, csv):
    with pytest.raises(InputError, match="Write N or S"):
        read(csv("lon,lat,v\n33000,403000,1.5\n41500,411500,2.5\n54500,424500,3.5"))


def test_a_short_series_under_a_long_preamble(read, csv):
    stations = csv("STAID,lon,lat\n7,8.5,50.5", "list.csv")
    series = csv(f"{PREAMBLE}TX : maximum in 0.1 degrees\n\nSTAID, DATE, TX\n 7,20200701, 181\n")
    layer = read(f"{series}::stations={stations}")["TX"]
    assert layer.values.tolist() == [181]
    assert "maximum in 0.1 degrees" in layer.warnings[0]


@pytest.mark.parametrize(
    ("column", "zones", "crs"),
    [
        ("utm_zone", (30, 30, 29), "EPSG:32630"),
        ("huso", ("30T", "30T", "29T"), "EPSG:25829"),
        ("epsg", (32630, 32630, 32629), None),
    ],
)
def test_each_row_in_its_own_zone(read, csv, column, zones, crs):
    places = Places(np.array(LON), np.array(LAT), LONLAT)
    rows = [
        f"{zone},{x[0]},{y[0]},1.5"
        for i, zone in enumerate(zones)
        for x, y in [places.take([i]).to(CRS(32630 if i < 2 else 32629))]
    ]
    path = csv("\n".join([f"{column},x,y,v", *rows]))
    assert_allclose(read(path, crs=crs)["v"].geometry.lonlat(), [LON, LAT], atol=1e-6)
    if column == "utm_zone":
        with pytest.raises(InputError, match="several UTM zones"):
            read(path)


def test_a_prj_beside_a_table(read, csv):
    csv(CRS(32633).to_wkt("WKT1_ESRI"), "stations.prj")
    assert_allclose(read(csv("x,y,v\n500000,0,1.5"))["v"].geometry.lonlat(), [[15], [0]], atol=1e-9)


def test_a_prj_is_confined_like_any_file(read, csv, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/a.prj").symlink_to(csv("EPSG:32633", "outside.prj"))
    with confined(tmp_path / "data"), pytest.raises(InputError, match="outside the data folder"):
        read(csv("x,y,v\n1,2,3", "data/a.csv"))


def test_values_with_their_flags(read, csv):
    path = csv(
        'lon,lat,t,p\n8.5,50,"-0012,1","10132,1"\n9.5,50,"+0034,3","99999,9"\n9,51,"+9999,9",'
    )
    layers = read(path)
    assert_allclose(layers["t"].values, [-12, 34, np.nan])
    assert list(layers) == ["t", "p"]
    assert read(f"{path}::t::mask=t_flag = 1")["t"].values.tolist() == [-12]
    assert read(csv('lon,lat,t\n8.5,50,"12,1"\n9.5,50,"13,4"'))["t"].values.tolist() == [12.1, 13.4]


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("JOUR_OBS", "20200701", "20200702"),
        ("MESS_DATUM", "2020070112", "2020070212"),
        ("quand", "01.07.2020", "02.07.2020"),
        ("YYYY,MM,DD", "2020,7,1", "2020,7,2"),
        ("year,doy", "2020,183", "2020,184"),
    ],
)
def test_dates_under_any_name(read, csv, header, first, second):
    path = csv(f"lon,lat,{header},v\n8,50,{first},1.5\n8,50,{second},2.5")
    (layer,) = read(path).values()
    assert "mix 2 values" in layer.warnings[0]
    assert read(path, select={"date": "2020-07-02"})["v"].values.tolist() == [2.5]


def test_the_hours_of_a_day(read, csv):
    stamped = csv("lon,lat,date,v\n8,50,2020-07-01 00:00,1\n8,50,2020-07-01 12:00,4", "a.csv")
    apart = csv("lon,lat,date,HH,v\n8,50,2020-07-01,0,1\n8,50,2020-07-01,12,4", "b.csv")
    with pytest.raises(InputError, match=r"different hours.*date=2020-07-01\.\.2020-07-01"):
        read(stamped, select={"date": "2020-07-01"})
    assert "values of 'HH'" in read(apart, select={"date": "2020-07-01"})["v"].warnings[0]
    for path in (stamped, apart):
        layer = read(f"{path}::combine=sum", select={"date": "2020-07-01..2020-07-01"})["v"]
        assert (layer.values.tolist(), layer.warnings) == ([5], [])


def test_a_sum_never_counts_a_step_twice(read, csv):
    path = csv("lon,lat,date,v\n8,50,2020-07-01,1\n8,50,2020-07-01,1\n8,50,2020-07-02,4")
    with pytest.raises(InputError, match="lines 2 and 3"):
        read(f"{path}::combine=sum", select={"date": ".."})


def test_pollutants_are_layers_and_never_taken_for_stations(read, csv):
    sensors = csv("Sensor,PollutantCode,lon,lat\na1,O3,8,50\na2,CO,8,50\nb1,O3,9,51", "list.csv")
    path = csv("Sensor,PollutantCode,Concentration\na1,O3,1.5\na2,CO,2.5\nb1,O3,3.5")
    layers = read(f"{path}::stations={sensors}")
    assert {name: x.values.tolist() for name, x in layers.items()} == {
        "O3": [1.5, 3.5],
        "CO": [2.5],
    }


def test_rows_of_different_kinds_at_one_place_get_a_warning(read, csv):
    for kinds in (("O3", "CO"), (8, 14)):
        rows = "".join(f"{lon},50,{gas},1.5\n" for lon in (7, 8, 9) for gas in kinds)
        assert "--select 'gas=VALUE'" in read(csv(f"lon,lat,gas,ppb\n{rows}"))["ppb"].warnings[0]
    apart = csv("lon,lat,pollutant,ppb\n7,50,O3,1.5\n8,50,CO,2.5")
    assert "--select 'pollutant=VALUE'" in read(apart)["ppb"].warnings[0]


def test_a_mask_on_a_measurement_keeps_it(read, csv, geotiff):
    path = csv("x,y,Cd (mg/kg),QC\n1,1,0.5,0\n2,1,3.5,0\n1,2,-9999,0\n2,2,1.5,1")
    layers = read(f"{path}::mask=Cd < 3 and QC <= 0")
    assert {name: x.values.tolist() for name, x in layers.items()} == {"Cd (mg/kg)": [0.5]}
    assert read(f"{geotiff([[250.5, 290.5]])}::mask=lst > 260")["lst"].count == 1


def test_a_table_on_a_grid_serves_as_a_raster(read, csv):
    cells = [(i, j) for i in range(3) for j in range(4)][1:]
    path = csv(
        "lon,lat,z\n" + "".join(f"{j / 120:.4f},{50 + i / 120:.4f},{i}.5\n" for i, j in cells)
    )
    points, raster = read(path)["z"], read(f"{path}::raster=yes")["z"]
    assert_allclose(raster.values[:, 0], [2.5, 1.5, np.nan])
    assert_allclose(raster.observations()[0].y[0], 50 + 2 / 120, atol=1e-4)
    assert points.kind == "points"
    assert distinct_roles([], [points])[1][0].geometry == file_grid(Source(path=str(path)))
    with pytest.raises(InputError, match="do not form a regular grid"):
        read(f"{csv(LAYOUTS['past 360'])}::raster=yes")


def test_geoparquet_in_its_native_encoding(read, tmp_path):
    x, y, v = (Array(numbers, Type.float64()) for numbers in (LON, LAT, V))
    points = struct_array([x, y], fields=[Column(name, Type.float64()) for name in "xy"])
    geo = {"primary_column": "at", "columns": {"at": {"encoding": "point"}}}
    table = Table.from_pydict({"at": points, "v": v})
    write_parquet(table, tmp_path / "a.parquet", key_value_metadata={"geo": json.dumps(geo)})
    places, values = read(tmp_path / "a.parquet")["v"].observations()
    assert_allclose([places.x, places.y, values], [LON, LAT, V])

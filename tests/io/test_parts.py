"""Cropping, thinning, masks, means and tiles, each held to the same done on the whole by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Geod
from rasterio import Affine

from spamtree_engine.data.domain import Domain
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io import read_layers
from spamtree_engine.model.dataset import Dataset

CELLS = np.arange(1.0, 1 + 36 * 72).reshape(36, 72)
GLOBE = Affine(5, 0, -180, 0, -5, 90)
GRIDS = {
    "globe": ("EPSG:4326", GLOBE, (-20, 30, 41, 62)),
    "globe, over the date line": ("EPSG:4326", GLOBE, (150, -40, -160, 10)),
    "0 to 360, over Greenwich": ("EPSG:4326", Affine(5, 0, 0, 0, 5, -90), (-20, 30, 41, 62)),
    "0 to 360, in the west": ("EPSG:4326", Affine(5, 0, 0, 0, -5, 90), (-120, 30, -60, 62)),
    "pacific": ("EPSG:4326", Affine(0.5, 0, 160, 0, -0.5, 0), (175, -9, -170, -3)),
    "utm": ("EPSG:32633", Affine(1e4, 0, 2e5, 0, -1e4, 5.2e6), (13, 44.5, 16, 46)),
    "utm in a wide box": ("EPSG:32633", Affine(1e3, 0, 5e5, 0, -1e3, 5e6), (-180, -90, 180, 90)),
    "rotated": ("EPSG:32633", Affine(8e3, 4e3, 2e5, 4e3, -8e3, 5e6), (13, 44.5, 16, 46)),
    "north pole": ("EPSG:3413", Affine(5e4, 0, -18e5, 0, -5e4, 9e5), (-180, 85, 180, 90)),
    "south pole": ("EPSG:3031", Affine(5e4, 0, -18e5, 0, -5e4, 9e5), (120, -90, -120, -84)),
}


def by_value(layer):
    places, values = layer.observations()
    return np.column_stack([values, *places.lonlat()])[np.argsort(values)]


def in_box(table, box):
    west, south, east, north = box
    _, lon, lat = table.T
    along = (lon >= west) & (lon <= east) if west < east else (lon >= west) | (lon <= east)
    return table[along & (lat >= south) & (lat <= north)]


@pytest.mark.parametrize("thin", [1, 3])
@pytest.mark.parametrize(("crs", "transform", "box"), GRIDS.values(), ids=GRIDS)
def test_a_part_is_those_cells_of_the_whole(read, geotiff, crs, transform, box, thin):
    path = geotiff(CELLS, crs=crs, transform=transform)
    whole = by_value(read(path)["lst"])
    part = read(f"{path}::crop={','.join(map(str, box))}::thin={thin}")["lst"]
    expected = in_box(whole[np.isin(whole[:, 0], CELLS[::thin, ::thin])], box)
    assert len(expected) > 3
    assert_allclose(by_value(part), expected, atol=1e-9)
    assert isinstance(part.geometry, Grid)
    assert part.values.size < 4 * len(expected)


@pytest.mark.parametrize("kind", ["even", "transposed", "uneven", "curvilinear"])
def test_a_part_of_a_netcdf_file(read, netcdf, kind):
    lon, lat = (
        5.0 * np.arange(72),
        np.linspace(-80, 80, 36) + (kind == "uneven") * np.arange(36) % 2,
    )
    axes = {"lon": ("lon", lon), "lat": ("lat", lat)}
    if kind == "curvilinear":
        x, y = np.meshgrid(lon, lat)
        axes = {"xlong": ("lat lon", x + y / 9), "xlat": ("lat lon", y)}
    path = netcdf(**axes, t=("lon lat", CELLS.T) if kind == "transposed" else ("lat lon", CELLS))
    whole = by_value(read(path)["t"])
    expected = in_box(whole[np.isin(whole[:, 0], CELLS[::2, ::2])], (-21, 30, 41, 62))
    assert_allclose(by_value(read(f"{path}::crop=-21,30,41,62::thin=2")["t"]), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("crop", "message"),
    [
        ("1,2,3", "four numbers"),
        ("10,50,20,40", "encloses nothing"),
        ("500000,4990000,510000,5000000", "not in degrees"),
        ("-100,10,-90,20", "none of it lies inside"),
        ("a,b,c,d", "Give numbers"),
    ],
)
def test_a_bad_crop(read, geotiff, crop, message):
    with pytest.raises(InputError, match=message):
        read(f"{geotiff(CELLS)}::crop={crop}")


@pytest.mark.parametrize(
    ("rule", "keeps"),
    [
        ("qc = 0", lambda qc: qc == 0),
        ("qc != 0, 3", lambda qc: (qc != 0) & (qc != 3)),
        ("qc bits 0-1 = 0,1", lambda qc: qc % 4 < 2),
        ("qc bit 2 = 1 and qc > 5", lambda qc: (qc // 4 % 2 == 1) & (qc > 5)),
    ],
)
def test_a_quality_band_masks_the_others(read, geotiff, rule, keeps):
    quality = CELLS % 16
    path = geotiff([CELLS, quality], descriptions=["lst", "qc"], nodata=0)  # as MODIS declares
    (layer,) = read(f"{path}::mask={rule}").values()
    assert_array_equal(layer.values, np.where(keeps(quality), CELLS, np.nan))
    assert f"dropped {np.sum(~keeps(quality)):,} values" in layer.notes[-1]
    assert_array_equal(read_layers(layer.source)[0].values, layer.values)


def test_a_coarser_mask_in_another_file(read, geotiff):
    clouds = np.random.default_rng(0).integers(0, 2, (18, 36))
    path = geotiff(CELLS, crs="EPSG:4326", transform=GLOBE)
    mask = geotiff(clouds, "clouds.tif", crs="EPSG:4326", transform=GLOBE @ Affine.scale(2))
    layer = read(f"{path}::mask== 0::mask_file={mask}::thin=3::crop=-63,-41,77,52")["lst"]
    clear = np.where(clouds.repeat(2, 0).repeat(2, 1) == 0, CELLS, np.nan)[::3, ::3]
    whole = by_value(read(path)["lst"])
    assert_allclose(by_value(layer), in_box(whole[np.isin(whole[:, 0], clear)], (-63, -41, 77, 52)))


@pytest.mark.parametrize("rule", ["qc", "cloud = 0", "= 0", "qc = good", "qc < 1,2"])
def test_a_bad_mask(read, geotiff, rule):
    with pytest.raises(InputError, match="mask"):
        read(f"{geotiff([CELLS, CELLS], descriptions=['lst', 'qc'])}::mask={rule}")


def test_a_period_of_a_cube_with_a_mask_for_each_day(read, netcdf):
    rng = np.random.default_rng(1)
    cube, quality = rng.normal(size=(5, 2, 3)), rng.integers(0, 2, (5, 2, 3))
    cube[2, 0, 0], quality[1] = -9999, 0
    path = netcdf(
        time=("time", np.arange(5), {"units": "days since 2020-06-30"}),
        lat=("lat", [50.0, 51]),
        lon=("lon", [8.0, 9, 10]),
        t=("time lat lon", cube),
        qc=("time lat lon", quality),
    )
    cube[2, 0, 0], select = np.nan, {"time": "2020-07..2020-07-03"}
    assert_allclose(read(path, select=select)["t"].values, np.nanmean(cube[1:4], axis=0))
    layer = read(f"{path}::mask=qc = 0", select=select)["t"]
    assert_allclose(layer.values, np.nanmean(np.where(quality, np.nan, cube)[1:4], axis=0))
    assert layer.source.select == select


@pytest.mark.parametrize("west", [-30, 160])
def test_tiles_become_one_raster(read, geotiff, tmp_path, west):
    for top, left in [(0, 0), (0, 20), (18, 0), (18, 20)]:
        corner = (west + left + 180) % 360 - 180
        values = CELLS[top : top + 19, left : left + 20]
        transform = Affine(1, 0, corner, 0, -1, 50 - top)
        geotiff(values, f"lst_{top}_{left}.tif", crs="EPSG:4326", transform=transform)
    geotiff(CELLS * np.nan, "lst_sea.tif", crs="EPSG:4326", transform=GLOBE)
    (layer,) = read(tmp_path / "lst_*.tif").values()
    assert (layer.name, layer.geometry.transform) == ("lst", (1, 0, west, 0, -1, 50))
    assert_array_equal(layer.values, CELLS[:, :40])
    assert "40 cells in two" in layer.notes[-2]
    assert "'lst_sea.tif'" in layer.notes[-1]
    assert_array_equal(read_layers(layer.source)[0].values, layer.values)


def test_tiles_on_different_grids_stay_apart_under_one_name(geotiff, tmp_path):
    geotiff(CELLS, "t_a.tif")
    geotiff(CELLS, "t_b.tif", crs="EPSG:32634")
    layers = read_layers(Source.parse(tmp_path / "t_*.tif"))
    assert [(x.name, x.crs.to_epsg()) for x in layers] == [("t", 32633), ("t", 32634)]
    assert [read_layers(layer.source)[0].name for layer in layers] == ["t", "t"]


def test_dates_are_not_taken_for_tiles(read, geotiff, tmp_path):
    geotiff(CELLS, "t_1.tif")
    geotiff(CELLS + 1, "t_2.tif")
    with pytest.raises(InputError, match="look like dates"):
        read(tmp_path / "t_?.tif")


@pytest.mark.parametrize(
    ("crs", "transform", "dimensions"),
    [
        ("EPSG:4326", Affine(0.5, 0, 160, 0, -0.5, 0), 2),
        ("EPSG:4326", Affine(0.25, 0, 350, 0, 0.25, 45), 2),
        ("EPSG:4326", Affine(5, 0, -180, 0, -0.5, 90.25 + 1e-7), 2),
        ("EPSG:3031", Affine(5e4, 0, -18e5, 0, -5e4, 9e5), 2),
        ("ESRI:54008", Affine(1e4, 0, 185e5, 0, -1e4, -18e5), 2),
        ("EPSG:4326", GLOBE, 3),
        ("EPSG:4326", Affine(360 / 71, 0, -180 / 71, 0, 180 / 35, -90 - 90 / 35), 3),
    ],
    ids=["date line", "Greenwich", "north pole", "south pole", "sinusoidal", "globe", "with seams"],
)
def test_model_coordinates_keep_true_distances(read, geotiff, crs, transform, dimensions):
    places, _ = read(geotiff(CELLS, crs=crs, transform=transform))["lst"].observations()
    domain = Domain.around([places])
    coords, (lon, lat) = domain.coords(places), places.lonlat()
    assert (len(places), domain.dimensions) == (CELLS.size, dimensions)
    other = np.random.default_rng(0).permutation(len(places))
    distance = np.linalg.norm(coords - coords[other], axis=1) * domain.diameter
    true = (
        Geod(ellps="WGS84").inv(lon, lat.clip(-90, 90), lon[other], lat[other].clip(-90, 90))[2]
        / 1000
    )
    if dimensions == 3:
        true = 2 * 6371 * np.sin(true / 6371 / 2)
    assert_allclose(distance, true, rtol=0.02, atol=0.01)


def test_a_swap_within_90_degrees_is_named_beside_another_layer(read, geotiff, csv):
    raster = read(geotiff(CELLS))["lst"]  # near 15.5° E, 45° N
    rows = "".join(f"{44.9 + i / 50},{15.1 + i % 3 / 9},{i}\n" for i in range(9))
    swapped = read(csv(f"lon,lat,v\n{rows}"))["v"]
    for outcomes, covariates in (([raster, swapped], []), ([swapped], [raster])):
        with pytest.raises(InputError, match="longitude and latitude of 'v' look swapped"):
            Dataset.build(outcomes, covariates)
    assert Dataset.build([raster, read(f"{swapped.source.path}::coordinates=lat,lon")["v"]])


@pytest.mark.parametrize(("shift", "notes"), [(72, 1), (10, 0)])
def test_tiles_under_two_names_are_pointed_out(read, geotiff, shift, notes):
    beside = Affine(1000, 0, 500_000 + 1000 * shift, 0, -1000, 5_000_000)
    layers = read(geotiff(CELLS, "a.tif")) | read(geotiff(CELLS, "b.tif", transform=beside))
    assert sum("tiles" in note for note in Dataset.build([*layers.values()]).notes) == notes

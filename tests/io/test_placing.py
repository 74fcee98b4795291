"""Where arrays and shapes lie, held to PROJ strings that say the same."""

import json

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyproj import CRS
from rasterio import Affine

from spamtree_engine.data.places import Places
from spamtree_engine.io.cf.mapping import grid_mapping, stated_crs

X, Y = np.array([3e5, 4e5]), np.array([-9e5, -8e5])
CONE = {"longitude_of_central_meridian": 10.0, "latitude_of_projection_origin": 52.0}
LAMBERT = CONE | {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": 40.0}
LCC = "+proj=lcc +lon_0=10 +lat_0=52 +lat_1=40 +lat_2=40"


@pytest.mark.parametrize(
    ("mapping", "proj", "units", "metres"),
    [
        (LAMBERT, LCC, "m", 1),
        (LAMBERT | {"false_easting": 1000.0}, f"{LCC} +x_0=304.8", "feet", 0.3048),
        (LAMBERT, LCC, "US_survey_foot", 1200 / 3937),
        (LAMBERT, LCC, "100 km", 1e5),
        (LAMBERT | {"earth_radius": 6371.229}, f"{LCC} +R=6371229", "kilometers", 1e3),
        (LAMBERT | {"semi_major_axis": 6370000.0}, f"{LCC} +R=6370000", "m", 1),
        (
            LAMBERT | {"standard_parallel": 52.0, "scale_factor_at_projection_origin": 0.999},
            "+proj=lcc +lon_0=10 +lat_0=52 +lat_1=52 +k_0=0.999",
            *("m", 1),
        ),
        (
            LAMBERT | {"grid_mapping_name": "albers_conical_equal_area"},
            LCC.replace("lcc", "aea"),
            *("m", 1),
        ),
        (
            {"grid_mapping_name": "polar_stereographic", "standard_parallel": 71.0}
            | {"longitude_of_projection_origin": 30.0, "latitude_of_projection_origin": -90.0},
            "+proj=stere +lat_0=-90 +lat_ts=-71 +lon_0=30",
            *("m", 1),
        ),
        (CONE | {"grid_mapping_name": "sinusoidal"}, "+proj=sinu +lon_0=10", "m", 1),
    ],
)
def test_grid_mappings_and_units(read, netcdf, mapping, proj, units, metres):
    path = netcdf(
        x=("x", X / metres, {"units": units}),
        y=("y", Y / metres, {"units": units}),
        crs=("", 0, mapping),
        v=("y x", np.eye(2), {"grid_mapping": "crs"}),
    )
    places, _ = read(path)["v"].observations()
    x, y = (axis.ravel() for axis in np.meshgrid(X, Y))
    assert_allclose(places.lonlat(), Places(x, y, CRS(proj)).lonlat(), atol=1e-7)


def test_an_azimuth_that_grows_to_the_west(read, netcdf):
    step = {"units": "radian", "scale_factor": 0.01}
    view = {"perspective_point_height": 35786400.0, "sweep_angle_axis": "y"}
    path = netcdf(
        x=("x", np.int16([3, 4]), step | {"scale_factor": -0.01, "long_name": "azimuth angle"}),
        y=("y", np.int16([3, 4]), step),
        crs=("", 0, view | {"grid_mapping_name": "geostationary"}),
        v=("y x", np.eye(2), {"grid_mapping": "crs"}),
    )
    lon, _ = read(path)["v"].observations()[0].lonlat()
    assert 9 < lon[0] < lon[1] < 14


def test_coordinates_are_sought_up_the_groups(read, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, start in (("north", 60), ("south", -40)):
            group = file.createGroup(name)
            for axis in ("lat", "lon"):
                group.createDimension(axis, 2)
                group.createVariable(axis, "f8", (axis,))[:] = [start, start + 1]
            group.createGroup("data").createVariable(f"{name}ern", "f8", ("lat", "lon"))[:] = 1
    found = {name: x.observations()[0].y.min() for name, x in read(tmp_path / "a.nc").items()}
    assert found == {"northern": 60, "southern": -40}


def test_a_crop_is_in_greenwich_degrees_whatever_the_prime_meridian(read, geotiff):
    east_of_ferro = np.tile(np.arange(40.0), (2, 1))
    path = geotiff(east_of_ferro, crs="EPSG:4805", transform=Affine(1, 0, -0.5, 0, -1, 48))
    assert read(f"{path}::crop=10,40,12,50")["lst"].values[0].tolist() == [28, 29]


def test_a_shape_that_is_cut_at_180_degrees(read, csv):
    parts = [[[[a, 0], [b, 0], [b, 1], [a, 1], [a, 0]]] for a, b in ((179, 180), (-180, -177))]
    shape = {"type": "MultiPolygon", "coordinates": parts}
    text = json.dumps({"type": "Feature", "geometry": shape, "properties": {"v": 1.5}})
    assert_allclose(read(csv(text, "a.geojson"))["v"].geometry.x, [-179])


@pytest.mark.parametrize(("code", "metres"), [(3857, 1e-3), (28992, 20)])
def test_projections_that_cf_lacks_are_written_by_their_nearest(code, metres):
    crs = CRS.from_epsg(code)
    attributes = grid_mapping(crs)
    assert CRS(attributes.pop("crs_wkt")) == crs
    place = Places(np.array([6.5]), np.array([53.0]), crs.geodetic_crs)
    assert_allclose(place.to(stated_crs(attributes)), place.to(crs), atol=metres)

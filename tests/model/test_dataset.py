from dataclasses import replace

import numpy as np
import pytest
from pyproj import CRS, Geod

from spamtree_engine.data.domain import Domain
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.errors import InputError
from spamtree_engine.model.covariate import Covariate
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.settings import Model
from tests.support.cases import points

UTM = CRS.from_epsg(32633)


def stations(name="t", lon=15.0, lat=45.0, crs=LONLAT, count=30):
    x, y, values = np.random.default_rng(0).uniform(size=(3, count))
    return points(name, lon + x, lat + y, values, crs)


def raster(function, name="c", transform=(5e3, 0, 4.5e5, 0, -5e3, 5.15e6), crs=UTM):
    grid = Grid(transform, (40, 40), crs)
    return Layer(name=name, values=function(*grid.centres()), geometry=grid)


@pytest.mark.parametrize(("lon", "lat"), [(15, 45), (179.5, -20), (0, 89), (359.5, 0)])
def test_model_distances_are_kilometres_on_the_ground(lon, lat):
    places, _ = stations(lon=lon, lat=lat).observations()
    domain = Domain.around([places])
    coords = domain.coords(places)
    metres = Geod(ellps="WGS84").inv(places.x[1:], places.y[1:], places.x[:-1], places.y[:-1])[2]
    distances = domain.diameter * np.linalg.norm(np.diff(coords, axis=0), axis=1)
    np.testing.assert_allclose(distances, metres / 1000, rtol=1e-3)
    np.testing.assert_allclose(domain.places(coords).lonlat(), places.lonlat(), atol=1e-7)


def test_global_data_use_chords():
    places = Places(np.array([0.0, 90, 180, 0]), np.array([0.0, 0, 0, 90]), LONLAT)
    domain = Domain.around([places])
    coords = domain.coords(places) * domain.diameter
    distances = np.linalg.norm(coords[1:] - coords[0], axis=1)
    np.testing.assert_allclose(distances, [9010, 12742, 9010], rtol=1e-4)


def test_a_raster_covariate_is_interpolated_across_coordinate_systems():
    places, _ = stations().observations()
    covariate = Covariate([raster(lambda x, y: 2 * x - y)], Domain.around([places]))
    x, y = places.to(UTM)
    np.testing.assert_allclose(covariate.sample(places), 2 * x - y)


def test_a_covariate_on_0_to_360_serves_western_longitudes():
    places, _ = stations(lon=-100).observations()
    layer = raster(lambda x, y: x, transform=(1, 0, 240, 0, -1, 60), crs=LONLAT)
    np.testing.assert_allclose(
        Covariate([layer], Domain.around([places])).sample(places), places.x + 360
    )


def test_a_covariate_reaches_a_little_way_into_its_gaps():
    layer = raster(lambda x, y: np.where(x < 10, x, np.nan), transform=(1, 0, 0, 0, 1, 0), crs=None)
    places = Places(np.array([9.9, 11.2, 13.0, -1.0]), np.full(4, 5.5), None)
    found = Covariate([layer], Domain.around([places])).sample(places)
    np.testing.assert_array_equal(found, [9.5, 9.5, np.nan, 0.5])


def test_observations_without_their_covariate_are_left_out_and_counted():
    layer = stations()
    x = layer.geometry.to(UTM)[0]
    dataset = Dataset.build([layer], [raster(lambda x, y: np.where(x < 5.5e5, y, np.nan))])
    missing = 30 - len(dataset.y)
    assert (x > 5.58e5).sum() <= missing <= (x > 5.5e5).sum()
    assert dataset.notes[0].startswith(f"{missing} of the 30 observations of 't' are left out")


def test_a_table_covariate_serves_only_the_variables_measured_with_it():
    dataset = Dataset.build([stations(), raster(np.hypot, "lst")], [stations("height")])
    assert [outcome.covariates_in_use for outcome in dataset.outcomes] == [["height"], []]
    assert dataset.counts.tolist() == [30, 1600]
    assert "'height' is unknown at 1,600 of the 1,600 observations of 'lst'" in dataset.notes[0]


def test_a_constant_covariate_is_named_and_not_used():
    dataset = Dataset.build([stations()], [raster(lambda x, y: 0 * x + 7.1)])
    assert not dataset.covariates_in_use
    assert "'c' is the same at every observation of 't'" in dataset.notes[0]


def test_layers_of_one_name_are_one_variable():
    dataset = Dataset.build([stations("t"), raster(np.hypot, "t")])
    assert (dataset.names, dataset.counts.tolist()) == (["t"], [1630])


@pytest.mark.parametrize(
    ("outcomes", "covariates", "model", "message"),
    [
        ([], [], {}, "nothing to map"),
        (
            [stations(), stations("far", lon=25)],
            [],
            {},
            r"'far' does not overlap 't'.* 7\d\d\.?\d* km",
        ),
        ([stations(lon=25)], [raster(np.hypot)], {}, "'c', a covariate, does not overlap 't'"),
        ([stations(), stations("flat", crs=None)], [], {}, "'flat' states no coordinate system"),
        ([stations(count=2)], [], {}, "only 2 usable"),
        ([replace(stations(), values=np.full(30, 4.0))], [], {}, "same value everywhere"),
        ([replace(stations(), values=np.full(30, np.nan))], [], {}, "no valid values"),
        ([points("t", [1] * 4, [2] * 4, range(4))], [], {}, "all its values at one place"),
        ([stations(f"v{i}") for i in range(17)], [], {}, "the limit is 16"),
        ([stations()], [], {"transforms": {"u": "log"}}, "'u', which is not an outcome"),
        ([stations()], [], {"transforms": {"t": "cube"}}, "not a transform"),
        ([stations()], [], {"varying": ["c"]}, "'c', which is not a covariate"),
        ([raster(lambda x, y: x - 5e5, "t")], [], {"transforms": {"t": "log"}}, "400 values that"),
    ],
)
def test_bad_input_names_its_cause(outcomes, covariates, model, message):
    with pytest.raises(InputError, match=message):
        Dataset.build(outcomes, covariates, Model(**model))

"""Predictions at a place, along a line and over a chosen region."""

import numpy as np
import pytest
import shapely
from pyproj import Geod
from scipy.integrate import trapezoid

import spamtree_engine as st
from spamtree_engine.data.places import LONLAT
from spamtree_engine.io.maps import map_grid
from spamtree_engine.prediction import probes
from spamtree_engine.prediction.region import Region
from tests.support.cases import smooth_pair_layers


@pytest.fixture(scope="module")
def run():
    model = st.Model(transforms={"rain": "log"})
    return st.fit(smooth_pair_layers(40, crs=LONLAT), model=model)


def at(*places):
    return st.Places(*np.transpose(places).astype(float), LONLAT)


def test_the_density_at_a_place_has_the_predicted_moments(run):
    found = probes.distribution(run, at((0.3, 0.6)))
    value, density = found["rain_value"].to_numpy(), found["rain_density"].to_numpy()
    assert trapezoid(density, value) == pytest.approx(1, abs=0.01)
    density /= trapezoid(density, value)
    mean = trapezoid(value * density, value)
    assert mean == pytest.approx(found["rain_mean"].item(), rel=1e-3)
    sd = np.sqrt(trapezoid((value - mean) ** 2 * density, value))
    assert sd == pytest.approx(found["rain_sd"].item(), rel=0.03)


def test_a_transect_follows_its_corners_in_kilometres(run):
    corners = (0.1, 0.1), (0.9, 0.1), (0.9, 0.7)
    found = probes.transect(run, at(*corners))
    length = Geod(ellps="WGS84").line_length(*np.transpose(corners)) / 1000
    assert found["distance"][-1].item() == pytest.approx(length, rel=0.01)
    ends = run.predict(at(corners[0], corners[-1]))
    np.testing.assert_allclose(found["heat_mean"][[0, -1]], ends["heat_mean"], rtol=1e-5)
    with pytest.raises(st.InputError, match="two different places"):
        probes.transect(run, at((0.5, 0.5), (0.5, 0.5)))


def test_a_box_is_mapped_inside_its_mask(run):
    region = Region(box=[0, 0, 1, 0.5, 0.1], mask=shapely.box(0, 0, 0.3, 0.2).wkt)
    maps = region.clip(run.grid(region.grid(run.outcomes, run.dataset.domain)))
    assert map_grid(maps).transform == (0.1, 0, 0, 0, -0.1, 0.5)
    expected = np.zeros((5, 10), dtype=bool)
    expected[3:, :3] = True
    np.testing.assert_array_equal(np.isfinite(maps["heat_sd"]), expected)


@pytest.mark.parametrize(
    ("box", "message"),
    [
        ([0, 1, 1, 0, 0.1], "empty"),
        ([0, 0, 1, 99, 1], "not on the Earth"),
        ([0, 0, 9, 9, 1e-4], "larger cell"),
    ],
)
def test_a_bad_box_is_explained(run, box, message):
    with pytest.raises(st.InputError, match=message):
        Region(box=box).grid(run.outcomes, run.dataset.domain)

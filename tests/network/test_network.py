"""New stations, and those missed least, are held to kriging that is solved again for each case."""

from itertools import combinations

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import spamtree_engine as st
from spamtree_engine.network import kriging
from spamtree_engine.network.selection import best_places, least_missed
from tests.support import series
from tests.support.cases import points, surface

pytestmark = pytest.mark.usefixtures("brief_annealing")

NOISE = 0.1
MAP = np.random.default_rng(0).uniform(size=(60, 2))
KNOWN = {"nugget[v]": NOISE, "partial_sill[v]": 1.0, "range[v]": 0.6}


def prior(a, b):
    return np.exp(-5 * cdist(a, b))


def variance(stations, cells=MAP, level=0.0):
    """The summed kriging variance. level: the prior variance of a constant mean."""
    across = prior(stations, cells) + level
    among = prior(stations, stations) + level + NOISE * np.eye(len(stations))
    return (1 + level) * len(cells) - (across * np.linalg.solve(among, across)).sum()


def test_the_search_comes_near_the_best_of_all_sets_and_states_its_gains():
    candidates, none = np.random.default_rng(1).uniform(size=(14, 2)), np.empty((0, 2))
    falls = best_places(prior(np.vstack([MAP, candidates]), candidates), len(MAP), NOISE, 3)
    left = [variance(candidates[list(falls)[:n]]) for n in range(4)]
    assert_allclose([own.sum() for own in falls.values()], -np.diff(left))
    best = min(variance(candidates[list(own)]) for own in combinations(range(14), 3))
    assert variance(none) - left[-1] > 0.99 * (variance(none) - best)


def test_of_two_twins_only_one_is_missed_least():
    stations = np.array([[0.2, 0.2], [0.201, 0.2], [0.8, 0.7], [0.8, 0.6], [0.3, 0.9]])
    precision = np.linalg.inv(prior(stations, stations) + NOISE * np.eye(5))
    losses = least_missed(prior(MAP, stations) @ precision, precision, 3)
    left = [variance(np.delete(stations, list(losses)[:n], axis=0)) for n in range(4)]
    assert_allclose(list(losses.values()), np.diff(left))
    assert [station // 2 for station in losses][:2] == [0, 1]


@pytest.fixture(scope="module")
def stations():
    return np.random.default_rng(2).uniform(size=(30, 2)) ** 1.5


def fit(stations, seed=0):
    table = pd.DataFrame(stations, columns=["x", "y"]).assign(v=surface(*stations.T))
    model = st.Model(fixed=KNOWN, trend=False, damping=False)
    return st.FittedModel.fit(table, model=model, inference=st.Inference(seed=seed))


def test_five_places_beat_the_five_cells_of_highest_sd_whatever_the_seed(stations):
    fitted = fit(stations)
    design, cells = fitted.suggest(5), np.reshape(fitted.cells().centres(), (2, -1)).T
    highest = cells[np.argsort(-fitted.grid()["v_sd"].to_numpy().ravel())[:5]]
    now, chosen = variance(stations, cells, 1e3), design.places[["x", "y"]].to_numpy()
    cut, naive = (1 - variance(np.r_[stations, x], cells, 1e3) / now for x in (chosen, highest))
    assert cut > 2 * naive
    assert design.places["total_gain"].iloc[-1] == pytest.approx(cut, rel=0.05)
    assert_allclose(fit(stations, seed=1).suggest(5).places, design.places, rtol=1e-3)

    first = design.least_missed.iloc[0]
    rest = stations[cdist([first[["x", "y"]].astype(float)], stations)[0] > 0]
    lattice = np.c_[design.lattice.x, design.lattice.y]
    loss = variance(rest, lattice, 1e3) / variance(stations, lattice, 1e3) - 1
    assert first["loss"] == pytest.approx(loss, rel=0.01)


def test_places_lie_in_the_polygons_and_bad_requests_are_explained(stations):
    fitted, box = fit(stations), shapely.box(0.1, 0.1, 0.2, 0.3)
    places = fitted.suggest(4, within=gpd.GeoSeries([box])).places
    assert shapely.intersects_xy(box, places["x"], places["y"]).all()
    assert len(places.drop_duplicates(["x", "y"])) == 4
    with pytest.raises(st.InputError, match="cells of the map can take a station"):
        fitted.suggest(3, within=gpd.GeoSeries([shapely.box(2, 2, 3, 3)]))
    with pytest.raises(st.InputError, match="The count cannot be 0"):
        fitted.suggest(0)
    with pytest.raises(st.InputError, match="Use one of: v"):
        fitted.suggest(1, variable="w")


def test_no_station_goes_where_another_layer_already_tells(monkeypatch):
    rng = np.random.default_rng(3)
    x, y = np.mgrid[0:1:6j, 0:1:5j].reshape(2, -1)  # so both halves have the same gaps
    u, v = rng.uniform(size=(2, 300)) * [[0.5], [1]]
    layers = [
        points("sparse", x, y, surface(x, y) + rng.normal(0, 0.03, 30)),
        points("dense", u, v, surface(u, v) + rng.normal(0, 0.03, 300)),
    ]
    fitted = st.FittedModel.fit(layers)
    exact = fitted.suggest(4)
    assert exact.variable == "sparse"
    assert (exact.places["x"] > 0.5).all()
    monkeypatch.setattr(kriging, "MOST_GROUPS", 130)
    assert_allclose(fitted.suggest(4).places["total_gain"], exact.places["total_gain"], rtol=0.1)


def test_a_fit_over_time_is_judged_at_its_busiest_step():
    table = series.Series.simulate(25, 8).table
    design = series.fitted(table[(table["day"] == 3) | (table["station"] > 1)]).suggest(2)
    assert design.time == "2021-03-04"
    assert 0 < design.places["gain"].iloc[1] <= design.places["gain"].iloc[0] < 0.5

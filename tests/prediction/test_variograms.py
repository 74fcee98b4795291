"""The variograms of the data are held to sums over every pair."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spamtree_engine as st
from tests.support import series
from tests.support.cases import smooth_pair_layers

RAW = st.Model(trend=False)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x, y, z, noise = rng.uniform(size=(4, 120))
    return pd.DataFrame({"x": x, "y": y, "a": np.sin(9 * x) + 3 * z, "b": noise - x, "z": z})


def bins(found, first, second, direction="all"):
    return found.variograms.query(
        "first == @first and second == @second and direction == @direction"
    )


@pytest.mark.parametrize(("second", "direction"), [("a", "all"), ("a", "NE–SW"), ("b", "E–W")])
def test_against_every_pair(table, second, direction):
    s, t = (table.iloc[own].reset_index() for own in np.transpose([*combinations(range(120), 2)]))
    step = s - t
    distance, azimuth = np.hypot(step.x, step.y), np.degrees(np.arctan2(step.x, step.y)) % 180
    pairs = pd.DataFrame({"distance": distance, "value": step.a * step[second] / 2})
    if middle := {"NE–SW": 45, "E–W": 90}.get(direction):
        pairs = pairs[abs(azimuth - middle) < 22.5]
    groups = pairs[pairs["distance"] < 0.6].groupby(pairs["distance"] // 0.04)
    expected = groups.mean().assign(pairs=groups.size()).query("pairs >= 10")
    found = st.explore(table[["x", "y", "a", "b"]], model=RAW, reach=0.6)
    assert_allclose(bins(found, "a", second, direction)[list(expected)], expected)


def test_a_covariate_is_taken_out_and_shown_beside_the_values(table):
    found = st.explore(table[["x", "y", "a"]], table[["x", "y", "z"]])
    assert bins(found, "a", "a", "N–S")["value"].iloc[0] < 0.1  # with z in, it would be 0.75
    assert_allclose(found.values["a"], table[["a", "z"]])


def test_variables_at_different_places_get_the_pseudo_cross_variogram():
    rows = bins(st.explore(smooth_pair_layers(200), model=RAW), "heat", "rain")
    assert set(rows["kind"]) == {"pseudo cross"}
    assert rows["value"][:3].mean() > 1.5 > 1 > rows["value"].iloc[-1]  # they are opposed nearby


def test_over_time_only_values_of_one_date_are_paired():
    table = series.Series.simulate(60, 30).table[["x", "y", "date", "value"]]
    rows = bins(st.explore(table, model=RAW, over="date"), "value", "value")
    expected = series.in_space(np.zeros(1)) - series.in_space(rows["distance"].to_numpy())
    assert_allclose(rows["value"], expected, atol=0.15)

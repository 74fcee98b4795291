"""Layers of one name."""

from dataclasses import replace

import numpy as np

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.joins import distinct_roles, joins
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source

CELLS = np.arange(25.0).reshape(5, 5)
RADAR = Layer(
    name="rain",
    values=CELLS,
    geometry=Grid((1, 0, 0, 0, 1, 0), (5, 5), None),
    source=Source(path="radar.nc"),
)


def gauges(path="gauges.nc", *, name="rain", bias=0.0, shift=0.0):
    at = np.arange(5) + 0.5
    places = Places(at + shift, at, None)
    return Layer(
        name=name,
        values=CELLS.diagonal() + bias,
        geometry=places,
        source=Source(path=path, layers=[name]),
    )


def test_a_join_is_always_told_and_doubted_only_with_reason():
    assert not joins([gauges(), gauges(name="snow")])
    for other in (gauges("b.csv", bias=0.1), gauges("b.csv", bias=50, shift=0.3)):
        (join,) = joins([gauges(), other])
        assert join.note == "The 2 layers named 'rain' (gauges.nc, b.csv) are one variable."
    (join,) = joins([gauges(), gauges("b.csv", bias=50)])
    assert join.note.startswith("Warning: ")
    assert "at 5 places they differ by 50" in join.note


def test_a_raster_and_points_are_doubted_unless_they_are_a_covariate():
    assert "a raster and points" in "".join(*joins([RADAR, gauges()])[0].doubts)
    assert len(joins([RADAR, gauges(bias=9)])[0].doubts) == 2
    assert not joins([RADAR, gauges()], as_covariates=True)[0].doubts


def test_a_covariate_of_the_outcomes_name_is_renamed_or_else_explained():
    outcomes, covariates = distinct_roles([gauges()], [RADAR])
    assert [x.name for x in outcomes + covariates] == ["rain", "rain_covariate"]
    outcomes, covariates = distinct_roles([gauges(), gauges(name="snow")], [RADAR])
    assert [x.name for x in outcomes + covariates] == ["snow", "rain"]
    assert "'rain' of gauges.nc is not mapped" in covariates[0].notes[0]
    assert distinct_roles([RADAR], [replace(RADAR)])[0] == []

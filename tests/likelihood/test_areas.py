"""A value may be the mean over a cell or a polygon."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import ndimage

import spamtree_engine as st
from spamtree_engine.fitting import before_fitting
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree
from tests.support.cases import problems, random_targets, surface
from tests.support.dense import Dense, assert_close

pytestmark = pytest.mark.usefixtures("brief_annealing")

FINE, COARSE = (st.Grid((1 / n, 0, 0, 0, -1 / n, 1), (n, n), None) for n in (48, 6))
HILLS = 3.5 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(48, 48)), 1)
HEIGHT = st.Layer(name="height", values=HILLS, geometry=FINE)
TRUTH = 3 * surface(*FINE.centres()) + 4 * HEIGHT.values


def averaged(values):
    return values.reshape(6, 8, 6, 8).mean(axis=(1, 3))


def spread(rows, rng):
    """Half the rows become means over three points."""
    offsets = rng.normal(scale=0.05, size=(len(rows.coords), 3, rows.coords.shape[1]))
    offsets[rng.uniform(size=len(offsets)) < 0.5] = np.nan
    return rows._replace(quadrature=rows.coords[:, None] + offsets)


@settings(max_examples=15)
@given(problems())
def test_the_solver_against_the_dense_model(problem):
    dataset, design, table, rng = problem
    targets = spread(random_targets(rng, dataset, 12), rng)
    dataset = replace(dataset, rows=spread(dataset.rows, rng))
    tree = build_tree(dataset, design.replace(independent_leaves=False, leaf_rule="cell"))
    conditional, dense = Solver(tree).condition(table), Dense(tree, table, targets)
    assert_close(conditional.log_likelihood, dense.log_likelihood(), 1e-6)
    assert_close(conditional.predict(targets), dense.predict(), 1e-6)
    up, down = (table._replace(amplitude=table.amplitude * (1 + x)) for x in (1e-5, -1e-5))
    rise = Dense(tree, up).log_likelihood() - Dense(tree, down).log_likelihood()
    slope = (conditional.gradient().amplitude * table.amplitude).sum()
    assert slope == pytest.approx(rise / 2e-5, rel=1e-4, abs=1e-4)


def test_coarse_pixels_are_reproduced_and_their_covariate_is_averaged(tmp_path):
    pixels = st.Layer(name="t", values=averaged(TRUTH), geometry=COARSE, support="area")
    st.fit(pixels, HEIGHT, out=tmp_path / "run")
    run = st.Run(tmp_path / "run")
    mean = run.grid().t_mean.values
    assert np.abs(averaged(mean) - pixels.values).max() < 0.15
    assert np.sqrt(np.mean((mean - TRUTH) ** 2)) < 0.25 * TRUTH.std()
    held = run.validate(st.HoldOut(rounds=2), refit=False).points
    assert held["sd"].mean() < 1  # of a pixel, where one point's height alone would move it by 4
    assert (held["mean"] - held["observed"]).abs().max() < 2


def test_cells_far_larger_than_the_maps_get_the_advice():
    pixels = st.Layer(name="t", values=averaged(TRUTH), geometry=COARSE)
    for layer, is_advised in ((pixels, True), (replace(pixels, support="area"), False)):
        notes = before_fitting([layer], [HEIGHT], st.Model(), st.TreeDesign(), st.Inference())[-1]
        assert (
            any("8 times as wide" in note and "support=area" in note for note in notes)
            == is_advised
        )


def test_polygons_hold_means_and_classes(tmp_path):
    strips = [shapely.box(i / 8, 0, (i + 1) / 8, 1) for i in range(8)]
    strips[0] = shapely.union(strips[0], shapely.box(0, 0, 1, 1 / 8))  # an L, around its centroid
    means = [TRUTH[shapely.contains_xy(shape, *FINE.centres())].mean() for shape in strips]
    features = [
        {
            "type": "Feature",
            "geometry": x.__geo_interface__,
            "properties": {"t": t, "rock": "ab"[i % 2]},
        }
        for i, (x, t) in enumerate(zip(strips, means, strict=True))
    ]
    path = tmp_path / "zones.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    zones, rock = st.load(f"{path}::t,rock::support=area")
    height = replace(HEIGHT, values=FINE.centres()[0], geometry=replace(FINE, crs=zones.crs))
    dataset = Dataset.build([zones], [height], st.Model(trend=False))
    [outcome], centroids = dataset.outcomes, np.sort([shape.centroid.x for shape in strips])
    mean, sd = outcome.terms[0].scaling["height"]
    found = mean + sd * dataset.rows.design[:, 1] / outcome.coefficient_sd
    assert_allclose(np.sort(found), centroids, atol=0.01)
    assert dataset.rows.is_area.all()

    classes = Dataset.build([zones], [rock], st.Model(trend=False)).covariates["rock"]
    places = st.Places(np.array([0.01, 0.2, 0.9, 2]), np.array([0.9, 0.9, 0.01, 2]), zones.crs)
    assert_allclose(classes.sample(places), [0, 1, 0, np.nan])


def test_points_have_no_area(tmp_path):
    (tmp_path / "a.csv").write_text("x,y,v\n0,0,1\n1,3,2\n")
    with pytest.raises(st.InputError, match="points, which have no area"):
        st.load(f"{tmp_path / 'a.csv'}::support=area")

import numpy as np
import pytest

import spamtree_engine as st
from spamtree_engine.data.domain import Domain
from spamtree_engine.model.covariate import Covariate
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.runs.store.legacy import frozen_spec
from tests.support.cases import points

GRID = st.Grid((0.05, 0, 0, 0, 0.05, 0), (20, 20), None)
X, Y, NOISE, HEIGHT = np.random.default_rng(0).uniform(size=(4, 150))
# Stripes of the classes 10, 20 and 70, and along the top edge the class 99.
COVER = np.where(np.arange(20)[:, None] == 19, 99.0, np.resize([10.0, 20, 70, 10], 20))


def raster(name, values):
    return st.Layer(name=name, values=values, geometry=GRID)


def test_classes_come_from_the_nearest_cell():
    places = st.Places(np.array([0.049, 0.051, 0.149, 1.04, 2.0]), np.full(5, 0.5), None)
    covariate = Covariate([raster("cover", COVER)], Domain.around([places]), categorical=True)
    np.testing.assert_array_equal(covariate.sample(places), [10, 20, 70, 10, np.nan])


def test_class_effects_are_found_and_an_unseen_class_gets_their_mean_and_spread():
    y = 0.9 * Y
    effect = np.resize([0.0, 4, -2, 0], 20)[(X / 0.05).astype(int)]
    layer = points("v", X, y, 50 + effect + 0.2 * NOISE, units="mm")
    run = st.fit(layer, raster("cover", COVER), model=st.Model(categorical=["cover"]))
    found = {row["name"]: row for row in run.summary()["parameters"] if "cover" in row["name"]}
    assert {name: row["mean"] for name, row in found.items()} == pytest.approx(
        {"effect[v,cover=20]": 4, "effect[v,cover=70]": -2}, abs=0.1
    )
    assert found["effect[v,cover=20]"]["units"] == "mm"
    assert any("from the commonest, cover=10" in note for note in run.notes)

    maps = st.Run(run.folder).grid(GRID)
    np.testing.assert_allclose(maps.v_mean[5, :4], [50.1, 54.1, 48.1, 50.1], atol=0.2)
    np.testing.assert_allclose(maps.v_mean[19], 50.1 + effect.mean(), atol=0.2)
    np.testing.assert_allclose(maps.v_sd[19], np.std([0, 4, -2], ddof=1), rtol=0.05)
    assert maps.v_sd[:19].max() < 0.3
    assert maps.attrs["notes"].startswith("At 20 of 400 places, 'cover' has a class in which 'v'")


def test_each_outcome_has_its_own_covariates_and_loses_nothing_to_the_gaps_of_others():
    holed = np.where(np.arange(20) < 6, np.nan, np.random.default_rng(1).normal(size=(20, 20)))
    outcomes = [points(name, X, Y, NOISE) for name in "abc"]
    covariates = [raster("holed", holed), points("height", X, Y, HEIGHT)]
    dataset = Dataset.build(outcomes, covariates, st.Model(covariates={"a": ["height"], "b": []}))
    assert [o.covariates_in_use for o in dataset.outcomes] == [["height"], [], ["holed", "height"]]
    assert dataset.counts[0] == dataset.counts[1] == 150 > dataset.counts[2]
    assert len(dataset.notes) == 1


def test_collinear_covariates_are_named_and_a_copy_is_left_out():
    columns = {
        "metres": 900 * HEIGHT,
        "feet": np.round(900 * HEIGHT / 0.3048),
        "pressure": 1000 - 100 * HEIGHT + 5 * np.sin(1000 * X),
        "northing": 5000 + 3 * Y,
    }
    given = [points("v", X, Y, NOISE)], [points(name, X, Y, c) for name, c in columns.items()]
    dataset = Dataset.build(*given)
    assert dataset.outcomes[0].covariates_in_use == ["metres", "pressure"]
    assert [note.partition(" at the")[0] for note in dataset.notes] == [
        "'feet' is collinear with 'metres'",
        "'pressure' is nearly collinear with 'metres'",
        "'northing' is collinear with a linear trend",
    ]
    [unpruned] = frozen_spec(*given, st.Model(), version=1)["outcomes"]
    assert [term["covariate"] for term in unpruned["terms"]] == [None, *columns]


def test_the_rows_are_standardised_and_sorted_whatever_the_order_of_the_input():
    rng = np.random.default_rng(2)
    x, y = rng.integers(300, size=(2, 70_000)) / 300  # several blocks, and many ties
    y[::2] += rng.uniform(size=35_000) / 1000
    values, slope = rng.normal(1e6, 1, len(x)), raster("c", rng.normal(1e4, 1, (20, 20)))
    first, second = (
        Dataset.build([points("v", x[order], y[order], values[order])], [slope])
        for order in (slice(None), rng.permutation(len(x)))
    )
    np.testing.assert_allclose(first.y, second.y, atol=1e-8)
    assert (np.lexsort((first.y, *first.coords.T)) == np.arange(len(x))).all()
    standard = first.rows.design[:, 1:] / first.outcomes[0].coefficient_sd
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=1e-9)
    np.testing.assert_allclose(standard.std(axis=0), 1)
    assert np.linalg.lstsq(first.rows.design, first.y)[1][0] == pytest.approx(len(x) - 4)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"categorical": ["height"]}, "150 different values.*at most 40 whole numbers"),
        ({"categorical": ["soil"]}, "'soil', which is not a covariate"),
        ({"categorical": ["height"], "varying": ["height"]}, "cannot vary in space"),
        ({"likelihoods": {"v": "cauchy"}}, "'cauchy', given for 'v', is not a likelihood"),
        ({"likelihoods": {"w": "gaussian"}}, "'w', which is not an outcome"),
        ({"covariates": {"w": []}}, "'w', which is not an outcome"),
        ({"covariates": {"v": ["soil"]}}, "'soil', which is not a covariate"),
        ({"covariates": {"v": "height"}}, "Give a list of names"),
    ],
)
def test_bad_settings_name_their_cause(model, message):
    layers = [points("v", X, Y, NOISE)], [points("height", X, Y, HEIGHT)]
    with pytest.raises(st.InputError, match=message):
        Dataset.build(*layers, st.Model(**model))

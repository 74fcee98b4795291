"""Fixed parameters keep their values, and the rest is as dense algebra has it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal, t

import spamtree_engine as st
from spamtree_engine.model.dataset import Dataset
from tests.support import series
from tests.support.cases import points, smooth_pair_layers

pytestmark = pytest.mark.usefixtures("brief_annealing")

RNG = np.random.default_rng(0)
PLACES, NEW = RNG.uniform(0, 10, (60, 2)), RNG.uniform(0, 10, (5, 2))
FIELD = 4 * np.exp(-3 * cdist(*[np.r_[PLACES, NEW]] * 2) / 5)
VALUES = 7 + RNG.multivariate_normal(np.zeros(60), FIELD[:60, :60] + 0.5 * np.eye(60))
SPATIAL = {"partial_sill[v]": 4, "range[v]": 5}


def fit(fixed, family="latent_distance", **inference):
    model = st.Model(fixed=fixed, trend=False, damping=False, family=family)
    layer = points("v", *PLACES.T, VALUES, units="mm")
    return st.FittedModel.fit(layer, model=model, inference=st.Inference(**inference))


@pytest.mark.parametrize("family", ["latent_distance", "coregional"])
@pytest.mark.parametrize("nugget", [0.5, 0])
def test_with_everything_fixed_it_is_ordinary_kriging(nugget, family):
    fitted = fit(SPATIAL | {"nugget[v]": nugget}, family)
    system = np.block([[FIELD[:60, :60] + nugget * np.eye(60), np.ones((60, 1))], [np.ones(60), 0]])
    right = np.vstack([FIELD[:60, 60:], np.ones(5)])
    weights, found = np.linalg.solve(system, right), fitted.predict(st.Places(*NEW.T, None))
    assert_allclose(found["v_mean"], VALUES @ weights[:60], atol=5e-3)
    assert_allclose(found["v_sd"] ** 2, 4 + nugget - (weights * right).sum(axis=0), rtol=5e-3)
    table = fitted.dependence().set_index("name")
    for name, value in (SPATIAL | {"nugget[v]": nugget, "sill[v]": 4 + nugget}).items():
        assert_allclose(table.loc[name, ["median", "q025", "q975"]].astype(float), value, rtol=1e-5)
    assert table.loc["sill[v]", "units"] == "mm²"


@pytest.mark.parametrize("method", ["quick", "collapsed"])
def test_the_free_nugget_has_its_posterior_by_quadrature(method):
    fitted, sds = fit(SPATIAL, method=method), np.linspace(0.02, 2.5, 200)
    covariances = (FIELD[:60, :60] + 1e4 + sd**2 * np.eye(60) for sd in sds)
    density = np.array([multivariate_normal.pdf(VALUES, cov=own) for own in covariances])
    density *= t.pdf(sds / (0.5 * VALUES.std()), 3)
    assert fitted.draws["noise_sd[v]"].mean() == pytest.approx(
        np.average(sds, weights=density), abs=0.04
    )
    assert fitted.summary()["converged"] is not False


@pytest.mark.parametrize(
    ("fixed", "words"),
    [
        ({"nuget[heat]": 1}, r"Did you mean nugget\[heat\]"),
        ({"nugget[heat]": -1}, "zero or more"),
        ({"shared_range": 0}, "above zero"),
        ({"shared_range": 1e12}, "out of all scale"),
        ({"nugget[heat]": 1, "noise_sd[heat]": 1}, "fix the same"),
        ({"partial_sill[heat]": 1, "own_sd[heat]": 2}, "both fixed"),
        ({"own_sd[heat]": 0, "shared_loading[heat]": 0}, "no spatial part"),
        ({"own_correlation[heat,rain]": 0.9}, "not valid for all"),
        ({"nugget[heat]": "small"}, "Give a number"),
    ],
)
def test_what_cannot_be_fixed_is_explained(fixed, words):
    with pytest.raises(st.InputError, match=words):
        Dataset.build(smooth_pair_layers(20), model=st.Model(fixed=fixed))


def test_a_pair_keeps_its_fixed_values_and_each_variable_alone_only_its_own():
    fixed = {
        "nugget[rain]": 400,
        "own_correlation[heat,rain]": 0,
        "latent_distance[heat,rain]": 0.2,
    }
    fitted = st.FittedModel.fit(smooth_pair_layers(40), model=st.Model(fixed=fixed))
    assert_allclose(fitted.draws["noise_sd[rain]"], 20)
    assert_allclose(fitted.draws["latent_distance[heat,rain]"], 0.2)
    assert fitted.dataset.model.among(["rain"], []).fixed == {"nugget[rain]": 400}


def test_methods_and_data_that_cannot_hold_a_value_say_so():
    with pytest.raises(st.InputError, match="gibbs cannot hold"):
        fit(SPATIAL, method="gibbs")
    table = series.Series.simulate(15, 4).table
    with pytest.raises(st.InputError, match="each step has a scale of its own"):
        series.fitted(table, model=st.Model(fixed={"nugget[value]": 0.1}))
    fitted = series.fitted(table, model=st.Model(fixed={"range[value]": 0.5}))
    assert_allclose(fitted.draws["shared_range"], 0.5)

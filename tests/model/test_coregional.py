"""The second family, smoothness and anisotropy, from their formulas to what a fit recovers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from spamtree_engine.inference.methods import infer
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.covariance.families import family_of
from spamtree_engine.model.covariance.table import REACH, Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.settings import Model
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.tree.build import build_tree
from tests.support.cases import points
from tests.support.gradients import assert_gradient_is_dense

MODELS = [
    Model(family=family, smoothness=smoothness, anisotropy="all")
    for family in ("latent_distance", "coregional")
    for smoothness in REACH
]


def scattered(rng, variables, model):
    layers = [points(f"v{i}", *rng.uniform(size=(3, 12))) for i in range(variables)]
    return Dataset.build(layers, model=model)


def field(rng, coords, reach):
    covariance = np.exp(-3 * cdist(coords, coords) / reach)
    return np.linalg.cholesky(covariance) @ rng.normal(size=len(coords))


def intervals(layers, model):
    posterior = infer(build_tree(Dataset.build(layers, model=model)), Inference())
    bounds = np.quantile(posterior.draws[0], [0.025, 0.975], axis=0).T
    return dict(zip(posterior.names, bounds, strict=True))


@pytest.mark.parametrize("smoothness", REACH)
def test_the_correlation_is_materns_and_has_fallen_to_5_percent_at_the_range(smoothness):
    table = Table.of(np.ones((1, 1, 1)), np.ones((1, 1, 1)), np.ones(1), None, smoothness)
    r = np.array([0.1, 1.0, REACH[smoothness]])
    expected = 2 ** (1 - smoothness) / gamma(smoothness) * r**smoothness * kv(smoothness, r)
    np.testing.assert_allclose(table.at(r)[0, 0], expected, rtol=1e-9)
    assert expected[-1] == pytest.approx(np.exp(-3), rel=2e-3)


@given(st.integers(1, 4), st.sampled_from(MODELS), st.integers(0, 10**6))
def test_any_free_values_give_a_covariance(variables, model, seed):
    rng = np.random.default_rng(seed)
    family = family_of(dataset := scattered(rng, variables, model))
    table = family.table(family.values(rng.normal(0, 1.5, len(family.parameters))))
    values = np.linalg.eigvalsh(table.between(*[dataset.coords, dataset.variable] * 2))
    assert values[0] > -1e-10 * values[-1]


@pytest.mark.parametrize("model", MODELS, ids=lambda m: f"{m.family}-{m.smoothness}")
def test_gradient_of_the_posterior_against_dense_differences(model):
    rng = np.random.default_rng(0)
    tree = build_tree(scattered(rng, 3, model), TreeDesign(levels=2, knots=3))
    assert_gradient_is_dense(tree, rng.normal(-0.3, 0.4, len(family_of(tree.dataset).parameters)))


def test_variables_may_agree_over_long_distances_and_oppose_over_short_ones():
    rng = np.random.default_rng(0)
    coords = rng.uniform(size=(400, 2))
    broad, fine = field(rng, coords, 0.6), field(rng, coords, 0.04)
    layers = [
        points(name, *coords.T, 2 * broad + sign * fine + rng.normal(0, 0.2, 400))
        for name, sign in (("a", 1), ("b", -1))
    ]
    found = intervals(layers, Model(family="coregional"))
    assert found["short_correlation[a,b]"][1] < 0
    assert found["long_correlation[a,b]"][0] > 0


def test_the_direction_of_a_stretched_field_is_found():
    rng = np.random.default_rng(0)
    coords = rng.uniform(size=(700, 2))
    along, across = coords @ [1, 1] / np.sqrt(2), coords @ [1, -1] / np.sqrt(2)
    layer = points("a", *coords.T, field(rng, np.c_[along / 2, across * 2], 0.3))
    dataset = Dataset.build([layer], model=Model(anisotropy="all"))
    table = infer(build_tree(dataset), Inference()).central_table(dataset)
    steps, zero = 0.02 * np.array([[0, 0], [1, 1], [1, -1]]), np.zeros(3, dtype=int)
    here, northeast, southeast = table.between(steps, zero, steps, zero)[0]
    assert (here - southeast) / (here - northeast) == pytest.approx(4, rel=0.3)

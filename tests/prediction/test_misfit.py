"""Fitted curves against the data's: right by default, and a warning where they miss."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

import spamtree_engine as st
from spamtree_app.publishing.run_report import doubts_on_curves
from spamtree_engine.diagnostics.misfit import misses
from spamtree_engine.diagnostics.short_range import largest_misses
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from tests.support.cases import points

SIGNS = np.array([[1, 0.5, 0.5], [0.5, 1, -0.4], [0.5, -0.4, 1]])


def related(correlation, count, seed=0):
    rng, size = np.random.default_rng(seed), len(correlation)
    sites = rng.uniform(size=(count, 2))
    fields = np.linalg.cholesky(np.exp(-15 * cdist(sites, sites))) @ rng.normal(size=(count, size))
    values = rng.normal(fields @ np.linalg.cholesky(correlation).T, 0.2)
    return [points(name, *sites.T, own) for name, own in zip("abc", values.T, strict=False)]


@pytest.mark.filterwarnings("error")
def test_the_default_gives_any_signs():
    table = st.FittedModel.fit(related(SIGNS, 150)).dependence()
    table = table[table["name"].str.startswith("correlation[")]
    true = SIGNS[np.triu_indices(3, 1)]
    assert ((table.q025 < true) & (true < table.q975)).all()
    np.testing.assert_allclose(table["median"], true, atol=0.15)


def test_the_papers_model_cannot_and_says_which_pair_it_misses():
    with pytest.warns(UserWarning, match=r"misses the data.*'[ab]' with '[bc]', at the same place"):
        st.FittedModel.fit(related(SIGNS, 150), model=st.Model(lending=False))


def test_a_wave_is_missed_at_half_its_length():
    x, y, noise = np.random.default_rng(0).uniform(size=(3, 300))
    with pytest.warns(
        UserWarning, match=r"'wave' with itself, 0.1\d apart, has a correlation of -"
    ):
        st.FittedModel.fit([points("wave", x, y, np.sin(33 * x) + np.sin(33 * y) + noise)])


def test_the_true_covariance_is_seldom_said_to_miss():
    found = 0
    for seed in range(30):
        dataset = Dataset.build(related(SIGNS[1:, 1:], 60, seed))
        rate = np.full((1, 2, 2), 15 * dataset.domain.diameter)
        found += bool(misses(dataset, Table.of(SIGNS[None, 1:, 1:], rate, np.full(2, 0.04))))
    assert found <= 2


@pytest.mark.parametrize(("factor", "expected"), [(1, []), (2, [2]), (0.5, [0.5])])
def test_a_dense_variogram_is_missed_by_the_factor_that_it_is_off(factor, expected):
    dataset = Dataset.build(related(np.eye(1), 2000))
    variance, rate = factor / dataset.outcomes[0].scale ** 2, 15 * dataset.domain.diameter
    table = Table.of(np.full((1, 1, 1), variance), np.full((1, 1, 1), rate), np.r_[0.04 * variance])
    ratios = [ratio for _, ratio in largest_misses(dataset, table, dataset.y).values()]
    assert ratios == pytest.approx(expected, rel=0.2)


@pytest.mark.filterwarnings("ignore:The fitted covariance")
def test_a_blurred_scene_is_told_that_its_variogram_is_off():
    scene = gaussian_filter(np.random.default_rng(0).normal(size=(70, 70)), 2)
    x, y = np.indices(scene.shape).reshape(2, -1)
    run = st.fit(points("scene", x, y, scene.ravel()), model=st.Model(smoothness=0.5))
    assert "variogram does not follow the data's: that of 'scene'" in doubts_on_curves(run)[-1]


def test_repeats_at_few_sites_raise_no_false_alarm():
    found = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        sites = rng.uniform(size=(100, 2))
        field = np.linalg.cholesky(np.exp(-6 * cdist(sites, sites))) @ rng.normal(size=100)
        values = rng.normal(field.repeat(60), 0.3)
        dataset = Dataset.build([points("a", *sites.repeat(60, axis=0).T, values)])
        variance, rate = dataset.outcomes[0].scale ** -2, 6 * dataset.domain.diameter
        table = Table.of(*(np.full((1, 1, 1), x) for x in (variance, rate)), np.r_[0.09 * variance])
        found += bool(misses(dataset, table) or largest_misses(dataset, table, dataset.y))
    assert found <= 1

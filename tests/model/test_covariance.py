import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spamtree_engine.model.covariance.families import family_of
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.tree.build import build_tree
from tests.support import joint
from tests.support.cases import misaligned, points
from tests.support.dense import Dense
from tests.support.gradients import assert_gradient_is_dense


def test_the_table_is_the_papers_formula():
    family = family_of(joint.small_tree(3, estimate_latent_power=True).dataset)
    values = family.values(joint.draw_prior(family, np.random.default_rng(0)))
    named = dict(zip((p.name for p in family.parameters), values, strict=True))
    h, curves = 0.17, family.table(values).at(np.array([0.17]))[..., 0]

    def shared(delta):
        stretch = named["latent_power"] * np.log(1 + delta)
        return np.exp(-3 / named["shared_range"] * h / np.exp(stretch / 2)) / np.exp(stretch)

    own = named["own_sd[v1]"] ** 2 * np.exp(-3 / named["own_range[v1]"] * h)
    assert curves[1, 1] == pytest.approx(named["shared_loading[v1]"] ** 2 * shared(0) + own)
    loadings = named["shared_loading[v0]"] * named["shared_loading[v2]"]
    assert curves[0, 2] == pytest.approx(loadings * shared(named["latent_distance[v0,v2]"]))
    assert curves[2, 0] == curves[0, 2]


@given(st.integers(1, 5), st.booleans(), st.integers(0, 10**6))
def test_any_free_values_give_a_positive_definite_covariance(variables, globe, seed):
    rng = np.random.default_rng(seed)
    dataset = misaligned(rng, variables, most=30, globe=globe)
    family = family_of(dataset)
    free = rng.normal(0, 2, len(family.parameters))
    dense = Dense(build_tree(dataset), family.table(family.values(free)))
    assert np.linalg.eigvalsh(dense.base)[0] > 0


@pytest.mark.parametrize("variables", [1, 2, 3, 4])
def test_gradient_of_the_posterior_against_dense_differences(variables):
    dataset = joint.small_tree(
        variables, varying=variables == 2, estimate_latent_power=True
    ).dataset
    tree = build_tree(dataset, TreeDesign(levels=2, knots=2))
    assert_gradient_is_dense(
        tree, joint.draw_prior(family_of(dataset), np.random.default_rng(variables))
    )


@pytest.fixture
def lending(monkeypatch):
    """Two dense variables and two sparse ones."""
    monkeypatch.setattr("spamtree_engine.model.resolve.DENSE", 12)
    rng, counts = np.random.default_rng(0), {"a": 14, "b": 8, "c": 13, "d": 9}
    return Dataset.build([points(name, *rng.uniform(size=(3, n))) for name, n in counts.items()])


def test_a_sparse_variable_gets_a_multiple_of_each_dense_ones_own_field(lending):
    family = family_of(lending)
    values = family.values(np.random.default_rng(0).normal(-0.3, 0.7, len(family.parameters)))
    named = dict(zip((p.name for p in family.parameters), values, strict=True))
    without = np.where([name.startswith("own_loading") for name in named], 0, values)
    sites = [lending.coords, lending.variable] * 2
    added = family.table(values).between(*sites) - family.table(without).between(*sites)
    expected = np.zeros_like(added)
    for lender in "ac":
        stretch = np.array([named[f"own_stretch_{to}[{lender}]"] for to in ("east", "northeast")])
        rate = np.full((1, 1, 1), 3 / named[f"own_range[{lender}]"])
        unit = Table.of(np.ones((1, 1, 1)), rate, np.ones(1), stretch)
        field = unit.between(*[lending.coords, 0 * lending.variable] * 2)
        own = (np.array(lending.names) == lender)[lending.variable] * named[f"own_sd[{lender}]"]
        loans = np.array([named.get(f"own_loading[{name},{lender}]", 0) for name in "abcd"])
        whole = own + loans[lending.variable]
        expected += (np.outer(whole, whole) - np.outer(own, own)) * field
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(added, expected, atol=1e-10)


def test_the_gradient_with_own_loadings(lending):
    tree = build_tree(lending, TreeDesign(levels=2, knots=3))
    size = len(family_of(lending).parameters)
    assert_gradient_is_dense(tree, np.random.default_rng(0).normal(-0.3, 0.4, size))

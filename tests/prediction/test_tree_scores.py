"""What the tree studio shows, held to the dense model."""

import numpy as np
import pytest
from hypothesis import given, settings

import spamtree_engine as st
from spamtree_engine.diagnostics.correlation import correlations
from spamtree_engine.diagnostics.divergence import divergence
from spamtree_engine.diagnostics.nodes import Lineage, Nodes
from spamtree_engine.tree.build import build_tree
from spamtree_engine.tuning.scores import TreeScorer
from spamtree_engine.tuning.search import search
from tests.support.cases import (
    problems,
    random_table,
    random_targets,
    smooth_pair,
    smooth_pair_layers,
)
from tests.support.dense import Dense, assert_close


def in_order(nodes, dense):
    """The dense model's latent points, site by site as `nodes` has them."""
    return dense.points_of[nodes.sites].ravel()


@settings(max_examples=40)
@given(problems(smooth=True))
def test_correlation_around_a_place(problem):
    dataset, design, table, rng = problem
    tree, rows = build_tree(dataset, design), random_targets(rng, dataset)
    rows = rows.take(np.flatnonzero(np.arange(30) % 3))  # those at new sites
    dense = Dense(tree, table, rows)
    points = dense.points_of[len(dataset.y) :, 0]
    sd = np.sqrt(dense.base.diagonal()[points])
    for origin in (0, 1):
        at = rows.coords[[origin]], rows.variable[[origin]]
        found = correlations(tree, table, at, (rows.coords, rows.variable))
        for own, matrix in zip(found, (dense.induced, dense.base), strict=True):
            expected = matrix[points, points[origin]] / sd / sd[origin]
            np.testing.assert_allclose(own, expected, atol=2e-4)


@settings(max_examples=40)
@given(problems())
def test_each_variables_divergence_is_that_of_its_own_conditionals(problem):
    dataset, design, table, _ = problem
    nodes = Nodes.of(build_tree(dataset, design))
    dense = Dense(nodes.tree, table)
    order = np.ix_(*[in_order(nodes, dense)] * 2)
    treed, exact = (np.linalg.cholesky(x[order]).diagonal() for x in (dense.induced, dense.base))
    terms = np.log(treed / exact).reshape(len(nodes.sites), -1).sum(axis=1)
    found = divergence(nodes, table)
    expected = np.bincount(dataset.variable[nodes.sites], terms)
    np.testing.assert_allclose(found.nats, expected, rtol=1e-4, atol=1e-4)
    assert found.sampled == found.sites.sum() == len(nodes.sites)


@pytest.mark.parametrize(
    "design",
    [
        st.TreeDesign(levels=7, knots=5),
        st.TreeDesign(levels=6, knots=8, depth=1),
        st.TreeDesign.preset("full_depth", knots=9),
    ],
)
def test_a_sample_of_the_nodes_estimates_the_divergence(design):
    dataset = smooth_pair(900)
    table = random_table(np.random.default_rng(3), dataset)
    nodes = Nodes.of(build_tree(dataset, design))
    exact, estimate = divergence(nodes, table), divergence(nodes, table, most_dense=0)
    assert estimate.sampled < 0.8 * exact.sampled
    np.testing.assert_allclose(estimate.nats, exact.nats, rtol=0.25)


@settings(max_examples=40)
@given(problems())
def test_sparsity_is_that_of_the_graph(problem):
    dataset, design, table, _ = problem
    nodes = Nodes.of(build_tree(dataset, design))
    dense = Dense(nodes.tree, table)
    h, _ = dense.h_and_r
    linked = ((dense.node[:, None] == dense.node) | (h != 0)).astype(float)
    order = in_order(nodes, dense)
    filled = (linked.T @ linked)[np.ix_(order, order)] > 0
    count, each = len(nodes.sites), len(order) // len(nodes.sites)
    found = nodes.sparsity(count)
    assert (found.points, found.nonzeros) == (len(order), filled.sum())
    np.testing.assert_array_equal(found.pattern, filled[::each, ::each])


@settings(max_examples=30)
@given(problems())
def test_relatives_are_the_papers(problem):
    dataset, design, table, rng = problem
    tree = build_tree(dataset, design.replace(memory=0, independent_leaves=False))
    dense, branch = Dense(tree, table), int(rng.integers(len(tree.parent)))
    lineage = Lineage.of(tree, branch)
    with_knots = np.flatnonzero(np.diff(tree.knot_start))
    assert set(lineage.parents) == set(dense.parents[branch]) & set(with_knots)

    def descends(node):
        return node == branch or (node >= 0 and descends(tree.parent[node]))

    assert list(lineage.below) == list(filter(descends, range(len(tree.parent))))
    if design.leaf_rule == "cell":
        for index in lineage.observations(tree)[:5]:
            assert tree.branch_at(dataset.coords[index], tree.level[branch]) == branch


def test_held_out_error_is_that_of_kriging_where_the_tree_is_exact():
    dataset = smooth_pair(40)
    judge, design = TreeScorer.of(dataset), st.TreeDesign(levels=1)
    errors = []
    for held in np.flatnonzero(dataset.variable == 1):
        rest = dataset.take(np.delete(np.arange(80), held))
        dense = Dense(build_tree(rest, design), judge.table, dataset.rows.take([held]))
        errors.append(dense.predict()[0].item() - dataset.y[held])
    expected = dataset.outcomes[1].scale * np.sqrt(np.mean(np.square(errors)))
    assert_close(judge.held_out_error(design, "rain", folds=40), expected, 1e-5)


def test_a_runs_parameters_judge_only_its_own_data():
    run = st.fit(smooth_pair_layers(40))
    fitted = TreeScorer.of(smooth_pair(40), run)
    assert fitted.fitted
    assert not TreeScorer.of(smooth_pair(40, seed=1), run).fitted
    design = st.TreeDesign(levels=3, knots=3)
    nats = fitted.score(design, st.Inference()).divergence.nats.sum()
    assert nats == pytest.approx(run.approximation(design).summary()["divergence"])


def test_the_search_improves_a_design_within_its_budget_and_keeps_its_pins():
    judge, inference = TreeScorer.of(smooth_pair(300)), st.Inference()
    start = st.TreeDesign(levels=6, knots=2, top=["rain"])
    first = judge.score(start, inference)
    budget = 1.5 * first.cost.seconds
    tried = search(judge, start, inference, budget)
    assert tried[0].loss < first.loss / 3
    assert all(x.cost.seconds <= budget and x.design.top == ["rain"] for x in tried)
    with pytest.raises(st.InputError, match="Allow at least"):
        search(judge, start, inference, 1e-3)

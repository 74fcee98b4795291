from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from spamtree_engine.errors import InputError
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import PRESETS, TreeDesign
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree
from tests.support.cases import designs, misaligned, points, problems, random_table


def scattered(*counts, seed=0):
    rng = np.random.default_rng(seed)
    return [points(f"v{i}", *rng.uniform(size=(3, count))) for i, count in enumerate(counts)]


@given(problems())
def test_a_site_is_a_knot_at_most_once_and_its_leaf_depends_on_it(problem):
    dataset, design, *_ = problem
    tree = build_tree(dataset, design)
    sites = np.c_[dataset.coords, dataset.variable][tree.knot_index]
    assert len(np.unique(sites, axis=0)) == len(sites)
    for knot, branch in zip(tree.knot_index, tree.knot_branch, strict=True):
        assert branch in tree.parents_below(tree.leaf_parent[tree.leaf_of[knot]])
    assert tree.knot_counts().sum(axis=0).tolist() == dataset.counts.tolist()


@given(problems(), st.integers(0, 2))
def test_an_observed_site_is_located_in_its_own_leaf(problem, turn):
    dataset, design, *_ = problem
    tree = build_tree(dataset, design, turn=turn)
    np.testing.assert_array_equal(tree.locate(dataset.coords, dataset.variable), tree.leaf_of)


@given(designs, st.integers(0, 1000))
def test_the_order_of_the_input_changes_nothing(design, seed):
    rng, layers = np.random.default_rng(seed), scattered(50, 20, seed=seed)
    orders = [rng.permutation(layer.count) for layer in layers]
    shuffled = [
        replace(layer, values=layer.values[order], geometry=layer.geometry.take(order))
        for layer, order in zip(layers, orders, strict=True)
    ]
    datasets = Dataset.build(layers), Dataset.build(shuffled)
    table = random_table(rng, datasets[0])
    one, other = (Solver(build_tree(d, design)).integrate(table).log_likelihood for d in datasets)
    assert one == other


def test_a_sparse_variable_sits_near_the_root_by_default_and_not_without_its_pull():
    dataset = Dataset.build(scattered(20_000, 60))
    pulled = build_tree(dataset).knot_counts()
    assert abs(pulled[0, 0] - pulled[0, 1]) <= 1
    assert pulled[:4, 1].sum() == 60
    plain = build_tree(dataset, TreeDesign(pull={"v1": 1})).knot_counts()
    assert plain[:4, 1].sum() < 3


def test_knots_gather_along_the_cuts():
    tree = build_tree(Dataset.build(scattered(20_000)), TreeDesign(knots=16))
    cut = tree.cuts[0]
    coords, _ = tree.knots(0)
    assert np.abs(coords[:, cut.axis] - cut.position).max() < 0.01
    assert np.diff(np.sort(coords[:, 1 - cut.axis])).max() < 0.12


@pytest.mark.parametrize("rule", ["same_variable", "any_variable"])
def test_cherry_picking_follows_the_nearest_terminal_knot(rule):
    dataset = Dataset.build(scattered(300, 200))
    tree = build_tree(dataset, TreeDesign(levels=3, knots=8, leaf_rule=rule))
    lowest = tree.level[tree.knot_branch] == 2
    knots, branches = tree.knot_index[lowest], tree.knot_branch[lowest]
    distance = cdist(dataset.coords, dataset.coords[knots])
    if rule == "same_variable":
        distance[dataset.variable[:, None] != dataset.variable[knots]] = np.inf
    free = tree.branch_of < 0
    np.testing.assert_array_equal(
        tree.leaf_parent[tree.leaf_of][free], branches[distance.argmin(axis=1)][free]
    )


def test_the_papers_rule_makes_equal_cells_with_one_knot_in_each_square():
    design = TreeDesign(
        levels=2, roots=4, splits=9, knots=16, partition="regular", knot_rule="grid"
    )
    dataset = Dataset.build(scattered(20_000))
    tree = build_tree(dataset, design)
    assert np.bincount(tree.level).tolist() == [4, 36]
    for level, squares in enumerate([2 * 4, 2 * 3 * 4]):
        box = np.c_[dataset.coords.min(axis=0), dataset.coords.max(axis=0)]
        assert (np.histogram2d(*tree.knots(level)[0].T, squares, box)[0] == 1).all()


def test_presets_are_the_papers_special_cases():
    dataset = Dataset.build(scattered(1000, 1000))
    trees = {name: build_tree(dataset, TreeDesign.preset(name)) for name in PRESETS}
    assert trees["low_rank"].parent.tolist() == [-1]
    assert len(trees["low_rank"].knot_index) == 25
    assert trees["independent_partitions"].parent.tolist() == [-1] * 25
    for name, parents in [("full_depth", 3), ("depth_one", 1)]:
        tree = trees[name]
        assert max(len(tree.parents_below(branch)) for branch in tree.leaf_parent) == parents


@pytest.mark.parametrize("globe", [False, True])
def test_cut_lines_separate_the_cells(globe):
    dataset = misaligned(np.random.default_rng(0), 1, most=900, globe=globe)
    tree = build_tree(dataset, TreeDesign(levels=3, knots=4), turn=1)
    line = tree.cut_lines(1)
    line = line[np.isfinite(line[:, 0])][1:-1]
    across = 1e-6 * tree.rotation[:, tree.cuts[0].axis]
    sides = [tree.locate(line + step, np.zeros(len(line), int)) for step in (across, -across)]
    assert len(line) > 5
    assert (sides[0] != sides[1]).all()


def test_collinear_and_repeated_places_make_a_tree():
    x = np.repeat(np.arange(200.0), 3)
    dataset = Dataset.build([points("v", x, 0 * x, np.sin(x / 9) + np.arange(600) % 3)])
    tree = build_tree(dataset, TreeDesign(levels=4, splits=4, knots=3))
    table = random_table(np.random.default_rng(0), dataset)
    assert np.isfinite(Solver(tree).integrate(table).log_likelihood)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pull": {"typo": 2}}, "'typo', which is not an outcome. Use one of: v0"),
        ({"pull": {"v0": -1}}, "Give a number above zero"),
        ({"levels": 1}, "Use more levels"),
        ({"levels": 0}, "a whole number from 1 to 30"),
        ({"leaf_rule": "x"}, "one of: cell, same_variable, any_variable"),
        ({"knot": 3}, "Did you mean 'knots'"),
    ],
)
def test_a_design_that_cannot_work_says_why(settings, message):
    with pytest.raises(InputError, match=message):
        Solver(build_tree(Dataset.build(scattered(7000)), TreeDesign(**settings)))


def test_pinned_places_are_knots_of_the_root_and_a_pinned_variable_fills_the_top():
    rng = np.random.default_rng(0)
    layers = [points(name, *rng.uniform(size=(3, n))) for name, n in (("a", 900), ("b", 300))]
    dataset, places = Dataset.build(layers), layers[0].geometry.take(np.arange(3))
    pinned = {"a": np.c_[places.x, places.y].tolist()}
    tree = build_tree(dataset, TreeDesign(knots=10, pinned=pinned, top=["b"]))
    root, below = np.split(tree.knot_index[: tree.knot_start[2]], [tree.knot_start[1]])
    of_a = dataset.coords[root[dataset.variable[root] == 0]]
    assert len(root) == 13
    assert cdist(dataset.domain.coords(places), of_a).min(axis=1).max() < 1e-12
    assert len(of_a) == 3
    assert (dataset.variable[below] == 1).all()


def test_forgetting_far_knots_saves_work_and_loses_little():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(size=(2, 30_000))
    dataset = Dataset.build([points("a", x, y, np.sin(9 * x * y) + rng.normal(0, 0.1, len(x)))])
    table = Table.of(np.ones((1, 1, 1)), np.full((1, 1, 1), 3.0), np.array([0.03]))
    default, whole = (Solver(build_tree(dataset, TreeDesign(memory=m))) for m in (None, 0))
    assert default.layout.flops < 0.8 * whole.layout.flops
    lost = whole.integrate(table).log_likelihood - default.integrate(table).log_likelihood
    assert abs(lost) < 1e-3 * len(x)

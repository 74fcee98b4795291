"""The paper's Propositions 1 and 2, on a root with two children and one extra knot."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spamtree_engine.diagnostics.induced import InducedProcess
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.tree.build import build_tree
from tests.support.cases import points, random_table

NODES, EXTRA = [[0, 4, 8], [1, 2, 5], [3, 6, 7]], 9


def processes(seed):
    """With the extra knot in the root, in the first child and in the second."""
    rng = np.random.default_rng(seed)
    dataset = Dataset.build([points(name, *rng.uniform(size=(3, 5))) for name in "ab"])
    tree, table = build_tree(dataset, TreeDesign(levels=2, knots=1)), random_table(rng, dataset)
    for home in range(3):
        knots = [own + [EXTRA] * (node == home) for node, own in enumerate(NODES)]
        start = np.cumsum([0, *map(len, knots)])
        yield InducedProcess(
            replace(tree, knot_start=start, knot_index=np.concatenate(knots)), table
        )


@given(st.integers(0, 10**6))
def test_a_knot_at_the_root_is_closer_to_the_full_process(seed):
    at_root, *below = (process.divergence()[0] for process in processes(seed))
    assert at_root < min(below)


@given(st.integers(0, 10**6))
def test_a_knot_belongs_in_the_node_that_is_least_uncertain_about_it(seed):
    _, first, second = processes(seed)
    full = first.exact(first.tree.dataset.coords, first.tree.dataset.variable)

    def entropy(node):
        kept = [*NODES[0], *NODES[node], EXTRA]
        return -np.log(np.linalg.inv(full[np.ix_(kept, kept)])[-1, -1]) / 2

    difference = second.divergence()[0] - first.divergence()[0]
    assert difference == pytest.approx(entropy(2) - entropy(1), abs=1e-7)

"""Repeated measurements are solved through their means, with the same results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spamtree_engine as st
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.terms import Term, term_of
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.solver.replicates import Replicates
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree
from tests.support.cases import random_table


def test_the_likelihood_its_gradient_and_predictions_are_those_of_all_the_rows():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(size=(2, 40)).repeat(rng.integers(1, 9, 40), axis=1)
    table = pd.DataFrame(
        {"x": x, "y": y} | dict(zip("ab", rng.normal(size=(2, len(x))), strict=True))
    )
    dataset = Dataset.build(st.load(table))
    solver = Solver(build_tree(dataset, st.TreeDesign(levels=3, knots=5)))
    covariance, means = random_table(rng, dataset), Replicates.of(solver).means
    assert means.dataset.counts.tolist() == dataset.distinct_counts.tolist() == [40, 40]
    whole, fewer = Term(solver, 1.0), term_of(solver)
    assert fewer.flops < whole.flops / 3
    found, expected = (own.differentiate(covariance, Monitor()) for own in (fewer, whole))
    assert found[0] == pytest.approx(expected[0])
    assert fewer.integrate(covariance, Monitor()).log_likelihood == pytest.approx(expected[0])
    assert_allclose(np.concatenate(found[1]), np.concatenate(expected[1]), atol=1e-6)
    at = dataset.rows._replace(coords=dataset.coords + 0.01)
    assert_allclose(*(own.condition(covariance).predict(at) for own in (means, solver)), atol=1e-8)

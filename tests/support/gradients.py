import numpy as np
import pytest

from spamtree_engine.inference.log_posterior import LogPosterior
from spamtree_engine.solver.solver import Solver
from tests.support.dense import Dense


def assert_gradient_is_dense(tree, free):
    """The posterior's, against differences of the dense likelihood and the prior."""
    target = LogPosterior.of(Solver(tree))
    family = target.family

    def density(x):
        return Dense(tree, family.table(family.values(x))).log_likelihood() + family.log_prior(x)

    expected = [(density(free + h) - density(free - h)) / 2e-5 for h in 1e-5 * np.eye(len(free))]
    height, gradient = target.with_gradient(free)
    assert height == pytest.approx(density(free), rel=1e-8)
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-6)

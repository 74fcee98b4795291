"""What a new likelihood needs: one class, and its line in the table."""

import numpy as np
import pytest

from spamtree_engine.errors import InputError
from spamtree_engine.inference.guess import starting_points
from spamtree_engine.inference.journal import Journal
from spamtree_engine.inference.log_posterior import LogPosterior
from spamtree_engine.inference.methods import infer
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.likelihood import LIKELIHOODS, Likelihood, Sites, sites_of
from spamtree_engine.model.settings import Model
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree
from tests.support.cases import random_table, smooth_pair, smooth_pair_layers
from tests.support.dense import Dense, assert_close


class MeansOfFour(Likelihood):
    def sites(self, y):
        return Sites(y, np.zeros_like(y), np.full_like(y, 1 / 4))


@pytest.fixture
def trees(monkeypatch):
    """With Gaussian rain, and with rain whose every value is the mean of four measurements."""
    monkeypatch.setitem(LIKELIHOODS, "means of four", MeansOfFour)
    models = Model(), Model(likelihoods={"rain": "means of four"})
    return [build_tree(Dataset.build(smooth_pair_layers(30), model=model)) for model in models]


def test_the_solver_uses_each_variables_own_likelihood(trees):
    gaussian, means = trees
    table = random_table(np.random.default_rng(0), gaussian.dataset)
    expected = Dense(gaussian, table._replace(noise=table.noise / [1, 4])).log_likelihood()
    assert_close(Solver(means).integrate(table).log_likelihood, expected)


def test_inference_sees_the_same_likelihood_at_half_the_noise(trees):
    gaussian, means = (LogPosterior.of(Solver(tree)) for tree in trees)
    family = gaussian.family
    free = starting_points(gaussian.solver.dataset, family)[0]
    doubled = free.copy()
    doubled[family.noise_entries.stop - 1] += np.log(2)
    likelihoods = [
        posterior.evaluate(x)[0] - family.log_prior(x)
        for posterior, x in ((gaussian, free), (means, doubled))
    ]
    assert_close(*likelihoods)


def test_gibbs_refuses_what_its_full_conditionals_do_not_cover(trees):
    with pytest.raises(InputError, match=r"rain.*collapsed"):
        infer(trees[1], Inference(method="gibbs"))


@pytest.mark.parametrize("field", Sites._fields)
def test_the_journal_tells_apart_passes_that_differ_in_one_site(field):
    entries, journal, dataset = {}, Journal(), smooth_pair(20)
    journal.read, journal.write = entries.get, entries.__setitem__
    table, sites = random_table(np.random.default_rng(0), dataset), sites_of(dataset)
    solver = Solver(build_tree(dataset))
    journal.integrate(solver, table)
    journal.integrate(solver.with_sites(sites), table)
    assert len(entries) == 1
    getattr(sites, field)[7] += 0.5
    other = solver.with_sites(sites)
    assert journal.integrate(other, table).log_likelihood == other.integrate(table).log_likelihood
    assert len(entries) == 2

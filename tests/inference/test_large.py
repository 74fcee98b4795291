"""The parts that serve large data, each against something simpler."""

import numpy as np
import pytest

from spamtree_engine.inference import exchange, plan, small_matrices
from spamtree_engine.inference.likeness import Likeness
from spamtree_engine.inference.methods import infer
from spamtree_engine.inference.modes import find_modes
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.settings import Inference
from spamtree_engine.inference.surrogate import GuidedExample
from spamtree_engine.inference.target import Target
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.simulation.climate import Climate
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree
from tests.support.cases import smooth_pair_layers
from tests.support.joint import assert_same_posterior


def test_small_matrices_against_numpy():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(2, 6, 4, 4))
    matrices = roots @ roots.mT + np.eye(4)
    expected = np.linalg.cholesky(matrices)
    factors = np.moveaxis(np.tril(matrices), 1, -1).copy()
    small_matrices.cholesky(factors)
    np.testing.assert_allclose(np.moveaxis(factors, -1, 1), expected, atol=1e-12)
    small_matrices.solve(factors[:1].copy(), factors)
    ratio = np.linalg.solve(expected[0], expected)
    np.testing.assert_allclose(np.moveaxis(factors, -1, 1), ratio, atol=1e-12)


@pytest.fixture(scope="module")
def taught():
    layers = Climate(observations=20_000).draw(np.random.default_rng(0)).observed
    target = Target.exact(Solver(build_tree(Dataset.build(layers[:2]), TreeDesign(knots=8))))
    mode = find_modes(target, Monitor(), 0)[0]
    free = mode.at(0.7 * np.random.default_rng(0).normal(size=(60, len(mode.mode))))
    return target, mode, [GuidedExample(x, *target.with_gradient(x)) for x in free[:24]], free[24:]


def test_a_likeness_is_within_a_fraction_of_a_unit_across_the_posterior(taught):
    target, _, lessons, free = taught
    exact = target.log_density(free)
    error = exact - Likeness.fit(target.spectrum, lessons).log_density(free)
    assert np.median(np.abs(error - np.median(error))) < 0.15 < 0.2 * exact.std()


def test_a_likeness_learns_from_values_and_does_not_extrapolate_them(taught):
    target, mode, lessons, _ = taught
    best = [max(lessons, key=lambda lesson: lesson.log_density)]
    surrogate = Likeness.fit(target.spectrum, best).surrogate
    z = 0.7 * np.random.default_rng(1).normal(size=(400, len(mode.mode)))
    free, far = mode.at(z), mode.at(4 * z)
    bump = surrogate.offsets(free)[:, 0] ** 2
    bump /= bump.std()
    heights = surrogate.log_density(free) + bump
    likeness = Likeness.fit(
        target.spectrum, best, list(zip(free[:300], heights[:300], strict=True))
    )
    assert (likeness.log_density(free) - heights)[300:].std() < 0.5
    added = likeness.log_density(far) - surrogate.log_density(far)
    assert added.max() == pytest.approx(bump[:300].max() + 1, abs=0.01)


@pytest.fixture(scope="module")
def small():
    return build_tree(Dataset.build(smooth_pair_layers(100)[1:]), TreeDesign(levels=2, knots=8))


def tilted(likeness, free, right=Likeness.log_density):
    """Seven times as likely as it should be where the noise is low."""
    return right(likeness, free) + 2.0 * (free[:, -1] < likeness.surrogate.centre.free[-1])


def as_if_large(monkeypatch, tree, **settings):
    monkeypatch.setattr(plan, "THIN", 20)
    monkeypatch.setattr(exchange, "_FLAT_STEPS", 1)
    return infer(tree, Inference(method="collapsed", **{"threads": 1} | settings))


def test_exchanges_give_the_posterior_even_from_a_wrong_likeness(monkeypatch, small):
    expected = infer(small, Inference(method="collapsed", threads=1))
    monkeypatch.setattr(Likeness, "log_density", tilted)
    assert_same_posterior(expected, as_if_large(monkeypatch, small, draws=400))


def test_that_likeness_alone_would_be_caught(monkeypatch, small):
    def gullible(chain):
        chain.walkers.stride()
        free = chain.walkers.free[chain.rng.integers(16)].copy()
        return exchange.State(free, chain.marginal.draw_coefficients(chain.rng), 0.0)

    expected = infer(small, Inference(method="collapsed", threads=1))
    monkeypatch.setattr(Likeness, "log_density", tilted)
    monkeypatch.setattr(exchange.ExchangeChain, "step", gullible)
    monkeypatch.setattr(exchange.ExchangeChain, "begin_round", lambda chain: 1.0)
    found = as_if_large(monkeypatch, small, draws=400)
    with pytest.raises(AssertionError):
        assert_same_posterior(expected, found)


def test_exchanges_are_the_same_on_one_thread_and_two(monkeypatch, small):
    one, two = (as_if_large(monkeypatch, small, draws=80, threads=n).draws for n in (1, 2))
    np.testing.assert_array_equal(one, two)

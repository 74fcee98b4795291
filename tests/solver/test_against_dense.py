"""Every pass of the solver against the dense reference, on random trees of every design."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.solver import layout
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree
from tests.support.cases import misaligned, problems, random_sites, random_table, random_targets
from tests.support.dense import Dense, assert_close


@pytest.fixture(autouse=True, scope="module")
def many_small_tasks():
    """Split even these small trees between tasks, as large ones are."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "_SMALLEST_TASK_FLOPS", 3e4)
        patch.setattr("spamtree_engine.solver.prediction._FEWEST_TARGETS", 7)
        yield


@given(problems(), st.integers(0, 3))
def test_likelihood(problem, turn):
    dataset, design, table, _ = problem
    tree = build_tree(dataset, design, turn=turn)
    assert_close(Solver(tree).integrate(table).log_likelihood, Dense(tree, table).log_likelihood())


@given(problems(smooth=True))
def test_smooth_covariances(problem):
    """Their larger jitter, which the reference lacks, sets the tolerance."""
    dataset, design, table, rng = problem
    tree, targets = build_tree(dataset, design), random_targets(rng, dataset)
    conditional, dense = Solver(tree).condition(table), Dense(tree, table, targets)
    assert_close(conditional.log_likelihood, dense.log_likelihood(), 1e-5)
    for found, expected in zip(conditional.predict(targets), dense.predict(), strict=True):
        assert_close(found, expected, 1e-4)
    assert_close(table.between(*[dense.coords, dense.process] * 2), dense.base)


@given(problems())
def test_joint_draws(problem):
    """A draw is linear in its normals, so unit vectors in their place give its whole law."""
    dataset, design, table, rng = problem
    unknown = rng.uniform(size=len(dataset.y)) < 0.4
    tree = build_tree(replace(dataset, y=np.where(unknown, 0.0, dataset.y)), design)
    normals = UnitVectors(1500)
    draws = Solver(tree, unknown=unknown).condition(table).draw(normals.count, normals)
    mean, root = draws[:, -1], draws[:, :-1] - draws[:, -1:]

    dense = Dense(tree, table)
    cross = dense.signal[np.ix_(unknown, ~unknown)]
    weights = np.linalg.solve(dense.observed[np.ix_(~unknown, ~unknown)], cross.T).T
    assert_close(mean, weights @ dataset.y[~unknown], 1e-6)
    assert_close(root @ root.T, dense.signal[np.ix_(unknown, unknown)] - weights @ cross.T, 1e-6)


class UnitVectors:
    """Stands in for a generator: the i-th normal of every draw is one in the i-th draw alone."""

    def __init__(self, count):
        self.count, self.draw, self.used = count, 0, 0

    def standard_normal(self, shape):
        if isinstance(shape, int):  # the coefficients, a draw at a time
            self.draw, self.used = self.draw + 1, shape
            return 1.0 * (np.arange(shape) == self.draw - 1)
        self.used += shape[0]
        assert self.used < self.count
        return np.eye(*shape, k=self.used - shape[0])


@given(problems(smooth=True))
def test_gradient(problem):
    dataset, design, table, rng = problem
    tree, sites = build_tree(dataset, design), random_sites(rng, dataset)
    gradient = Solver(tree).with_sites(sites).condition(table).gradient()
    tolerance = 1e-5 if table.smoothness == 0.5 else 1e-3
    for field, entries in zip(table._fields, table.arrays, strict=False):
        direction = rng.normal(size=entries.shape) * (entries if field == "metric" else 1)
        if entries.ndim > 1:
            direction += direction.swapaxes(1, 2)
        ahead, behind = (
            Dense(
                tree, table._replace(**{field: entries + step * direction}), sites=sites
            ).log_likelihood()
            for step in (1e-6, -1e-6)
        )
        slopes = getattr(gradient, field) * direction
        assert slopes.sum() == pytest.approx(
            (ahead - behind) / 2e-6, abs=tolerance * abs(slopes).max()
        )


@given(problems())
def test_leave_one_out(problem):
    """The reference deletes a row and predicts it."""
    dataset, design, table, rng = problem
    tree, sites = build_tree(dataset, design), random_sites(rng, dataset)
    covariance, y = Dense(tree, table, sites=sites).observed, sites.value
    residual, variance, *_ = Solver(tree).with_sites(sites).leave_one_out(table)
    for i in rng.integers(len(y), size=6):
        rest = np.arange(len(y)) != i
        weights = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, i])
        expected = y[i] - weights @ y[rest], covariance[i, i] - weights @ covariance[rest, i]
        assert_close([residual[i], variance[i]], expected, 1e-6)


@given(problems())
def test_a_value_and_a_variance_for_each_row(problem):
    dataset, design, table, rng = problem
    tree, sites = build_tree(dataset, design), random_sites(rng, dataset)
    targets, gaussian = random_targets(rng, dataset), Solver(tree)
    before = gaussian.integrate(table).log_likelihood
    solver, dense = gaussian.with_sites(sites), Dense(tree, table, targets, sites)
    marginal = solver.integrate(table)
    found = (
        marginal.log_likelihood,
        *marginal.coefficients(),
        *solver.condition(table).predict(targets),
    )
    expected = dense.log_likelihood(), *dense.coefficients(), *dense.predict()
    for one, other in zip(found, expected, strict=True):
        assert_close(one, other)
    assert gaussian.integrate(table).log_likelihood == before


@given(problems())
def test_posterior_of_latent_field(problem):
    dataset, design, table, _ = problem
    tree, rows = build_tree(dataset, design), dataset.rows
    conditional, dense = Solver(tree).condition(table), Dense(tree, table)
    expected_mean, expected_covariance = dense.latent()
    for process, unit in enumerate(np.eye(rows.loadings.shape[1])):
        loadings = np.tile(unit, (len(dataset.y), 1))
        mean, variance = conditional.predict(
            rows._replace(design=0 * rows.design, loadings=loadings)
        )
        assert_close(mean, expected_mean[dense.points_of[:, process]])
        assert_close(variance, np.diag(expected_covariance)[dense.points_of[:, process]])


@given(problems(), st.sampled_from([1, 30, 250]))
def test_predictions(problem, count):
    dataset, design, table, rng = problem
    tree, targets = build_tree(dataset, design), random_targets(rng, dataset, count)
    mean, variance = Solver(tree).condition(table).predict(targets)
    expected_mean, expected_variance = Dense(tree, table, targets).predict()
    assert_close(mean, expected_mean)
    assert_close(variance, expected_variance)


def test_one_whole_leaf_is_the_full_gaussian_process():
    rng = np.random.default_rng(0)
    dataset = misaligned(rng, 3)
    dense = Dense(build_tree(dataset, TreeDesign(levels=1)), random_table(rng, dataset))
    assert_close(dense.induced, dense.base)


def test_results_are_identical_on_any_number_of_threads():
    rng = np.random.default_rng(1)
    dataset = misaligned(rng, 3, most=900)
    tree, table = build_tree(dataset), random_table(rng, dataset)
    targets = random_targets(rng, dataset, 500)
    results = []
    for threads in (1, 2, 5):
        solver = Solver(tree, threads=threads)
        assert len(solver.layout.tasks) > 5
        conditional = solver.condition(table)
        results.append(
            [conditional.log_likelihood, *conditional.gradient(), *conditional.predict(targets)]
        )
    np.testing.assert_equal(results[1], results[0])
    np.testing.assert_equal(results[2], results[0])


def test_a_table_that_is_no_covariance_has_no_likelihood_and_leaves_no_trace():
    rng = np.random.default_rng(2)
    dataset = misaligned(rng, 2)
    solver = Solver(build_tree(dataset, TreeDesign(levels=3, knots=4)), threads=1)
    table = random_table(rng, dataset)
    before = solver.condition(table)
    expected = [before.log_likelihood, *before.gradient()]
    for broken in (-table.amplitude, table.amplitude * np.nan):
        failed = solver.condition(table._replace(amplitude=broken))
        assert failed.log_likelihood == -np.inf
        failed.gradient()
    after = solver.condition(table)
    np.testing.assert_equal([after.log_likelihood, *after.gradient()], expected)

"""The paper's algorithms on explicit blocks against the dense reference, at every depth."""

import numpy as np
import pytest
from hypothesis import given

from spamtree_engine.diagnostics.induced import InducedProcess
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.solver.explicit import blocks, graph
from spamtree_engine.solver.explicit.regression import Regression
from spamtree_engine.tree.build import build_tree
from tests.support.cases import misaligned, problems, random_table, random_targets
from tests.support.dense import Dense, assert_close

# The solver adds 1e-10 to the variance of a knot. A precision feels that in proportion to its own
# size, which is large for points that are close together.
PRECISION_TOLERANCE = 1e-6


@pytest.fixture(autouse=True, scope="module")
def many_small_batches():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(graph, "_SMALLEST_BATCH", 300)
        yield


class Case:
    """One problem both ways. `order` lists the dense reference's points as the graph does."""

    def __init__(self, dataset, design, table, rng):
        self.tree, self.table, self.rng = build_tree(dataset, design), table, rng
        self.regression, self.dense = Regression(self.tree), Dense(self.tree, table)
        self.graph = self.regression.graph
        self.order = np.empty(self.graph.size, dtype=int)
        self.order[self.graph.points] = self.dense.points_of
        self.whitener = self.graph.whitener(table)
        self.prior = blocks.precision(self.graph, self.whitener)

    def sorted(self, matrix):
        return matrix[np.ix_(self.order, self.order)]

    def latent_given_rest(self, coefficients):
        """The dense precision and shift of w given y and β."""
        dense = self.dense
        weighted = dense.z.T / dense.noise
        shift = weighted @ (self.tree.dataset.y - dense.x @ coefficients)
        return self.sorted(dense.precision + weighted @ dense.z), shift[self.order]


cases = problems().map(lambda problem: Case(*problem))


@given(cases)
def test_density_of_the_latent_field(case):
    covariance = case.sorted(case.dense.induced)
    w = np.linalg.cholesky(covariance) @ case.rng.normal(size=len(covariance))
    deviance = np.linalg.slogdet(2 * np.pi * covariance)[1] + w @ np.linalg.solve(covariance, w)
    found = blocks.log_density(case.graph, case.whitener, w[:, None])
    assert found == pytest.approx(-deviance / 2, abs=1e-7 * len(w))


@given(cases)
def test_precision_is_positive_definite_and_has_the_papers_count_of_nonzeros(case):
    precision = InducedProcess(case.tree, case.table).precision().toarray()
    assert_close(precision, case.sorted(case.dense.precision), PRECISION_TOLERANCE)
    assert np.linalg.eigvalsh(precision)[0] > 0
    # A varying coefficient and its outcome at one site may cancel to zero, so count the pattern.
    h, r = case.dense.h_and_r
    unrolled = (np.eye(len(h)) + (h != 0)).astype(int)
    assert case.graph.nonzeros == np.count_nonzero(unrolled.T @ (r != 0) @ unrolled)


@given(cases)
def test_integrated_likelihood_by_algorithm_4(case):
    integrated = case.regression.integrate(case.whitener, case.prior, case.table.noise)
    assert_close(integrated.log_likelihood, case.dense.log_likelihood())


@given(cases)
def test_algorithms_4_and_5_factor_and_invert_the_posterior_precision(case):
    coefficients = case.rng.normal(size=case.dense.x.shape[1])
    expected, shift = case.latent_given_rest(coefficients)
    factor, right = case.regression.latent_given_rest(case.prior, coefficients, case.table.noise)
    log_determinant = blocks.decompose(case.graph, factor, right)
    assert log_determinant == pytest.approx(np.linalg.slogdet(expected)[1], abs=1e-7 * len(shift))
    blocks.substitute(case.graph, factor, right)
    assert_close(right[:, 0], np.linalg.solve(expected, shift))

    for node in range(len(case.graph.parents)):
        block = blocks._block(case.graph.links, factor, node)
        block[:, -len(block) :] = np.tril(block[:, -len(block) :]).T
    inverse = blocks.invert(case.graph, factor).toarray()
    assert_close(inverse @ inverse.T, np.linalg.inv(expected))


@given(cases)
def test_full_conditional_of_every_node(case):
    coefficients = case.rng.normal(size=case.dense.x.shape[1])
    precision, shift = case.latent_given_rest(coefficients)
    system = case.regression.latent_given_rest(case.prior, coefficients, case.table.noise)
    links, w = case.graph.links, case.rng.normal(size=(case.graph.size, 1))
    for node in range(len(case.graph.parents)):
        own = np.zeros(len(w), dtype=bool)
        own[slice(*links.point_start[node : node + 2])] = True
        inner = precision[np.ix_(own, own)]
        mean = np.linalg.solve(inner, shift[own] - precision[np.ix_(own, ~own)] @ w[~own, 0])
        normal, drawn = case.rng.normal(size=len(w)), w.copy()
        blocks.update_nodes(links, np.array([node]), *system, normal, drawn)
        expected = mean + np.linalg.solve(np.linalg.cholesky(inner).T, normal[own])
        np.testing.assert_allclose(drawn[own, 0], expected, atol=PRECISION_TOLERANCE)
        np.testing.assert_array_equal(drawn[~own], w[~own])


@given(cases)
def test_full_conditional_of_the_coefficients(case):
    dense, w = case.dense, case.rng.normal(size=(case.graph.size, 1))
    precision, shift = case.regression.coefficients_given_rest(w, case.table.noise)
    weighted = dense.x.T / dense.noise
    assert_close(precision, np.eye(len(shift)) + weighted @ dense.x)
    assert_close(shift, weighted @ (case.tree.dataset.y - dense.z[:, case.order] @ w[:, 0]))


@given(cases)
def test_nodes_of_one_colour_are_conditionally_independent(case):
    node = np.arange(len(case.graph.parents)).repeat(np.diff(case.graph.links.point_start))
    colour = case.graph.colour[node]
    rivals = (colour[:, None] == colour) & (node[:, None] != node)
    assert not case.sorted(case.dense.precision)[rivals].any()
    if case.tree.design.depth == 1:
        assert colour.max() <= 1


@given(problems())
def test_induced_covariance_between_any_points(problem):
    dataset, design, table, rng = problem
    tree, targets = build_tree(dataset, design), random_targets(rng, dataset)
    dense = Dense(tree, table, targets)
    points = dense.points_of[len(dataset.y) :].ravel()
    process, at = InducedProcess(tree, table), (targets.coords, targets.variable)
    assert_close(process.induced(*at), dense.induced[np.ix_(points, points)])
    assert_close(process.exact(*at), dense.base[np.ix_(points, points)])


@given(cases)
def test_divergence_from_the_full_process(case):
    # With exact conditionals the trace term vanishes, and only the determinants are left.
    dense = case.dense
    expected = (np.linalg.slogdet(dense.h_and_r[1])[1] - np.linalg.slogdet(dense.base)[1]) / 2
    nats, sites = InducedProcess(case.tree, case.table).divergence()
    assert nats == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert sites == len(np.unique(dense.points_of[:, 0]))


def test_a_sweep_is_the_same_on_any_number_of_threads():
    rng = np.random.default_rng(0)
    dataset = misaligned(rng, 2, most=400)
    tree, table = (
        build_tree(dataset, TreeDesign(levels=5, knots=6, depth=2)),
        random_table(rng, dataset),
    )
    results = []
    for threads in (1, 2):
        regression = Regression(tree, threads=threads)
        size, prior = (
            regression.graph.size,
            blocks.precision(regression.graph, regression.graph.whitener(table)),
        )
        system = regression.latent_given_rest(prior, np.zeros(regression.x.shape[1]), table.noise)
        results.append(np.zeros((size, 1)))
        blocks.sweep(regression.graph, *system, np.ones(size), results[-1])
    assert results[0].all()
    np.testing.assert_array_equal(*results)

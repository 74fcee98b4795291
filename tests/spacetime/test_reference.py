"""A fit over time is held to dense algebra: its parts exactly, and the whole closely."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

import spamtree_engine as st
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.transforms import IDENTITY
from spamtree_engine.prediction.statistics import USUAL
from spamtree_engine.spacetime.autoregression import Autoregression, Normals
from spamtree_engine.spacetime.correlation import Correlogram, TimeCorrelation
from spamtree_engine.spacetime.patterns import Anomalies
from spamtree_engine.spacetime.problem import Problem, StepPriors
from spamtree_engine.spacetime.spans import Total
from tests.support.series import CARRIED, PERSISTENT, TIME_RANGE, Series, fitted, in_time

TRUE = TimeCorrelation(PERSISTENT, CARRIED, TIME_RANGE)


def test_each_steps_prior_is_the_gaussian_conditional_given_the_other_steps():
    rng, positions = np.random.default_rng(0), np.array([0.0, 1, 2, 5, 6, 11])
    roots, shift = rng.normal(size=(6, 2, 2)), rng.normal(size=(6, 2))
    precision = roots @ roots.swapaxes(1, 2)
    precision[3] = shift[3] = 0.0
    common = Normals(np.array([1.0, -2.0]), np.zeros((2, 2)))
    model = Autoregression(common, np.array([0.5, 2.0]), np.array([3.0, 0.7]))
    found = model.priors(positions, precision, shift)

    lags = abs(positions[:, None] - positions)
    each = model.variance * np.exp(-lags[..., None] / model.time_scale)
    prior = np.einsum("stp,pq->sptq", each, np.eye(2)).reshape(12, 12)
    for step in range(6):
        others = (np.arange(6) != step) * 1.0
        data = block_diag(*(precision * others[:, None, None]))
        covariance, mean = np.linalg.inv(np.linalg.inv(prior) + data), np.tile(common.mean, 6)
        mean = mean + covariance @ ((shift * others[:, None]).ravel() - data @ mean)
        own = slice(2 * step, 2 * step + 2)
        assert_allclose(found.mean[step], mean[own], atol=1e-9)
        assert_allclose(found.covariance[step], covariance[own, own], atol=1e-9)


def test_a_step_with_its_own_prior_and_scale_is_solved_as_dense_algebra_does():
    table, rng = Series.simulate(stations=25, days=2).table, np.random.default_rng(1)
    whole = Dataset.build(st.load(table[["x", "y", "date", "value"]], over="date"))
    observed, targets = (
        whole.at_step(1).take(np.arange(20)),
        whole.at_step(1).rows.take(slice(20, 25)),
    )
    root = 0.1 * rng.normal(size=(3, 3))
    prior = StepPriors(rng.normal(size=(1, 3)) / 9, (root @ root.T)[None], np.array([1.7]))
    problem, known = Problem(observed, prior, known := rng.normal(size=20)), known
    covariance = Table.of(np.full((1, 1, 1), 0.8), np.full((1, 1, 1), 4.0), np.array([0.2]))
    conditional = problem.solver(1).condition(covariance)
    mean, variance = problem.restored(targets, *conditional.predict(problem.rows(targets)))

    design = np.vstack([observed.rows.design, targets.design])
    places = np.vstack([observed.coords, targets.coords])
    field = 1.7**2 * 0.8 * np.exp(-4 * cdist(places, places))
    joint, noise = field + design @ root @ root.T @ design.T, 1.7**2 * 0.2 * np.eye(20)
    weights, expected = (
        np.linalg.solve(joint[:20, :20] + noise, joint[:20, 20:]).T,
        design @ prior.mean[0],
    )
    assert_allclose(mean, expected[20:] + weights @ (observed.y - known - expected[:20]), atol=1e-7)
    assert_allclose(variance, np.diag(joint[20:, 20:] - weights @ joint[:20, 20:]), atol=1e-7)
    precision, shift, _ = problem.coefficients(conditional)
    weighted = np.linalg.solve(field[:20, :20] + noise, design[:20]).T
    assert_allclose(precision[0], weighted @ design[:20], rtol=1e-5, atol=1e-6)
    assert_allclose(shift[0], weighted @ (observed.y - known), rtol=1e-5, atol=1e-6)


def test_without_gaps_the_patterns_are_nearly_the_conditional_mean_and_ignore_their_own_step():
    rng, positions = (
        np.random.default_rng(0),
        np.sort(np.random.default_rng(3).permutation(150)[:120]) * 1.0,
    )
    correlation = in_time(positions[:, None] - positions)
    field = np.linalg.cholesky(correlation) @ rng.standard_normal((120, 400))

    def pattern(values):
        anomalies = Anomalies(positions, values, 0 * values, 0 * values, 1.0, TRUE)
        return anomalies.pattern(positions[60])

    precision = np.linalg.inv(correlation)[60]
    exact, found = field[60] - precision @ field / precision[60], pattern(field)
    assert np.std(found.columns.sum(axis=1) - exact) < 0.05 * np.std(exact)
    assert found.shares.sum() == pytest.approx(1 - 1 / precision[60], abs=0.02)
    field[60] += 5
    assert_allclose(pattern(field).columns, found.columns, atol=1e-9)


def test_the_variance_of_a_total_is_the_quadratic_form_of_its_steps():
    rng, positions = np.random.default_rng(0), np.array([0.0, 1, 2, 4, 9, 10])
    sds, means, total = rng.uniform(0.5, 2, 6), rng.normal(size=6), Total(TRUE, IDENTITY)
    for position, mean, sd in zip(positions, means, sds, strict=True):
        total.add(position, np.array([[mean], [sd], [PERSISTENT], [0]]))
    sd = np.sqrt(sds @ in_time(positions[:, None] - positions) @ sds)
    expected = means.sum() + sd * np.array([0, 0, -1.959964, 0, 1.959964])
    expected[1] = sd
    assert_allclose(total.summarise(USUAL, "sum")[:, 0], expected, rtol=1e-6)
    assert_allclose(total.summarise(USUAL, "mean")[:, 0], expected / 6, rtol=1e-6)


def test_the_correlation_in_time_is_recovered_from_uneven_steps_with_gaps():
    rng, positions = np.random.default_rng(0), np.cumsum(np.tile([1.0, 1, 3], 40))
    root = np.linalg.cholesky(in_time(positions[:, None] - positions))
    place, step = np.nonzero(rng.uniform(size=(600, 120)) < 0.7)
    values = (root @ rng.standard_normal((120, 600)))[step, place]
    found = Correlogram.of(np.c_[place, place] * 1.0, positions[step], values).fitted()
    assert_allclose(found, TRUE, rtol=0.2)


@pytest.fixture(scope="module")
def case():
    """Six stations are held out whole, and a week of each of eight others."""
    series = Series.simulate(stations=60, days=30)
    station, day = series.table["station"], series.table["day"]
    is_new, is_gap = station < 6, station.between(6, 13) & ((day - 2 * station + 10) // 7 == 0)
    known = ~(is_new | is_gap)
    model = fitted(series.table[known], model=st.Model(trend=False))
    return model, series.table[~known].assign(new=is_new), *series.kriged(known)


def test_predictions_are_close_to_kriging_in_space_and_time_with_the_true_covariance(case):
    model, held, mean, covariance = case
    found, sd = model.predict(held[["x", "y", "date"]]), np.sqrt(np.diag(covariance))
    for own in (held["new"].to_numpy(), ~held["new"].to_numpy()):
        misses = (found["value_mean"].to_numpy() - mean)[own] / sd[own]
        assert np.sqrt(np.mean(misses**2)) < 0.3
        assert np.mean(found["value_sd"].to_numpy()[own] / sd[own]) == pytest.approx(1, abs=0.12)


def test_a_mean_over_a_span_has_the_interval_of_the_dense_covariance(case):
    model, held, mean, covariance = case
    stations = held[held["new"]].drop_duplicates("station")
    weights = np.array([(held["station"] == each) / 30 for each in stations["station"]])
    found = model.predict(stations[["x", "y"]], select={"date": "2021-03-01..2021-03-30"})
    sd = np.sqrt(np.diag(weights @ covariance @ weights.T))
    assert_allclose(found["value_sd"], sd, rtol=0.2)
    assert (abs(found["value_mean"] - weights @ mean) < 0.5 * sd).all()

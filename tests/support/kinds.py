"""Each kind of observation as SciPy has it, written from the manual and not from the engine."""

from dataclasses import replace

import numpy as np
from scipy import special, stats

import spamtree_engine as st
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.model.likelihood import LIKELIHOODS, Measurements
from spamtree_engine.prediction.predictive import Predictive
from spamtree_engine.prediction.quantities import Quantity
from spamtree_engine.tree.build import build_tree
from tests.support.cases import points

# The distribution of an observation on the transformed scale, given f, τ² and the exposure.
DISTRIBUTIONS = {
    "gaussian": lambda f, noise, _: stats.norm(f, np.sqrt(noise)),
    "student": lambda f, noise, _: stats.t(4, f, 0.83 * np.sqrt(noise)),
    "semicontinuous": lambda f, noise, _: stats.norm(f, np.sqrt(noise)),
    "bernoulli": lambda f, *_: stats.bernoulli(special.expit(f)),
    "binomial": lambda f, _, trials: stats.binom(trials.astype(int), special.expit(f)),
    "poisson": lambda f, _, effort: stats.poisson(effort * np.exp(f)),
    "negative_binomial": lambda f, noise, effort: stats.nbinom(
        1 / noise, 1 / (1 + noise * effort * np.exp(f))
    ),
}
KINDS = list(DISTRIBUTIONS)


def log_density(kind, data, f, noise):
    distribution = DISTRIBUTIONS[kind](f, noise, data.exposure)
    is_count = hasattr(distribution.dist, "pmf")
    exact = (distribution.logpmf if is_count else distribution.logpdf)(data.value)
    if not data.censoring.any():
        return exact
    below, above = distribution.logcdf(data.value - is_count), distribution.logsf(data.value)
    return np.where(data.censoring == 0, exact, np.where(data.censoring < 0, below, above))


def observed(kind, f, noise, rng):
    """Draw measurements on the transformed scale, censored beyond −0.5 and 1 if continuous."""
    has_exposure = kind in ("binomial", "poisson", "negative_binomial")
    exposure = 1.0 + has_exposure * (np.arange(len(f)) % 4)
    value = DISTRIBUTIONS[kind](f, noise, exposure).rvs(random_state=rng).astype(float)
    data = Measurements.plain(value)._replace(exposure=exposure)
    if LIKELIHOODS[kind].link:
        return data
    kept = value.clip(-0.5, 1 if kind == "gaussian" else np.inf)
    return data._replace(value=kept, censoring=np.sign(value - kept))


def tree_of(kinds, count=9, **priors):
    """A small tree with a variable of each kind, whose transformed scales are the model's own."""
    rng = np.random.default_rng(0)
    sites = rng.uniform(size=(2, count + len(kinds)))
    values = np.resize([0, 1, 1, 0, 1], count)
    layers = [points(f"v{i}", *sites[:, i : i + count], values) for i in range(len(kinds))]
    likelihoods = {f"v{i}": kind for i, kind in enumerate(kinds)}
    priors = st.Priors(coefficient_sd=1.0, spatial_sd=0.7, range_spread=0.7, **priors)
    dataset = Dataset.build(
        layers, model=st.Model(trend=False, priors=priors, likelihoods=likelihoods)
    )
    outcomes = [replace(outcome, centre=0.0, scale=1.0) for outcome in dataset.outcomes]
    dataset = replace(dataset, spec=replace(dataset.spec, outcomes=outcomes))
    return build_tree(dataset, st.TreeDesign(levels=3, knots=1))


def with_data(tree, f, noise, rng):
    """The same tree with observations that are drawn given the field and each outcome's τ²."""
    dataset = tree.dataset
    data = [
        observed(outcome.kind, f[dataset.variable == i], noise[i], rng)
        for i, outcome in enumerate(dataset.outcomes)
    ]
    starts = [x.likelihood.start(own) for x, own in zip(dataset.outcomes, data, strict=True)]
    sites, measurements = dataset.sites._make(np.hstack(starts)), Measurements(*np.hstack(data))
    dataset = replace(dataset, y=sites.value, measurements=measurements, approximation=sites)
    return replace(tree, dataset=dataset)


def log_likelihood(dataset, f, noise):
    """Of all the observations, for fields with the rows along their last axis."""
    return sum(
        log_density(x.kind, dataset.measurements.take(own), f[..., own], noise[i]).sum(axis=-1)
        for i, x in enumerate(dataset.outcomes)
        for own in [dataset.variable == i]
    )


def predictive(kind, transform, means, variance, noise, exposure=1.0):
    """An even mixture with these (n, components) means, on the transformed scale."""
    count, ones = len(means), np.ones_like(means)
    quantity = Quantity("v", "", 0, None, 0.0, 1.0, transform, LIKELIHOODS[kind]())
    rows = Rows(ones, np.zeros(count, int), ones, ones, np.empty((count, 0, 2)))
    moments, zeros = np.array([means, variance * ones, noise * ones, ones]), np.zeros(count)
    rest = zeros, zeros, zeros + exposure, zeros
    return Predictive(quantity, np.arange(count), rows, moments, *rest)

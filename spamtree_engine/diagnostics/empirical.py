"""This module computes the data's own covariances, to hold the fitted curves against."""

from itertools import combinations_with_replacement

import numpy as np
import xarray as xr

from spamtree_engine.diagnostics.curves import Kind, check_kind, default_reach, units_of
from spamtree_engine.diagnostics.pairs import pairs_within, sampled_rows
from spamtree_engine.errors import InputError
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.propagation import with_sites
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.spacetime.parameters import scaled_residuals

_PAIRS = 4_000_000  # of observations, shared among the pairs of variables
_FEWEST_PAIRS = 20  # in a bin
_BINS = 16
_SAME_PLACE = 1e-7


def empirical_covariance(
    dataset: Dataset, posterior: Posterior, reach: float | None, kind: Kind
) -> xr.Dataset:
    """Return the moments of the residuals from the fitted mean, by bins of distance.

    The first bin is for observations at one place. Large data are sampled. A variable whose values
    do not show its field, such as counts, has no pairs.
    """
    check_kind(kind)
    diameter, count = dataset.domain.diameter, len(dataset.outcomes)
    if reach is None:
        reach = diameter * min(default_reach(posterior.tables(dataset, 64)), 0.5)
    if not 0 < reach < np.inf:
        raise InputError(f"The reach cannot be {reach!r}. Give a distance above zero.")
    edges = _SAME_PLACE + reach / diameter * np.linspace(0, 1, _BINS + 1) ** 1.5
    shown = with_sites(dataset, posterior).shows_covariance
    coords, rng = dataset.coords, np.random.default_rng(0)
    if dataset.step is None:
        residuals = posterior.residuals(dataset)[None]
    else:  # steps are put out of each other's reach
        residuals = scaled_residuals(dataset, posterior)
        coords = np.c_[coords, 2 * edges[-1] * dataset.step]
    members = [sampled_rows(shown & (dataset.variable == i), rng) for i in range(count)]
    budget = max(2 * _PAIRS // (count * (count + 1)), 200_000)
    found = np.empty((3, count, count, len(edges)))
    for i, j in combinations_with_replacement(range(count), 2):
        first, second, apart = pairs_within(coords, members[i], members[j], edges[-1], budget)
        which, squares = np.searchsorted(edges, apart), (residuals**2).sum(axis=0)
        products = sum(x[first] * x[second] for x in (residuals if i == j else residuals[:1]))
        pairs = np.bincount(which, minlength=len(edges))
        distance, product, square_a, square_b = (
            np.bincount(which, each, len(edges)) / np.where(pairs < _FEWEST_PAIRS, np.nan, pairs)
            for each in (apart, products, squares[first], squares[second])
        )
        scale = dataset.outcomes[i].scale * dataset.outcomes[j].scale
        correlation = product / np.sqrt(square_a * square_b)
        semivariance = scale * ((square_a + square_b) / 2 - product) if i == j else 1 - correlation
        value = {
            "covariance": scale * product,
            "correlation": correlation,
            "variogram": semivariance,
        }
        found[:, i, j] = found[:, j, i] = value[kind], diameter * distance, pairs
    dims = ("first", "second", "bin")
    return xr.Dataset(
        {
            "value": (dims, found[0]),
            "distance": (dims, found[1], {"units": dataset.domain.unit}),
            "pairs": (dims, found[2].astype(int)),
        },
        coords={
            "first": dataset.names,
            "second": dataset.names,
            "units": (dims[:2], units_of([o.model_units for o in dataset.outcomes], kind)),
        },
    )

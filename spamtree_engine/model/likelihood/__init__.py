"""Likelihoods say how observations relate to the field. A new one is listed in `LIKELIHOODS`."""

import numpy as np

from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.likelihood.base import Likelihood, Sites
from spamtree_engine.model.likelihood.gaussian import Gaussian

__all__ = ["LIKELIHOODS", "Likelihood", "Sites", "sites_of"]

LIKELIHOODS: dict[str, Likelihood] = {"gaussian": Gaussian()}


def sites_of(dataset: Dataset) -> Sites:
    """Return the site of every row, each from the likelihood of its variable."""
    arrays = np.empty((len(Sites._fields), len(dataset.y)))
    for i, outcome in enumerate(dataset.outcomes):
        own = dataset.variable == i
        arrays[:, own] = LIKELIHOODS[outcome.likelihood].sites(dataset.y[own])
    return Sites(*arrays)

"""Likelihoods say how observations relate to the field. A new one is listed in `LIKELIHOODS`."""

from typing import TYPE_CHECKING

import numpy as np

from spamtree_engine import registry
from spamtree_engine.model.likelihood.base import Likelihood, Sites

if TYPE_CHECKING:
    from spamtree_engine.model.dataset import Dataset

__all__ = ["LIKELIHOODS", "Likelihood", "Sites", "sites_of"]

LIKELIHOODS: dict[str, type[Likelihood]] = registry.load(
    __package__,
    {
        "gaussian": "gaussian:Gaussian",
    },
)


def sites_of(dataset: "Dataset") -> Sites:
    """Return the site of every row, each from the likelihood of its variable."""
    arrays = np.empty((len(Sites._fields), len(dataset.y)))
    for i, outcome in enumerate(dataset.outcomes):
        own = dataset.variable == i
        arrays[:, own] = LIKELIHOODS[outcome.likelihood]().sites(dataset.y[own])
    return Sites(*arrays)

"""Whittle's spectral likelihood gives a surrogate for Gaussian data, which speeds up a fit."""

from functools import partial

from spamtree_engine.inference.surrogate import Accelerator
from spamtree_engine.inference.whittle.regression import WhittleSurrogate
from spamtree_engine.inference.whittle.spectrum import Spectrum
from spamtree_engine.model.covariance.family import Family
from spamtree_engine.model.dataset import Dataset


def accelerator(dataset: Dataset, family: Family) -> Accelerator | None:
    """Return what fits surrogates for these data, or None if Whittle's form does not hold."""
    if any(outcome.likelihood != "gaussian" for outcome in dataset.outcomes):
        return None
    return partial(WhittleSurrogate, Spectrum(dataset, family))

"""The fitted covariance functions, with credible bands."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spamtree_engine.covariance.parameters import processes
from spamtree_engine.data.dataset import Dataset
from spamtree_engine.errors import InputError
from spamtree_engine.inference.posterior import Posterior

_DRAWS = 1024


def covariance_curves(
    dataset: Dataset, posterior: Posterior, distances: ArrayLike | None = None
) -> xr.Dataset:
    """C_ij(h) of the spatial processes, without noise, on each variable's transformed scale.

    By default the distances run until every correlation has all but gone, or across the data.
    """
    tables, diameter = posterior.tables(dataset, _DRAWS), dataset.frame.diameter
    if distances is None:
        trial = np.geomspace(1e-4, 1, 200)
        own = np.mean([table.at(trial).diagonal() for table in tables], axis=0)
        reach = trial[(own > 0.03 * own[0]).any(axis=1)].max()
        distances = diameter * reach * np.linspace(0, 1, 121) ** 1.5
    distances = np.atleast_1d(np.asarray(distances, dtype=float))
    if distances.ndim > 1 or not (distances >= 0).all():
        raise InputError("Distances must be a list of numbers, none below zero.")
    names, units, scales = zip(*processes(dataset), strict=True)
    curves = np.array([table.at(distances / diameter) for table in tables])
    curves *= np.outer(scales, scales)[..., None]
    low, high = np.quantile(curves, [0.025, 0.975], axis=0)
    dims = ("first", "second", "distance")
    return xr.Dataset(
        {"mean": (dims, curves.mean(axis=0)), "q025": (dims, low), "q975": (dims, high)},
        coords={
            "first": list(names),
            "second": list(names),
            "distance": ("distance", distances, {"units": dataset.frame.unit}),
            "units": (dims[:2], [[_product(a, b) for b in units] for a in units]),
        },
    )


def _product(first: str, second: str) -> str:
    if not (first and second):
        return ""
    return f"{first}²" if first == second and first.isalpha() else f"{first}·{second}"

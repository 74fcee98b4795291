"""This module computes the fitted covariance functions, with credible bands."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spamtree_engine.errors import InputError
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.covariance.parameters import product
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset

Kind = Literal["covariance", "correlation", "variogram"]

_DRAWS = 1024


def covariance_curves(
    dataset: Dataset, posterior: Posterior, distances: ArrayLike | None, kind: Kind
) -> xr.Dataset:
    """Return the curves of the spatial processes by distance, on the transformed scales.

    covariance: C_ij(h), without noise.
    correlation: that over the sds of observations, noise included.
    variogram: τ_i² + C_ii(0) − C_ii(h). For two variables, which need share no place, the pseudo
        cross-variogram of their standardised values: one less the correlation.
    """
    check_kind(kind)
    tables, diameter = posterior.tables(dataset, _DRAWS), dataset.domain.diameter
    if distances is None:
        distances = diameter * default_reach(tables) * np.linspace(0, 1, 121) ** 1.5
    distances = np.atleast_1d(np.asarray(distances, dtype=float))
    if distances.ndim > 1 or not (distances >= 0).all():
        raise InputError("Distances must be a list of numbers, none below zero.")
    names, units, scales = zip(*dataset.spec.processes, strict=True)
    curves = np.array([table.at(distances / diameter) for table in tables])
    if kind == "covariance":
        curves *= np.outer(scales, scales)[..., None]
    else:
        variances = np.array([table.amplitude.sum(axis=0).diagonal() for table in tables])
        variances[:, :: len(names) // len(dataset.outcomes)] += [table.noise for table in tables]
        curves /= np.sqrt(variances[:, :, None] * variances[:, None, :])[..., None]
        if kind == "variogram":
            curves, own = 1 - curves, np.arange(len(names))
            curves[:, own, own] *= (variances * np.square(scales))[..., None]
    low, high = np.quantile(curves, [0.025, 0.975], axis=0)
    dims = ("first", "second", "distance")
    return xr.Dataset(
        {"mean": (dims, curves.mean(axis=0)), "q025": (dims, low), "q975": (dims, high)},
        coords={
            "first": list(names),
            "second": list(names),
            "distance": ("distance", distances, {"units": dataset.domain.unit}),
            "units": (dims[:2], units_of(units, kind)),
        },
    )


def check_kind(kind: str) -> None:
    if kind not in get_args(Kind):
        raise InputError(f"'{kind}' is no kind of curve. Use one of: {', '.join(get_args(Kind))}.")


def default_reach(tables: Sequence[Table]) -> float:
    """Return the distance by which every correlation has all but gone, or the data's diameter."""
    trial = np.geomspace(1e-4, 1, 200)
    own = np.mean([table.at(trial).diagonal() for table in tables], axis=0)
    return float(trial[(own > 0.03 * own[0]).any(axis=1)].max())


def units_of(units: Sequence[str], kind: Kind) -> list[list[str]]:
    """Return the units of the curve of each pair of processes."""
    return [
        [
            product(a, b) if kind == "covariance" or (kind == "variogram" and i == j) else ""
            for j, b in enumerate(units)
        ]
        for i, a in enumerate(units)
    ]

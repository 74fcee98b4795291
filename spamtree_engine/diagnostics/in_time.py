"""This module computes the fitted correlation in time, with the data's own to hold it against."""

import numpy as np
import xarray as xr

from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.spacetime.correlation import TimeCorrelation
from spamtree_engine.spacetime.estimates import TimeEstimates
from spamtree_engine.spacetime.parameters import OF_TIME

_LAGS, _DRAWS = 120, 256


def correlation_in_time(dataset: Dataset, posterior: Posterior) -> xr.Dataset:
    """Return each outcome's R by `lag`, and its residuals' correlations by `bin`."""
    positions = dataset.steps.positions
    lags = np.geomspace(np.diff(positions).min(), np.ptp(positions), _LAGS)
    pooled = dict(zip(posterior.names, posterior.draws[0, :_DRAWS].T, strict=True))
    drawn = np.array([[pooled[f"{kind}[{name}]"] for kind in OF_TIME] for name in dataset.names])
    curves = np.array([[TimeCorrelation(*draw).at(lags) for draw in own.T] for own in drawn])
    points = [own.points() for own in TimeEstimates.from_arrays(posterior.over_time).correlograms]
    seen = np.full((3, len(points), max(len(own[0]) for own in points)), np.nan)
    for i, own in enumerate(points):
        seen[:, i, : len(own[0])] = own
    (low, high), units = np.quantile(curves, [0.025, 0.975], axis=1), dataset.steps.lag_unit
    fitted = {"mean": curves.mean(axis=1), "q025": low, "q975": high}
    observed = dict(zip(("observed_lag", "observed", "pairs"), seen, strict=True))
    return xr.Dataset(
        {name: (("variable", "lag"), own) for name, own in fitted.items()}
        | {name: (("variable", "bin"), own) for name, own in observed.items()},
        {"variable": dataset.names, "lag": ("lag", lags, {"units": units})},
    )

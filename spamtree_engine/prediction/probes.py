"""A model can be probed at one place, along a line, or through time."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
import xarray as xr
from scipy.special import ndtr

from spamtree_engine.data.places import Places
from spamtree_engine.errors import InputError
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.prediction.statistics import Statistic
from spamtree_engine.progress import OnFraction

When = Mapping[str, Any] | None  # the arguments `select` and `combine` of `predict`

_PROBABILITIES = ndtr(np.linspace(-3.2, 3.2, 65)).round(9)
_STOPS = 300  # along a transect


class SupportsPredict(Protocol):
    """This is a `FittedModel`, or a `Run` that stores one."""

    @property
    def dataset(self) -> Dataset: ...

    @property
    def predict(self) -> Callable[..., xr.Dataset]: ...


def distribution(
    model: SupportsPredict,
    place: Places,
    *,
    noise: bool = True,
    when: When = None,
    on_progress: OnFraction | None = None,
) -> xr.Dataset:
    """Return what `predict` gives, and each NAME_value and NAME_density by `probability`."""
    found = model.predict(
        place, quantiles=_PROBABILITIES, noise=noise, on_progress=on_progress, **when or {}
    )
    found = found.isel(point=0)
    suffixes = [Statistic("quantile", p).suffix for p in _PROBABILITIES]
    for name in [str(key).removesuffix("_q975") for key in found if str(key).endswith("_q975")]:
        values = np.array([found[f"{name}_{suffix}"].item() for suffix in suffixes])
        with np.errstate(all="ignore"):  # a transform may put a lump of probability on a bound
            density = np.gradient(_PROBABILITIES) / np.gradient(values)
        found[f"{name}_value"] = "probability", values
        found[f"{name}_density"] = "probability", np.where(np.isfinite(density), density, np.nan)
    return found.assign_coords(probability=_PROBABILITIES)


def series(
    model: SupportsPredict,
    place: Places,
    *,
    noise: bool = True,
    on_progress: OnFraction | None = None,
) -> xr.Dataset:
    """Return what `predict` gives at every step, and each outcome's nearest observations.

    NAME_nearest holds those of the nearest place that has any, with its `distance` as an attribute.
    """
    found, dataset = model.predict(place, noise=noise, on_progress=on_progress), model.dataset
    found, count = found.isel(point=0), len(dataset.steps)
    apart = np.linalg.norm(dataset.coords - dataset.domain.coords(place), axis=1)
    for i, outcome in enumerate(dataset.outcomes):
        least = apart[dataset.variable == i].min()
        rows = np.flatnonzero((dataset.variable == i) & (apart == least))
        values, step = outcome.in_units(dataset.y[rows]), np.asarray(dataset.step)[rows]
        if (given := dataset.measurements) is not None:
            own = given.take(rows)
            values = own.value / own.exposure
            values = values if outcome.likelihood.link else outcome.transform.inverse(own.value)
            values = np.where((own.censoring < 0) & outcome.likelihood.has_ties, 0.0, values)
        with np.errstate(invalid="ignore"):
            means = np.bincount(step, values, count) / np.bincount(step, minlength=count)
        about = {"distance": least * dataset.domain.diameter, "unit": dataset.domain.unit}
        found[f"{outcome.name}_nearest"] = "time", means, about
    return found


def route(model: SupportsPredict, corners: Places) -> tuple[Places, np.ndarray]:
    """Return even stops along the shortest way through some corners, and each one's distance."""
    domain = model.dataset.domain
    coords = domain.coords(corners)
    reached = np.r_[0, np.linalg.norm(np.diff(coords, axis=0), axis=1).cumsum()]
    if not reached[-1] > 0:
        raise InputError("A transect needs two different places on the map. Choose them again.")
    along = np.linspace(0, reached[-1], _STOPS)
    stops = domain.places(np.column_stack([np.interp(along, reached, axis) for axis in coords.T]))
    steps = np.linalg.norm(np.diff(domain.coords(stops), axis=0), axis=1)  # on the globe's surface
    return stops, domain.diameter * np.r_[0, steps.cumsum()]


def transect(
    model: SupportsPredict,
    corners: Places,
    *,
    noise: bool = True,
    when: When = None,
    on_progress: OnFraction | None = None,
) -> xr.Dataset:
    """Return what `predict` gives along the `route`, with the coordinate `distance`."""
    stops, distance = route(model, corners)
    found = model.predict(stops, noise=noise, on_progress=on_progress, **when or {})
    return found.assign_coords(distance=("point", distance, {"units": model.dataset.domain.unit}))

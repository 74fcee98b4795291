"""This module labels predictions as xarray objects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spamtree_engine._version import __version__
from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.places import Places
from spamtree_engine.data.steps import Steps
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.io import gridded
from spamtree_engine.io.georeference import is_lonlat
from spamtree_engine.io.maps import time_coordinate
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.outcome import Outcome, precision
from spamtree_engine.prediction.notes import NegativeTally
from spamtree_engine.prediction.predictor import Prediction
from spamtree_engine.prediction.statistics import WITHOUT_NOISE, variable_attributes

_ORIGIN = {"Conventions": "CF-1.8", "source": f"SpamTree Studio {__version__}"}


def at_points(
    dataset: Dataset, prediction: Prediction, places: Places, steps: Steps | None = None
) -> xr.Dataset:
    """Label a prediction at some places; with steps, at `places.at_each` of those."""
    dims, shape = (("point", "time"), (-1, len(steps))) if steps else (("point",), (-1,))
    variables = {
        name: (dims, values.reshape(shape), about)
        for name, (values, about) in _statistics(prediction).items()
    }
    found = _located(variables, places).assign_attrs(_about(dataset, prediction))
    if steps:
        return found.assign_coords(time=time_coordinate("time", steps.times, steps.unit))
    if places.times is not None:
        return found.assign_coords(time=time_coordinate("point", places.times, dataset.steps.unit))
    return found


def with_written(result: xr.Dataset, places: Places) -> xr.Dataset:
    """Append the points' other columns, as text. One whose name is taken gets "_given" added."""
    for name, cells in places.written.items():
        while name in result.variables or name in result.dims:
            name += "_given"
        result = result.assign({name: ("point", np.array(cells, dtype=object))})
    return result


def over_steps(parts: Sequence[xr.Dataset], steps: Steps) -> xr.Dataset:
    """Join a result for each step along `time`. It has the notes of the first."""
    joined = xr.concat(parts, "time", coords="minimal", compat="override").transpose(..., "time")
    return joined.assign_coords(time=time_coordinate("time", steps.times, steps.unit))


def on_grid(dataset: Dataset, prediction: Prediction, grid: Grid) -> xr.Dataset:
    maps = gridded(_statistics(prediction), grid, precision(dataset.outcomes))
    return maps.assign_attrs(_about(dataset, prediction))


def by_polygon(
    dataset: Dataset, means: Prediction, areas: Floats, columns: Mapping[str, Any]
) -> xr.Dataset:
    """Label area means and totals by polygon, with the polygons' own attributes as `columns`."""
    from spamtree_engine.prediction.totals import with_totals

    unit, size = ("km²", "polygon_area_km2") if dataset.domain.has_crs else ("", "polygon_area")
    prediction = with_totals(means, len(dataset.outcomes), areas, unit)
    entries = _statistics(prediction) | {size: (areas, {"long_name": "area", "units": unit})}
    variables = {name: ("polygon", *entry) for name, entry in entries.items()}
    coords = {name: ("polygon", own) for name, own in columns.items() if name not in variables}
    return xr.Dataset(variables, coords, _about(dataset, prediction))


def draws(
    outcomes: Sequence[Outcome],
    values: np.ndarray,
    places: Places,
    grid: Grid | None,
    notes: Sequence[str],
    *,
    noise: bool,
) -> xr.Dataset:
    """Label (outcomes, draws, places) values, whose places are the grid's cells if it is given."""
    dims, shape = (("y", "x"), grid.shape) if grid else (("point",), (len(places),))
    variables = {
        outcome.name: xr.Variable(
            ("draw", *dims),
            own.reshape(len(own), *shape),
            variable_attributes(f"{outcome.name}, joint draw", outcome.units, noise=noise),
        )
        for outcome, own in zip(outcomes, values, strict=True)
    }
    if grid:
        cells = gridded({"cells": (places.x, {})}, grid, float)["cells"]
        for variable in variables.values():
            variable.encoding = dict(cells.encoding)
    drawn = xr.Dataset(variables, cells.coords) if grid else _located(variables, places)
    drawn = drawn.assign_coords(draw=1 + np.arange(values.shape[1]))
    return drawn.assign_attrs(attributes(notes, noise=noise))


def parameter_draws(posterior: Posterior) -> xr.Dataset:
    """Return the draws of the parameters by chain and draw, as ArviZ takes them."""
    found = by_chain(posterior.names, posterior.draws, "draw", range(posterior.draws.shape[1]))
    for name, units in zip(posterior.names, posterior.units, strict=True):
        found[name].attrs["units"] = units
    return found.assign_attrs(
        inference_library="spamtree_engine", inference_library_version=__version__
    )


def by_chain(names: Sequence[str], values: Floats, dim: str, index: Any) -> xr.Dataset:
    """Label (chains, `dim`, names) values."""
    variables = {name: (("chain", dim), values[..., i]) for i, name in enumerate(names)}
    return xr.Dataset(variables, {"chain": range(len(values)), dim: index})


def attributes(notes: Sequence[str], *, noise: bool) -> dict[str, str]:
    """Return the attributes of a whole result."""
    return (
        _ORIGIN | ({} if noise else WITHOUT_NOISE) | ({"notes": "\n".join(notes)} if notes else {})
    )


def _located(variables: Mapping[str, Any], places: Places) -> xr.Dataset:
    """Label values at points. A grid mapping would become a column, so the CRS is an attribute."""
    crs, axes = places.crs, {"X": {"axis": "X"}, "Y": {"axis": "Y"}}
    if crs is not None and (crs.is_projected or is_lonlat(crs)):
        axes |= {axis["axis"]: axis for axis in crs.cs_to_cf()}
    east, north = places.labels
    coords = {east: ("point", places.x, axes["X"]), north: ("point", places.y, axes["Y"])}
    return xr.Dataset(variables, coords, {} if crs is None else {"crs": crs.to_wkt()})


def _statistics(prediction: Prediction) -> dict[str, tuple[Floats, dict[str, str]]]:
    return {
        f"{field.name}_{statistic.suffix}": (
            values,
            statistic.describe(field.name, field.units, noise=prediction.noise),
        )
        for field in prediction.fields
        for statistic, values in field.statistics.items()
    }


def _about(dataset: Dataset, prediction: Prediction) -> dict[str, str]:
    fields = enumerate(prediction.fields[: len(dataset.outcomes)])  # varying slopes come after
    warnings = (NegativeTally(dataset, i).add(field.statistics).warnings() for i, field in fields)
    notes = [*prediction.notes, *(note for own in warnings for note in own)]
    return attributes(notes, noise=prediction.noise)

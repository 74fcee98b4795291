"""Stations are fitted alone, and beside a dense raster that has nothing to do with them."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import spamtree_engine as st
from benchmarks.table import Row
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.places import Places
from spamtree_engine.simulation.climate import Climate

_SIZE, _SETS, _SCORED = 40_000, 6, 2000
_STATIONS = (60, 150, 400)


def unrelated(_: Path, scratch: Path) -> Iterator[Row]:
    """Compare the two fits. The raster is white noise, or a field from another simulation."""
    errors = np.array([_errors(seed, scratch / str(seed)) for seed in range(_SETS)])
    for kind, joint in zip(("noise", "field"), errors.T[1:], strict=True):
        ratios = joint / errors[:, 0]
        spread = f"{_SETS} data sets, from {ratios.min():.3f} to {ratios.max():.3f}"
        work = f"Stations beside an unrelated {kind}: RMSE over alone"
        yield Row(work, float(ratios.mean()), most=1.02, beside=spread)


def _errors(seed: int, folder: Path) -> list[float]:
    rng = np.random.default_rng(seed)
    own, other = (Climate(observations=_SIZE).draw(rng) for _ in range(2))
    stations, truth, raster = own.observed[-1], own.truth[-1], other.observed[0]
    kept = np.arange(stations.values.size) < _STATIONS[seed % len(_STATIONS)]
    stations = replace(stations, values=np.where(kept, stations.values, np.nan))
    noise = replace(raster, values=rng.normal(0 * raster.values))
    grid = truth.geometry
    assert isinstance(grid, Grid)
    cells = rng.choice(truth.values.size, _SCORED, replace=False)
    x, y = (axis.ravel()[cells] for axis in grid.centres())
    errors = []
    for number, layers in enumerate(([stations], [noise, stations], [raster, stations])):
        run = st.fit(layers, out=folder / str(number))
        found = run.predict(Places(x, y, grid.crs))
        error = found[f"{stations.name}_mean"] - truth.values.ravel()[cells]
        errors.append(float(np.sqrt(np.mean(error**2))))
    return errors

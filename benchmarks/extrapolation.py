"""Simulated data are mapped far beyond their observations, with `Model.damping` and without."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import spamtree_engine as st
from benchmarks.table import Row
from spamtree_engine.arrays import Floats
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.prediction import extrapolation as finder

_GRID = st.Grid((0.04, 0, 0, 0, -0.04, 1), (25, 25), None)
_X, _Y = (axis.ravel() for axis in _GRID.centres())
_PEAK = np.exp(-((_X - 0.6) ** 2 + (_Y - 0.5) ** 2) / 0.02)
_SETS, _CLEAN_SETS, _STATIONS = 12, 100, 60
# The distance inland, of a place in the unit square.
_COASTS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "straight": lambda x, y: x,
    "slanting": lambda x, y: x - 0.5 * y,
    "curved": lambda x, y: x - 0.8 * (y - 0.5) ** 2,
}


def extrapolation(_: Path, __: Path) -> Iterator[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for shape, inland in _COASTS.items():
            yield from _coast(shape, inland)
        yield from _lapse_rate()
        yield from _wild_maps()
    yield _false_alarms()


def _coast(shape: str, inland: Callable[[Floats, Floats], Floats]) -> Iterator[Row]:
    """A field with no trend is observed within 0.05 of a coast, and scored from 0.2 inland."""
    models, scored = (
        (st.Model(), st.Model(damping=False), st.Model(trend=False)),
        inland(_X, _Y) > 0.2,
    )
    squares, covered = np.zeros(len(models)), []
    for rng in map(np.random.default_rng, range(_SETS)):
        x, y = rng.uniform(size=(2, 100 * _STATIONS))
        x, y = (axis[abs(inland(x, y) - 0.025) < 0.025][:_STATIONS] for axis in (x, y))
        values = 3 * _field(rng, np.r_[x, _X], np.r_[y, _Y]) + rng.normal(0, 0.5, len(x) + len(_X))
        stations, truth = _stations(x, y, values[: len(x)]), values[len(x) :]
        maps = [_map(stations, [], model) for model in models]
        squares += [np.mean((found["mean"] - truth)[scored] ** 2) for found in maps]
        covered.append(((maps[0]["q025"] < truth) & (truth < maps[0]["q975"]))[scored].mean())
    damped, undamped, level = np.sqrt(squares / _SETS)
    beside = f"{undamped / level:.2f} undamped; coverage {np.mean(covered):.3f}"
    yield Row(
        f"A {shape} coast: RMSE inland over no trend's", damped / level, most=1.15, beside=beside
    )


def _lapse_rate() -> Iterator[Row]:
    """Stations up to 800 m map the temperature of the cells from 2,000 to 3,200 m."""
    squares, covered = np.zeros(2), []
    for rng in map(np.random.default_rng, range(_SETS)):
        height = 450 + 150 * _field(rng, _X, _Y) + 2700 * _PEAK
        truth = 25 - 0.0065 * height + 0.4 * _field(rng, _X, _Y) + rng.normal(0, 0.2, len(_X))
        cells, high = rng.permutation(np.flatnonzero(height < 800))[:_STATIONS], height > 2000
        layers = _stations(_X[cells], _Y[cells], truth[cells]), [_raster("height", height)]
        maps = [_map(*layers, st.Model(damping=damping)) for damping in (True, False)]
        squares += [np.mean((found["mean"] - truth)[high] ** 2) for found in maps]
        covered.append(((maps[0]["q025"] < truth) & (truth < maps[0]["q975"]))[high].mean())
    damped, undamped = np.sqrt(squares / _SETS)
    beside = f"{damped:.2f} °C against {undamped:.2f}; coverage {np.mean(covered):.3f}"
    yield Row(
        "A lapse rate: RMSE on a peak over undamped", damped / undamped, most=1.1, beside=beside
    )


def _wild_maps() -> Iterator[Row]:
    """Give the largest mean of a map over the largest observation, in cases that can run wild."""
    rng = np.random.default_rng(0)
    low = rng.permutation(np.flatnonzero(_PEAK < 1e-4))[:_STATIONS]
    x, y, noise = _X[low], _Y[low], rng.normal(size=len(low))
    ndvi = np.where(_X < 0.2, 0.2 + 2.8 * _X + rng.normal(0, 0.02, len(_X)), np.nan)
    cases = {
        "A storm between gauges": (
            _stations(x, y, (0.3 * noise).clip(0)),
            [_raster("radar", 30 * _PEAK)],
            {"v": "sqrt"},
        ),
        "Valley gauges under a peak": (
            _stations(x, y, np.exp(4 + 0.5 * x + 0.1 * noise)),
            [_raster("height", 200 + 60 * _X + 3000 * _PEAK + rng.normal(size=len(_X)))],
            {"v": "log"},
        ),
        "A rise in the clear fifth of a scene": (_raster("v", ndvi), [], {}),
    }
    for work, (layer, covariates, transforms) in cases.items():
        damped, undamped = (
            _map(layer, covariates, st.Model(transforms=transforms, damping=damping))["mean"].max()
            / np.nanmax(layer.values)
            for damping in (True, False)
        )
        beside = f"{undamped:.3g} undamped"
        yield Row(f"{work}: largest mean over largest value", damped, most=10, beside=beside)
    for dry in (0.3, 0.6, 0.8):
        x, y = rng.uniform(size=(2, 200))
        wetness = _field(rng, x, y) + rng.normal(0, 0.7, len(x))
        rain = 8 * (wetness - np.quantile(wetness, dry)).clip(0) ** 1.5
        found = _map(_stations(x, y, rain), [], st.Model(transforms={"v": "boxcox"}))
        work = f"Box-Cox on rain, {dry:.0%} dry: the map's mean over the gauges'"
        yield Row(work, found["mean"].mean() / rain.mean(), least=0.75, most=1.25)


def _false_alarms() -> Row:
    """Scatter 20 to 200 stations over the whole of a covariate, and count the fits that warn."""
    warned = 0
    for rng in map(np.random.default_rng, range(_CLEAN_SETS)):
        covariate, count = _raster("c", _field(rng, _X, _Y)), round(20 * 10 ** rng.uniform())
        stations = _stations(*rng.uniform(size=(3, count)))
        dataset = Dataset.build([stations], [covariate])
        counts = finder.count_on_default_map(dataset, [stations, covariate])
        warned += bool(finder.findings(counts, "the map"))
    return Row(
        "Clean data: share of fits that warn of extrapolation", warned / _CLEAN_SETS, most=0.1
    )


def _field(rng: np.random.Generator, x: Floats, y: Floats) -> Floats:
    """Draw an exponential field with a variance of one and a range of 0.45."""
    correlation = np.exp(-cdist(np.c_[x, y], np.c_[x, y]) / 0.15)
    return np.linalg.cholesky(correlation) @ rng.normal(size=len(x))


def _stations(x: Floats, y: Floats, values: Floats) -> st.Layer:
    return st.Layer(name="v", values=values, geometry=st.Places(x, y, None))


def _raster(name: str, values: Floats) -> st.Layer:
    return st.Layer(name=name, values=values.reshape(_GRID.shape), geometry=_GRID)


def _map(layer: st.Layer, covariates: list[st.Layer], model: st.Model) -> dict[str, Floats]:
    maps = st.FittedModel.fit(layer, covariates, model=model).grid(_GRID)
    return {str(name).removeprefix("v_"): maps[name].to_numpy().ravel() for name in maps}

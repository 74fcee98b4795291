"""Simulated stations are fitted as they are and with faults, to count the warnings on each."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import spamtree_engine as st
from benchmarks.table import Row
from spamtree_engine.data.notes import split_notes
from spamtree_engine.data.places import LONLAT

_CLEAN_SETS, _FAULTY_SETS = 120, 30
_COUNTS = (15, 30, 60, 150, 400)
_CORNER = np.array([-106, 40])  # of the square degree that the stations lie in

# A fault takes a layer, and returns it spoilt, with the x of each observation to be named.
Fault = Callable[[st.Layer, np.random.Generator], tuple[st.Layer, set[float]]]


def bad_values(_data: Path, _scratch: Path) -> Iterator[Row]:
    """Count the clean fits that warn, and the faults that are named."""
    for noise, freedom in (("Gaussian", 1e6), ("Student's t (4)", 4)):
        warned = []
        for seed in range(_CLEAN_SETS):
            layers = _stations(seed, _COUNTS[seed % len(_COUNTS)], 1 + seed % 2, freedom)
            warned.append(bool(split_notes(_fit(layers).notes)[0]))
        work, beside = f"Clean data, {noise} noise: fits that warn", f"{_CLEAN_SETS} fits"
        yield Row(work, float(np.mean(warned)), most=0.1, beside=beside)
    yield _named("4 of 400 off by 10 sd", 400, _shifted(4, 10))
    yield _named("4 of 400 off by 5 sd", 400, _shifted(4, 5))
    yield _named("30 of 400 off by 10 sd", 400, _shifted(30, 10))
    yield _named("1 of 30 off by 10 sd", 30, _shifted(1, 10))
    yield _named("1 of 60 without its decimal point", 60, _decimal_lost)
    yield _named("1 of 60 without the sign of its longitude", 60, _sign_lost)
    yield _repeats()


def _stations(seed: int, count: int, variables: int = 1, freedom: float = 1e6) -> list[st.Layer]:
    """Draw related variables of sd 1 about 20, with any range and 5 to 50% of noise in variance."""
    rng = np.random.default_rng(seed)
    points, reach, nugget = rng.random((count, 2)), rng.uniform(0.05, 0.5), rng.uniform(0.05, 0.5)
    root = np.linalg.cholesky(np.exp(-cdist(points, points) / reach))
    shared, places = root @ rng.normal(size=count), st.Places(*(points + _CORNER).T, LONLAT)
    layers = []
    for name in "ab"[:variables]:
        field = (shared + root @ rng.normal(size=count)) * np.sqrt((1 - nugget) / 2)
        noise = rng.standard_t(freedom, count) * np.sqrt(nugget * (1 - 2 / freedom))
        layers.append(st.Layer(name=name, values=20 + field + noise, geometry=places))
    return layers


def _fit(layers: list[st.Layer]) -> st.FittedModel:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return st.FittedModel.fit(layers, inference=st.Inference(threads=1))


def _named(fault: str, count: int, spoil: Fault) -> Row:
    found = planted = sound = 0
    for seed in range(_FAULTY_SETS):
        layer, wrong = spoil(_stations(1000 + seed, count)[0], np.random.default_rng(seed))
        named = {suspect["x"] for suspect in _fit([layer]).suspects}
        found, planted = found + len(named & wrong), planted + len(wrong)
        sound += len(named - wrong)
    beside = f"{_FAULTY_SETS} fits, in which {sound} sound values were named too"
    return Row(f"{fault}: share named", found / planted, beside=beside)


def _shifted(count: int, by: float) -> Fault:
    def spoil(layer: st.Layer, rng: np.random.Generator) -> tuple[st.Layer, set[float]]:
        values = layer.values.copy()
        values[:count] += by * rng.choice([-1, 1], count)
        return replace(layer, values=values), set(layer.observations()[0].x[:count])

    return spoil


def _decimal_lost(layer: st.Layer, rng: np.random.Generator) -> tuple[st.Layer, set[float]]:
    values = np.r_[10 * layer.values[0], layer.values[1:]]
    return replace(layer, values=values), {layer.observations()[0].x[0]}


def _sign_lost(layer: st.Layer, rng: np.random.Generator) -> tuple[st.Layer, set[float]]:
    places, _ = layer.observations()
    moved = replace(places, x=np.r_[-places.x[0], places.x[1:]])
    return replace(layer, geometry=moved), {moved.x[0]}


def _repeats() -> Row:
    """Compare the noise that is fitted with and without ten rows that appear twice."""
    ratios = []
    for seed in range(10):
        [layer], rows = _stations(2000 + seed, 150), np.r_[:150, :10]
        twice = replace(layer, values=layer.values[rows], geometry=layer.places(rows))
        without, with_them = (_fit([x]).draws["noise_sd[a]"].mean() for x in (layer, twice))
        ratios.append(float(with_them / without))
    work = "10 of 150 rows twice: least noise sd, over that without them"
    return Row(work, min(ratios), least=0.99, beside="10 pairs of fits")

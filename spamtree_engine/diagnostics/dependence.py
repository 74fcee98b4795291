"""This module tabulates how the variables depend on each other and on distance."""

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.dataset import Dataset

_DRAWS = 512
_REPORTED = re.compile(r"(\w+_range|\w+_correlation|\w+_share|latent_distance)(\[|$)")
_STRETCH = re.compile(r"(\w+)_stretch_east(\[.*|$)", re.DOTALL)

NamedDraws = tuple[str, Floats, str]  # name, draws, units


def dependence(dataset: Dataset, posterior: Posterior) -> pd.DataFrame:
    """Return the posterior median and 95% interval of correlations, ranges and anisotropies."""
    pooled = posterior.draws.reshape(-1, len(posterior.names)).T
    stored = list(zip(posterior.names, pooled, posterior.units, strict=True))
    quantities = [
        *_of_the_whole(dataset, posterior),
        *(quantity for quantity in stored if _REPORTED.match(quantity[0])),
        *_anisotropies(dict(zip(posterior.names, pooled, strict=True))),
    ]
    rows = [(name, *np.quantile(x, [0.5, 0.025, 0.975]), units) for name, x, units in quantities]
    return pd.DataFrame(rows, columns=["name", "median", "q025", "q975", "units"])


def _of_the_whole(dataset: Dataset, posterior: Posterior) -> Iterator[NamedDraws]:
    """Yield the correlations and ranges of the smooth fields, with all their terms together."""
    names, tables = [p.name for p in dataset.spec.processes], posterior.tables(dataset, _DRAWS)
    at_zero = np.array([table.amplitude.sum(axis=0) for table in tables])
    for i, j in combinations(range(len(names)), 2):
        correlation = at_zero[:, i, j] / np.sqrt(at_zero[:, i, i] * at_zero[:, j, j])
        yield f"correlation[{names[i]},{names[j]}]", correlation, ""
    trial = np.geomspace(1e-6, 1e3, 200)
    curves = np.array([table.at(trial).diagonal() for table in tables])
    for i, name in enumerate(names):
        decay = -np.log((curves[:, :, i] / at_zero[:, i, i, None]).clip(1e-300))
        reach = np.array([np.interp(3, own, trial) for own in decay])
        yield f"range[{name}]", dataset.domain.diameter * reach, dataset.domain.unit


def _anisotropies(draws: dict[str, Floats]) -> Iterator[NamedDraws]:
    """Yield each long axis over its short one, and its direction clockwise from north."""
    for part, subject in (match.groups() for match in map(_STRETCH.match, draws) if match):
        east, northeast = (draws[f"{part}_stretch_{to}{subject}"] for to in ("east", "northeast"))
        stretch = east + 1j * northeast
        # Angles are taken around their mean, so an interval may reach below 0 or above 180.
        middle = (90 - np.angle(stretch.mean(), deg=True) / 2) % 180
        azimuth = middle - np.angle(stretch * stretch.mean().conjugate(), deg=True) / 2
        yield f"{part}_anisotropy_ratio{subject}", np.exp(np.abs(stretch)), ""
        yield f"{part}_anisotropy_azimuth{subject}", azimuth, "°"

"""One table says how the variables vary with distance, and with each other."""

import re
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.covariance.parameters import product
from spamtree_engine.model.covariance.table import Table, matern
from spamtree_engine.model.spec import Spec

_DRAWS = 2048
_HALVINGS = 24  # of the logarithm of the distances between which a range is sought
_REPORTED = re.compile(r"(\w+_range|\w+_correlation|\w+_share|latent_distance)(\[|$)")
_STRETCH = re.compile(r"(\w+)_stretch_east(\[.*|$)", re.DOTALL)
_COLUMNS = "name", "median", "q025", "q975", "units"

NamedDraws = tuple[str, Floats, str]  # name, draws, units


def dependence(spec: Spec, posterior: Posterior) -> list[dict[str, Any]]:
    """Return rows with the posterior median and 95% interval of each quantity.

    First come the nugget, the sills, the practical range and the correlations, which describe all
    the terms of the covariance together. The terms' own ranges, correlations and axes follow.
    """
    pooled = posterior.draws.reshape(-1, len(posterior.names)).T
    stored = list(zip(posterior.names, pooled, posterior.units, strict=True))
    quantities = [
        *_of_the_whole(spec, posterior.batch(spec, _DRAWS)),
        *(quantity for quantity in stored if _REPORTED.match(quantity[0])),
        *_anisotropies(dict(zip(posterior.names, pooled, strict=True))),
    ]
    rows = ((x, *np.quantile(own, [0.5, 0.025, 0.975]).tolist(), u) for x, own, u in quantities)
    return [dict(zip(_COLUMNS, row, strict=True)) for row in rows]


def _of_the_whole(spec: Spec, tables: Table) -> Iterator[NamedDraws]:
    at_zero, ranges, processes = tables.amplitude.sum(axis=1), _ranges(tables), spec.processes
    for i, (name, units, scale) in enumerate(processes):
        outcome, is_slope = divmod(i, spec.processes_per_outcome)
        partial, squared = scale**2 * at_zero[:, i, i], product(units, units)
        has_nugget = not is_slope and spec.outcomes[outcome].likelihood.has_noise
        nugget = scale**2 * tables.noise[:, outcome]
        if (given := _fixed_nugget(spec, name)) is not None:  # which the table may have raised
            nugget = np.full(len(nugget), given)
        yield from [(f"nugget[{name}]", nugget, squared)] * has_nugget
        yield f"partial_sill[{name}]", partial, squared
        yield from [(f"sill[{name}]", partial + nugget, squared)] * has_nugget
        yield f"range[{name}]", spec.domain.diameter * ranges[:, i], spec.domain.unit
    for i, j in combinations(range(len(processes)), 2):
        correlation = at_zero[:, i, j] / np.sqrt(at_zero[:, i, i] * at_zero[:, j, j])
        yield f"correlation[{processes[i].name},{processes[j].name}]", correlation, ""


def _fixed_nugget(spec: Spec, name: str) -> float | None:
    sd = spec.model.fixed.get(f"noise_sd[{name}]")
    return spec.model.fixed.get(f"nugget[{name}]", sd and sd**2)


def _ranges(tables: Table) -> Floats:
    """Return the distance at which each process's correlation is exp(−3), by bisection."""
    amplitude, rate = (np.einsum("nkii->nki", own) for own in (tables.amplitude, tables.rate))
    middle, step = np.zeros(amplitude[:, 0].shape), 8.0
    for _ in range(_HALVINGS):
        left = (amplitude * matern(rate * np.exp(middle)[:, None], tables.smoothness)).sum(axis=1)
        middle, step = middle + step * np.sign(left - np.exp(-3) * amplitude.sum(axis=1)), step / 2
    return np.exp(middle)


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

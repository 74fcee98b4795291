"""The observations of one variable, with the covariates at each, in the user's units."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.frame import Frame
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.model import checks
from spamtree_engine.model.covariate import Covariate

_BLOCK = 2**15  # rows


def blocks(count: int) -> Iterator[slice]:
    """Spans of rows so short that the arithmetic on them stays in the processor's cache."""
    return (slice(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK))


class Observed(NamedTuple):
    """Sorted by place, and then by value.

    coords: (n, d). values: (n,).
    samples: (covariates, n), zero for those that the variable goes without.
    covariates: the names of the others.
    """

    layers: Sequence[Layer]
    coords: Floats
    values: Floats
    samples: Floats
    covariates: list[str]


def gather(
    layers: Sequence[Layer],
    found: Sequence[tuple[Places, Floats]],
    frame: Frame,
    covariates: Sequence[Covariate],
    wanted: Sequence[str] | None,
    notes: list[str],
) -> Observed:
    """What was found in a variable's layers, less the observations that lack a covariate.

    wanted: the covariates to use; None for all.
    """
    values = np.concatenate([own for _, own in found])
    coords = np.empty((len(values), frame.dimensions))
    samples = np.zeros((len(covariates), len(values)))
    chosen = {i: c for i, c in enumerate(covariates) if wanted is None or c.name in wanted}
    start = 0
    for places, _ in found:
        for block in blocks(len(places)):
            here, rows = places.take(block), slice(start + block.start, start + block.stop)
            coords[rows] = frame.coords(here)
            for i, covariate in chosen.items():
                samples[i, rows] = covariate.sample(here)
        start += len(places)

    usable, names = np.isfinite(coords[:, 0]), []
    for i, covariate in chosen.items():
        known = np.isfinite(samples[i])
        if checks.is_usable(covariate, layers, known, notes):
            usable &= known
            names.append(covariate.name)
        else:
            samples[i] = 0.0
    kept = _in_order(np.flatnonzero(usable), coords, values)
    return Observed(layers, coords.take(kept, axis=0), values[kept], samples.take(kept, 1), names)


def _in_order(rows: Ints, coords: Floats, values: Floats) -> Ints:
    """By the last coordinate, and only where that ties by the slower sort on the rest."""
    rows = rows[np.argsort(coords[rows, -1])]
    same = np.diff(coords[rows, -1], prepend=np.nan, append=np.nan) == 0
    ties = same[1:] | same[:-1]
    tied = np.sort(rows[ties])
    rows[ties] = tied[np.lexsort((values[tied], *coords[tied].T))]
    return rows

"""This module measures how much rougher than usual a variable is around each place.

One covariance serves the whole map, but a plain is smooth and mountains are rough, so the model's
intervals are too wide in one and too narrow in the other. For a dense variable, the squared
differences between neighbours show this. Their local mean, over what the model expects of them,
scales the part of the predictive variance that arises over a few spacings; it says little about the
broad patterns in a wide gap. The mean map is left alone. Far from any data the factor is one, and
it stays within a few percent of one where the model is right.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from spamtree_engine.arrays import Floats
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.model.observed import blocks

_NEIGHBOURS, _FEWEST = 4, 50
_BOX = 4.0  # spacings between observations
_BLUR = 3.0  # boxes: the sd of the Gaussian window
_DOUBT = 0.3  # imagined observations in each box, all of the usual roughness
_MOST_BOXES = 4e6


@dataclass(frozen=True, eq=False)
class _FactorGrid:
    """This grid has factors at the centres of boxes with this side, from this corner."""

    factors: Floats
    corner: Floats
    side: float

    @classmethod
    def of(cls, coords: Floats, ratios: Floats, spacing: float) -> Self:
        extent = np.ptp(coords, axis=0)
        side = max(_BOX * spacing, (extent.max() ** len(extent) / _MOST_BOXES) ** (1 / len(extent)))
        margin = 4 * _BLUR * side
        corner = coords.min(axis=0) - margin
        shape = tuple(np.ceil((extent + 2 * margin) / side).astype(int) + 1)
        box = np.ravel_multi_index(tuple(((coords - corner) / side).astype(np.int64).T), shape)
        total, count = (
            ndimage.gaussian_filter(np.bincount(box, w, np.prod(shape)).reshape(shape), _BLUR)
            for w in (ratios / ratios.mean(), np.ones(len(box)))
        )
        return cls((total + _DOUBT) / (count + _DOUBT), corner, side)

    def at(self, coords: Floats) -> Floats:
        index = (coords - self.corner) / self.side - 0.5
        return ndimage.map_coordinates(self.factors, index.T, order=1, cval=1.0)


class LocalVariance(NamedTuple):
    """This says how rough some rows are, and how much of their variance that bears on at most."""

    roughness: Floats
    fine_variance: Floats

    def factor(self, variance: Floats) -> Floats:
        """Return the factor on the variance of a new observation."""
        return 1 + (self.roughness - 1) * np.minimum(self.fine_variance / variance, 1)


@dataclass(frozen=True, eq=False)
class Roughness:
    """This has each rough outcome's factors, and the variance that they bear on at most."""

    _maps: dict[int, tuple[_FactorGrid, float]]

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        maps = {}
        for i in filter(str.isdigit, arrays):
            *corner, side, fine = arrays[f"{i}_place"].tolist()
            maps[int(i)] = _FactorGrid(arrays[i], np.array(corner), side), fine
        return cls(maps)

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        for i, (grid, fine) in self._maps.items():
            arrays |= {str(i): grid.factors, f"{i}_place": np.r_[grid.corner, grid.side, fine]}
        return arrays

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        table: Table,
        unexplained: Callable[[], Floats],
        threads: int | None = None,
    ) -> Self:
        """Map the outcomes whose spec asks for it. unexplained: gives y − Xβ, if there are any."""
        maps: dict[int, tuple[_FactorGrid, float]] = {}
        counted = enumerate(zip(dataset.outcomes, dataset.counts, strict=True))
        chosen = [i for i, (outcome, n) in counted if outcome.local_variance and n >= _FEWEST]
        if not chosen:
            return cls(maps)
        residuals, sites = unexplained(), dataset.sites
        for i in chosen:
            own, process = dataset.variable == i, i * dataset.rows.loadings.shape[1]
            coords, values = dataset.coords[own], residuals[own]
            noise = sites.variance[own] + sites.nugget_weight[own] * table.noise[i]
            index, ratios = KDTree(coords, balanced_tree=False), np.empty(len(coords))
            spacings = []
            for rows in blocks(len(coords)):
                distance, near = index.query(coords[rows], 1 + _NEIGHBOURS, workers=threads or -1)
                steps = coords[near[:, 1:]] - coords[rows, None]
                expected = table.semivariance(steps, process)
                expected += (noise[near[:, 1:]] + noise[rows, None]) / 2
                ratios[rows] = ((values[near[:, 1:]] - values[rows, None]) ** 2 / expected).mean(1)
                spacings.append(np.median(distance[:, -1]))
            if ratios.any():
                spacing = float(np.median(spacings))
                fine = table.semivariance(_BOX * spacing * np.eye(coords.shape[1]), process)
                maps[i] = (
                    _FactorGrid.of(coords, ratios, spacing),
                    fine.mean() + table.noise[i],
                )
        return cls(maps)

    def at(self, rows: Rows) -> LocalVariance:
        """Return the roughness at some rows. Those of a varying coefficient keep their variance."""
        local = LocalVariance(*np.ones((2, len(rows.variable))))
        for i, (known, fine) in self._maps.items():
            own = (rows.variable == i) & (rows.loadings[:, 0] != 0)
            local.roughness[own], local.fine_variance[own] = known.at(rows.coords[own]), fine
        return local

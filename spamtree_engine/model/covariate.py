"""A covariate can be read at any place."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.spatial import KDTree

from spamtree_engine.arrays import Floats
from spamtree_engine.data.domain import Domain
from spamtree_engine.data.grid import Grid, in_cells
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.steps import grouped
from spamtree_engine.errors import InputError
from spamtree_engine.model import transforms
from spamtree_engine.model.transforms import IDENTITY, Transform

if TYPE_CHECKING:
    from spamtree_engine.model.settings import Model

# A raster reaches this many cells beyond its valid ones, for stations on a coast or at the edge.
_REACH_CELLS = 2.0
# Points closer than this share of the data's diameter are the same place.
_SAME_PLACE = 1e-7
_SAMPLE = 1_000_000  # cells of a raster from which its spread is taken


@dataclass(frozen=True, eq=False)
class Covariate:
    """A covariate is made of the layers of one name. Where they overlap, the first counts.

    categorical: its values are the numbers of classes, and are never interpolated.
    transform: which its layers have been through already.
    column: the name of another column from which a table may give it.
    """

    layers: Sequence[Layer]
    domain: Domain
    categorical: bool = False
    transform: Transform = IDENTITY
    column: str | None = None
    _indexes: dict[Layer, tuple[KDTree, Floats, float]] = field(default_factory=dict, init=False)
    _steps: dict[tuple[Layer, int | None], Layer] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, layers: Sequence[Layer], domain: Domain, model: "Model") -> Self:
        """Make a covariate as a model takes it: transformed, or with one set of labels."""
        name, transform = layers[0].name, IDENTITY
        layers = [x if x.varies_in_time else x.over_all_steps() for x in layers]
        if any(layer.labels for layer in layers):
            layers = _relabelled(layers)
        categorical = name in model.categorical or bool(layers[0].labels)
        if name in model.transforms:
            known = np.concatenate([layer.observations()[1] for layer in layers])
            transform = transforms.estimate(model.transforms[name], name, known)
            layers = [_transformed(layer, transform) for layer in layers]
        return cls(layers, domain, categorical, transform, model.station_columns.get(name))

    @property
    def name(self) -> str:
        return self.layers[0].name

    @property
    def units(self) -> str:
        return "" if self.categorical else next((x.units for x in self.layers if x.units), "")

    @property
    def labels(self) -> tuple[str, ...]:
        return self.layers[0].labels

    @property
    def has_raster(self) -> bool:
        """Tell whether it is known between points, from a raster or from polygons."""
        return any(layer.kind == "raster" or layer.support == "area" for layer in self.layers)

    @property
    def is_dated(self) -> bool:
        return any(layer.is_dated for layer in self.layers)

    def label(self, code: float) -> str:
        """Return what a class is called."""
        return self.labels[int(code)] if self.labels else f"{code:.0f}"

    def given_at(self, places: Places) -> Floats | None:
        """Return the values that some places have in a column of their own, if that counts."""
        if all(layer.kind == "raster" for layer in self.layers):
            return None
        for name in filter(None, (self.column, self.name)):
            if self.labels and name in places.texts:
                codes = {"": np.nan} | {label: i for i, label in enumerate(self.labels)}
                return np.array([codes.get(text, len(codes)) for text in places.texts[name]], float)
            if not self.labels and name in places.columns:
                with np.errstate(all="ignore"):
                    values = self.transform.forward(places.columns[name])
                return np.where(np.isfinite(values), values, np.nan)
        return None

    def sample(self, places: Places) -> Floats:
        """Return the covariate at each place; NaN where it is unknown."""
        given = self.given_at(places)
        values = np.full(len(places), np.nan) if given is None else given
        for layer in self.layers:
            wanted = np.isnan(values) & np.isfinite(places.x) & np.isfinite(places.y)
            if not wanted.any():
                break
            values[wanted] = self._read(layer, places.take(wanted))
        return values

    def spread(self, centre: float) -> float:
        """Return the root mean square distance of its rasters' values from a value; 0 if none."""
        rasters = [layer.values.ravel() for layer in self.layers if layer.kind == "raster"]
        values = np.concatenate([[], *(cells[:: 1 + cells.size // _SAMPLE] for cells in rasters)])
        known = values[np.isfinite(values)]
        return float(np.sqrt(np.mean((known - centre) ** 2))) if len(known) else 0.0

    def _read(self, layer: Layer, places: Places) -> Floats:
        """Read one layer. Places without times get the mean of a dated one."""
        if layer.is_dated and places.times is None:
            return self._read(self._step(layer, None), places)
        if layer.is_dated and places.times is not None:
            step, values = layer.steps.index(places.times, held=True), np.full(len(places), np.nan)
            for number, own in enumerate(grouped(step, len(layer.steps))):
                if len(own) and (one := self._step(layer, number)).count:
                    values[own] = self._read(one, places.take(own))
            return values
        if isinstance(layer.geometry, Grid):
            return _on_grid(layer.values, layer.geometry, places, self.categorical)
        if layer.outlines is not None:
            return _in_polygons(layer, places)
        return self._nearest(layer, places)

    def _step(self, layer: Layer, step: int | None) -> Layer:
        if (layer, step) not in self._steps:
            if step is None and self.categorical:  # classes have no mean
                return self._step(layer, int(layer.counts_by_step().argmax()))
            self._steps[layer, step] = layer.over_all_steps() if step is None else layer.at(step)
        return self._steps[layer, step]

    def _nearest(self, layer: Layer, places: Places) -> Floats:
        if layer not in self._indexes:
            self._indexes[layer] = self._index(layer)
        index, values, reach = self._indexes[layer]
        coords = np.nan_to_num(self.domain.coords(places), nan=1e9)
        return values[index.query(coords, distance_upper_bound=reach)[1]]

    def _index(self, layer: Layer) -> tuple[KDTree, Floats, float]:
        """Return a layer's places, its values and then NaN, and how far a value reaches."""
        known, values = layer.observations()
        index = KDTree(self.domain.coords(known))
        reach = _SAME_PLACE
        if layer.kind == "raster" and index.n > 1:
            spacing = index.query(index.data[:: 1 + index.n // 1000], k=[2])[0]
            reach = _REACH_CELLS * float(np.quantile(spacing, 0.9))
        return index, np.append(values, np.nan), reach


def by_name(layers: Sequence[Layer]) -> dict[str, list[Layer]]:
    """Group layers into variables: those of one name are one."""
    groups: dict[str, list[Layer]] = {}
    for layer in layers:
        groups.setdefault(layer.name, []).append(layer)
    return groups


def covariates_of(layers: Sequence[Layer], domain: Domain, model: "Model") -> dict[str, Covariate]:
    """Return the covariates that some layers make up, by name."""
    return {name: Covariate.of(own, domain, model) for name, own in by_name(layers).items()}


def _relabelled(layers: Sequence[Layer]) -> list[Layer]:
    """Return layers of labelled classes, in which one number always has one label."""
    if not all(layer.labels for layer in layers):
        raise InputError(
            f"The covariate '{layers[0].name}' is text in one file and numbers in another, so its"
            " classes cannot be matched. Write it in the same way in both."
        )
    labels, found = sorted({label for layer in layers for label in layer.labels}), []
    for layer in layers:
        codes = np.append(np.searchsorted(labels, layer.labels), np.nan)
        values = codes[np.nan_to_num(layer.values, nan=-1).astype(np.int64)]
        found.append(replace(layer, values=values, labels=tuple(labels)))
    return found


def _transformed(layer: Layer, transform: Transform) -> Layer:
    with np.errstate(all="ignore"):
        values = transform.forward(layer.values)
    if len(outside := layer.values[np.isfinite(layer.values) & ~np.isfinite(values)]):
        raise InputError(
            f"The covariate '{layer.name}' has {len(outside):,} values that are not"
            f" {transform.domain}, such as {outside[0]:g}, which its transform needs. Use one that"
            " takes them (log1p and sqrt take zeros), or mask them."
        )
    return replace(layer, values=values, units=layer.units and transform.units.format(layer.units))


def _in_polygons(layer: Layer, places: Places) -> Floats:
    """Read the value of the first polygon that each place is in."""
    import shapely

    assert layer.outlines is not None
    known, values = np.flatnonzero(np.isfinite(layer.values)), np.full(len(places), np.nan)
    index = shapely.STRtree(shapely.points(*places.to(layer.crs)))
    polygon, place = index.query(layer.outlines[known], predicate="intersects")
    values[place[::-1]] = layer.values[known][polygon[::-1]]
    return values


def _on_grid(values: Floats, grid: Grid, places: Places, categorical: bool) -> Floats:
    """Read a raster bilinearly, or a class from its own cell, or else the nearest in reach."""
    x, y = places.to(grid.crs)
    indices = grid.index(grid.wrapped(x), y)
    row, column = (np.nan_to_num(i, nan=-1e9).clip(-1e9, 1e9) for i in indices)
    if categorical:
        result = in_cells(values, np.round(row), np.round(column))
    else:
        total, weights = np.zeros((2, len(row)))
        for i in (np.floor(row), np.floor(row) + 1):
            for j in (np.floor(column), np.floor(column) + 1):
                found = in_cells(values, i, j)
                known = np.isfinite(found)
                weight = (1 - abs(row - i)) * (1 - abs(column - j)) * known
                total += weight * np.where(known, found, 0.0)
                weights += weight
        result = np.divide(total, weights, out=np.full(len(row), np.nan), where=weights > 1e-6)

    gaps = np.flatnonzero(np.isnan(result))
    row, column, best = row[gaps], column[gaps], np.full(len(gaps), _REACH_CELLS - 1e-6)
    offsets = np.arange(-_REACH_CELLS, _REACH_CELLS + 1) if len(gaps) else np.empty(0)
    for i in (np.round(row) + offset for offset in offsets):
        for j in (np.round(column) + offset for offset in offsets):
            found, distance = in_cells(values, i, j), np.hypot(row - i, column - j)
            closer = np.isfinite(found) & (distance < best)
            result[gaps[closer]], best[closer] = found[closer], distance[closer]
    return result

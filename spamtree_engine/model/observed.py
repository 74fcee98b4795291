"""This module gathers places with their covariates, and a variable's observations at them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.data.domain import Domain
from spamtree_engine.data.interior import PARTS
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.steps import joined_times
from spamtree_engine.model.covariate import Covariate
from spamtree_engine.model.likelihood import Measurements
from spamtree_engine.model.settings import Model

_BLOCK = 2**15  # rows
NUGGET_IN_AN_AREA = 0.01  # the share that is left of it, as in the mean of a hundred points


def blocks(count: int) -> Iterator[slice]:
    """Yield spans of rows so short that the arithmetic on them stays in the processor's cache."""
    return (slice(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK))


@dataclass(frozen=True, eq=False)
class Locations:
    """Locations are places in model coordinates, with all that a mean term may ask of them.

    coords: (n, d), NaN where a place has none.
    values: of each covariate, (n,), NaN where it is unknown.
    covariates: the same covariates, to be read at other places.
    interiors: of those that are areas. A covariate's value there is its mean, or any class.
    times: of the places, if they have any.
    """

    domain: Domain
    coords: Floats
    values: Mapping[str, Floats]
    covariates: Mapping[str, Covariate]
    interiors: "Interiors | None" = None
    times: np.ndarray | None = None

    @classmethod
    def of(
        cls, groups: Sequence[Places], domain: Domain, covariates: Mapping[str, Covariate]
    ) -> Self:
        """Locate groups of places, one after another, and read the covariates there."""
        count, start = sum(map(len, groups)), 0
        coords = np.empty((count, domain.dimensions))
        values = {name: np.empty(count) for name in covariates}
        for places in groups:
            for block in blocks(len(places)):
                here, rows = places.take(block), slice(start + block.start, start + block.stop)
                coords[rows] = domain.coords(here)
                for name, covariate in covariates.items():
                    values[name][rows] = covariate.sample(here)
            start += len(places)
        times = joined_times([places.times for places in groups])
        if all(places.interior is None for places in groups):
            return cls(domain, coords, values, covariates, times=times)
        interiors = Interiors.of(groups, domain, covariates)
        for name, covariate in covariates.items():
            inside = interiors.points.values[name]
            found = interiors.greatest(inside) if covariate.categorical else interiors.mean(inside)
            is_known = interiors.mean(1.0 * np.isfinite(inside)) >= 0.5
            values[name][interiors.sizes > 0] = np.where(is_known, found, np.nan)
        return cls(domain, coords, values, covariates, interiors, times)

    def __len__(self) -> int:
        return len(self.coords)

    def take(self, index: Ints | slice) -> Self:
        values = {name: own[index] for name, own in self.values.items()}
        interiors = self.interiors and self.interiors.take(index)
        times = None if self.times is None else self.times[index]
        coords = self.coords[index]
        return replace(self, coords=coords, values=values, interiors=interiors, times=times)

    def averaged(self, function: Callable[["Locations"], list[Floats]]) -> list[Floats]:
        """Return a function's columns, each with its mean at the places that are areas."""
        columns = function(self)
        if not self.interiors:
            return columns
        columns, areas = [column.astype(float) for column in columns], self.interiors.sizes > 0
        for column, inside in zip(columns, function(self.interiors.points), strict=True):
            column[areas] = np.where(np.isnan(column[areas]), np.nan, self.interiors.mean(inside))
        return columns

    def pointwise(self, covariate: str) -> Floats:
        """Return a covariate's known values at the points, and throughout the areas."""
        values = self.values[covariate]
        if self.interiors:
            inside = self.interiors.points.values[covariate]
            values = np.r_[values[self.interiors.sizes == 0], inside]
        return values[np.isfinite(values)]

    @property
    def quadrature(self) -> Floats:
        """Return the points over which the field is averaged, as `Rows` holds them."""
        count, dimensions = self.coords.shape
        if not self.interiors:
            return np.empty((count, 0, dimensions))
        sizes = self.interiors.sizes
        runs = (sizes[sizes > 0] // PARTS).repeat(PARTS)
        means = np.add.reduceat(self.interiors.points.coords, runs.cumsum() - runs) / runs[:, None]
        points = np.full((count, PARTS, dimensions), np.nan)
        points[sizes > 0] = means.reshape(-1, PARTS, dimensions)
        return points


class Interiors(NamedTuple):
    """These are the points inside the areas among some places, one area after another.

    sizes: (n,), how many each place has, which is none if it is a point.
    """

    points: Locations
    sizes: Ints

    @classmethod
    def of(
        cls, groups: Sequence[Places], domain: Domain, covariates: Mapping[str, Covariate]
    ) -> "Interiors":
        inside, sizes = [], []
        for places in groups:
            interior = np.empty((len(places), 0, 2)) if places.interior is None else places.interior
            is_area = np.isfinite(interior).all(axis=(1, 2))
            x, y = interior[is_area].reshape(-1, 2).T
            times = (
                None if places.times is None else places.times[is_area].repeat(interior.shape[1])
            )
            inside.append(Places(x, y, places.crs, times=times))
            sizes.append(is_area * interior.shape[1])
        return cls(Locations.of(inside, domain, covariates), np.concatenate(sizes))

    def take(self, index: Ints | slice) -> "Interiors | None":
        starts, sizes = (self.sizes.cumsum() - self.sizes)[index], self.sizes[index]
        points = np.repeat(starts - sizes.cumsum() + sizes, sizes) + np.arange(sizes.sum())
        return Interiors(self.points.take(points), sizes) if len(points) else None

    def mean(self, values: Floats) -> Floats:
        """Return for each area the mean of those of its points' values that are known."""
        known = np.isfinite(values)
        total, count = np.add.reduceat([np.where(known, values, 0), known], self._starts, axis=1)
        return total / np.where(count > 0, count, np.nan)

    def greatest(self, values: Floats) -> Floats:
        return np.fmax.reduceat(values, self._starts)

    @property
    def _starts(self) -> Ints:
        return (self.sizes.cumsum() - self.sizes)[self.sizes > 0]


class Observed(NamedTuple):
    """These are the observations of one variable, in the user's units.

    origin: the position of each among the valid values of the layers, end to end.
    """

    layers: Sequence[Layer]
    at: Locations
    values: Floats
    origin: Ints

    @classmethod
    def of(
        cls, layers: Sequence[Layer], domain: Domain, covariates: Mapping[str, Covariate]
    ) -> "Observed":
        """Gather the valid values of a variable's layers, with these covariates at each."""
        valid = [(layer, np.flatnonzero(np.isfinite(layer.values))) for layer in layers]
        at = Locations.of([layer.supports(own) for layer, own in valid], domain, covariates)
        values = np.concatenate([layer.values.ravel()[own] for layer, own in valid])
        return cls(layers, at, values, np.arange(len(at)))

    @property
    def name(self) -> str:
        return self.layers[0].name

    @property
    def has_areas(self) -> bool:
        return any(layer.support == "area" for layer in self.layers)

    def measurements(self, model: Model) -> Measurements:
        """Return the values with their censoring, errors and exposure."""
        if are_plain(self.layers):
            return Measurements.plain(self.values)
        valid = (np.flatnonzero(np.isfinite(layer.values)) for layer in self.layers)
        parts = (measured(x, own, model) for x, own in zip(self.layers, valid, strict=True))
        return Measurements(*map(np.concatenate, zip(*parts, strict=True))).take(self.origin)

    def position(self, row: int) -> tuple[Layer, int]:
        """Return the layer that an observation is from, and its position there."""
        edges = np.cumsum([0, *(layer.count for layer in self.layers)])
        number = int(edges.searchsorted(self.origin[row], side="right")) - 1
        valid = np.flatnonzero(np.isfinite(self.layers[number].values))
        return self.layers[number], int(valid[self.origin[row] - edges[number]])

    def complete(self, covariates: Sequence[str]) -> "Observed":
        """Keep only these covariates, and the observations at which all of them are known.

        The result is sorted by place, time and value, so it does not depend on the input's order.
        """
        at = replace(self.at, values={name: self.at.values[name] for name in covariates})
        known = np.all([np.isfinite(x) for x in (at.coords[:, 0], *at.values.values())], axis=0)
        ties = [self.values] if at.times is None else [self.values, at.times]
        return self._replace(at=at).take(_in_order(np.flatnonzero(known), at.coords, ties))

    def take(self, index: Ints) -> "Observed":
        return Observed(self.layers, self.at.take(index), self.values[index], self.origin[index])

    def revisits(self) -> tuple[Bools, Bools]:
        """Return which sorted observations repeat the place and time before; and the value too."""
        coords, values = self.at.coords, self.values
        again = np.zeros(len(values), dtype=bool)
        again[1:] = (coords[1:] == coords[:-1]).all(axis=1)
        if self.at.times is not None:
            again &= self.at.times == np.roll(self.at.times, 1)
        return again, again & (values == np.roll(values, 1))

    def deduplicated(self) -> "Observed":
        """Return sorted observations without those that repeat another in place and value."""
        return self.take(np.flatnonzero(~self.revisits()[1]))


def are_plain(layers: Sequence[Layer]) -> bool:
    """Tell whether layers hold nothing but exact values at points."""
    return not any(x.censoring is not None or x.ancillary or x.support == "area" for x in layers)


def measured(layer: Layer, positions: Ints, model: Model) -> Measurements:
    """Return the measurements at some positions in a flattened layer."""

    def taken(array: Floats | None, default: float) -> Floats:
        return np.full(len(positions), default) if array is None else array.ravel()[positions]

    is_area = np.full(len(positions), layer.support == "area")
    if layer.outlines is not None:
        is_area &= layer.outlines[positions].astype(bool)
    return Measurements(
        value=taken(layer.values, np.nan),
        censoring=taken(layer.censoring, 0.0),
        error=np.nan_to_num(taken(layer.ancillary.get(model.errors.get(layer.name, "")), 0.0)),
        exposure=taken(layer.ancillary.get(model.exposures.get(layer.name, "")), 1.0),
        nugget_weight=np.where(is_area, NUGGET_IN_AN_AREA, 1.0),
    )


def _in_order(rows: Ints, coords: Floats, keys: Sequence[np.ndarray]) -> Ints:
    """Sort rows by the last coordinate, and only where that ties by the slower sort on the rest."""
    rows = rows[np.argsort(coords[rows, -1])]
    same = np.diff(coords[rows, -1], prepend=np.nan, append=np.nan) == 0
    ties = same[1:] | same[:-1]
    tied = np.sort(rows[ties])
    rows[ties] = tied[np.lexsort((*(key[tied] for key in keys), *coords[tied].T))]
    return rows

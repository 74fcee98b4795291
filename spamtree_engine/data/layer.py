"""A layer is one variable from one file, at the places where the file has it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pyproj import CRS

from spamtree_engine import markup
from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.data import interior
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.notes import split_notes
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.data.steps import UNITS, Steps, grouped

_NEARLY_ALL = 0.9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Layer:
    """A layer is a raster or a set of points. Nothing is resampled or reprojected.

    values: (rows, columns) for a raster, (steps, rows, columns) for a dated one, (n,) for points.
        NaN marks a gap, and so does any value that has no valid location.
    geometry: a regular grid, or one place for each value, row by row (points, and rasters whose
        cells are uneven or curvilinear).
    units: empty if unknown.
    source: how to read this one layer again, if it came from a file.
    notes: what was assumed, converted or dropped in reading it, warnings first.
    lines: (n,), for points from a table, the line of the file that each is on.
    censoring: like `values`: −1 where the true value is below the one given, 1 where it is above,
        and otherwise 0. None if every value is exact.
    labels: for a layer of classes that were given as text, the label of each value 0, 1, ….
    support: "area" if a value is the mean over its cell, or over its Shapely shape in `outlines`.
    ancillary: other layers of its file that a model uses, each like `values`: errors, exposure.
    times: of a dated layer: one for each step of a raster, rising, or one for each point.
    """

    name: str
    values: Floats
    geometry: Grid | Places
    units: str = ""
    source: Source | None = None
    notes: tuple[str, ...] = ()
    lines: Ints | None = None
    censoring: Floats | None = None
    labels: tuple[str, ...] = ()
    support: Literal["point", "area"] = "point"
    outlines: np.ndarray | None = None
    ancillary: Mapping[str, Floats] = field(default_factory=dict)
    times: np.ndarray | None = None

    @property
    def kind(self) -> Literal["raster", "points"]:
        return "raster" if self.values.ndim > 1 else "points"

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the rows and columns of a raster, or the number of points."""
        return self.values.shape[-2:]

    @property
    def is_dated(self) -> bool:
        return self.times is not None

    @cached_property
    def steps(self) -> Steps:
        """Return the steps of a dated layer, those without a valid value too."""
        assert self.times is not None
        step = self.source.step if self.source else None
        return Steps.of(self.times, step and (step if step in UNITS else "day"))

    @property
    def crs(self) -> CRS | None:
        return self.geometry.crs

    @property
    def warnings(self) -> list[str]:
        """Return those notes which say that the layer may have been misread."""
        return split_notes(self.notes)[0]

    @cached_property
    def count(self) -> int:
        """Return the number of valid values."""
        return int(np.isfinite(self.values).sum())

    def observations(self) -> tuple[Places, Floats]:
        """Return the valid values and their places, row by row as stored."""
        valid = np.isfinite(self.values)
        return self.places(np.flatnonzero(valid)), self.values[valid]

    def places(self, positions: Ints) -> Places:
        """Return the places of some values, by their positions in the flattened layer."""
        times = None if self.times is None else self.times[self._along_time(positions)]
        positions = self._in_space(positions)
        if isinstance(self.geometry, Grid):
            row, column = np.divmod(positions, self.shape[1])
            x, y = self.geometry.position(row.astype(np.float64), column.astype(np.float64))
        else:
            x, y = self.geometry.x[positions], self.geometry.y[positions]
        return Places(x, y, self.crs, times=times)

    def supports(self, positions: Ints) -> Places:
        """Return the same as `places`, with the interior of each that is an area."""
        places = self.places(positions)
        if self.support == "point":
            return places
        if self.kind == "points":
            return replace(places, interior=self._interiors[positions])
        cells = interior.of_cells(self.geometry, self.shape, self._in_space(positions))
        return replace(places, interior=cells)

    def take(self, rows: Ints | Bools) -> Self:
        """Return some of the points of a layer that is not a raster."""
        assert isinstance(self.geometry, Places)
        names = "values", "lines", "censoring", "outlines", "times"
        arrays = {name: getattr(self, name) for name in names}
        return replace(
            self,
            geometry=self.geometry.take(rows),
            ancillary={name: own[rows] for name, own in self.ancillary.items()},
            **{name: own[rows] for name, own in arrays.items() if own is not None},
        )

    def at(self, step: int) -> Self:
        """Return one of a dated layer's `steps`, as a layer without dates."""
        assert self.times is not None
        if self.kind == "points":
            return replace(self.take(self._points_by_step[step]), times=None)
        ancillary = {name: own[step] for name, own in self.ancillary.items()}
        sides = None if self.censoring is None else self.censoring[step]
        one = replace(self, values=self.values[step], censoring=sides, times=None)
        return replace(one, ancillary=ancillary)

    def during(self, steps: Steps) -> Self:
        """Return the mean in some steps, at the places that have nearly all of them."""
        assert self.times is not None
        kept = steps.index(self.times) >= 0
        least = _NEARLY_ALL * np.count_nonzero(steps.index(self.steps.times) >= 0)
        if self.kind == "points":
            return self.take(kept).over_all_steps(least)
        return replace(self, values=self.values[kept], times=self.times[kept]).over_all_steps(least)

    def over_all_steps(self, least: float = 0) -> Self:
        """Return the mean at each place that has at least so many values, without dates."""
        if self.times is None:
            return self
        valid = np.isfinite(self.values)
        if self.kind == "raster":
            with np.errstate(invalid="ignore"):
                means = np.where(valid, self.values, 0).sum(axis=0) / valid.sum(axis=0)
            means[valid.sum(axis=0) < least] = np.nan
            return replace(self, values=means, censoring=None, ancillary={}, times=None)
        places, values = self.observations()
        _, first, site = np.unique(places.x + 1j * places.y, return_index=True, return_inverse=True)
        means = values[first] + np.bincount(site, values - values[first][site]) / np.bincount(site)
        means[np.bincount(site) < least] = np.nan
        sites = self.take(np.flatnonzero(valid)[first])
        return replace(sites, values=means, censoring=None, times=None)

    @cached_property
    def varies_in_time(self) -> bool:
        """Tell whether it is dated and may differ between steps, as an elevation does not.

        That shows only where a place has several values, so a survey that moves on varies.
        """
        if self.times is None or self.kind == "raster":
            return self.is_dated
        places, values = self.observations()
        sites = len(np.unique(places.x + 1j * places.y))
        distinct = len(np.unique(np.c_[places.x, places.y, values], axis=0))
        return distinct > sites or sites == len(values)

    def counts_by_step(self) -> Ints:
        """Return the number of valid values at each of a dated layer's `steps`."""
        valid = np.isfinite(self.values)
        if self.kind == "raster":
            return valid.sum(axis=(1, 2))
        return np.array([np.count_nonzero(valid[own]) for own in self._points_by_step])

    @cached_property
    def _points_by_step(self) -> list[Ints]:
        assert self.times is not None
        return grouped(self.steps.index(self.times), len(self.steps))

    def _along_time(self, positions: Ints) -> Ints:
        return positions // math.prod(self.shape) if self.kind == "raster" else positions

    def _in_space(self, positions: Ints) -> Ints:
        return positions % math.prod(self.shape) if self.values.ndim > 2 else positions

    @cached_property
    def _interiors(self) -> Floats:
        assert self.outlines is not None
        return interior.of_polygons(self.outlines)

    def __repr__(self) -> str:
        return f"<Layer {self.name!r}: {self.kind}, {self.count:,} values>"

    def _repr_html_(self) -> str:
        valid = self.values[np.isfinite(self.values)]
        shape = " × ".join(f"{size:,}" for size in self.values.shape)
        facts = {
            "Kind": self.kind,
            "Valid values": f"{self.count:,} of {shape}",
            "Steps": self.steps.describe() if self.is_dated else None,
            "Range": f"{valid.min():.4g} to {valid.max():.4g}" if self.count else None,
            "Units": self.units,
            "Coordinates": self.crs.name if self.crs else "planar",
            "File": self.source and self.source.path,
        }
        return markup.card(f"Layer: {self.name}", facts, notes=self.notes)

"""This module chooses the default grid, and checks the places that users ask for."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from pyproj import CRS

from spamtree_engine.data.domain import Domain
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io import objects
from spamtree_engine.io.georeference import parse_crs
from spamtree_engine.io.reading import object_places, read_places
from spamtree_engine.model.checks import describe
from spamtree_engine.model.covariate import Covariate
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.likelihood import Measurements

if TYPE_CHECKING:
    from spamtree_engine.io.polygons import Polygons

Points: TypeAlias = "str | os.PathLike[str] | Source | Places | objects.Data"
Template: TypeAlias = "str | os.PathLike[str] | Source | Grid | objects.Labelled"
Areas: TypeAlias = "str | os.PathLike[str] | objects.Tabular"

_CELLS_AROUND_POINTS = 25_000
_COARSE = 4  # times the width of a map's cell, from which a raster's is no point


def read_points(
    points: Points,
    crs: str | None,
    layers: Sequence[Layer],
    domain: Domain,
    over: str | None = None,
) -> tuple[Places, str]:
    """Return the points and their label. Bare x and y take the CRS that the layers share.

    over: the axis from which they take their times, if they have it.
    """
    if isinstance(points, str | os.PathLike):
        points = Source.parse(points, crs=crs)
    if isinstance(points, Source):
        places, label = read_places(points.replace(over=points.over or over)), points.path
    elif isinstance(points, Places):
        places, label = points, "The list of points"
    elif objects.is_data(points):
        places, label = (
            object_places(points, Source(crs=crs, over=over)),
            f"The {objects.label(points)}",
        )
    else:
        raise objects.unusable(points, "points", "a path, a pandas or xarray object, or Places")
    return _in_domain(places, label, layers, domain), label


def read_model_points(
    points: Points, crs: str | None, layers: Sequence[Layer], dataset: Dataset
) -> Places:
    """Return points that a model can predict at, with their times only if it has steps."""
    if dataset.spec.steps:
        places, label = _read_dated_points(points, crs, layers, dataset)
    else:
        places, label = read_points(points, crs, layers, dataset.domain)
        places = places if places.times is None else replace(places, times=None)
    check_columns(places, label, dataset)
    return places


def _read_dated_points(
    points: Points, crs: str | None, layers: Sequence[Layer], dataset: Dataset
) -> tuple[Places, str]:
    """Do the same for a fit over time: by the name of its axis, or else by `date` or `time`."""
    own = (layer.source.over for layer in layers if layer.source and layer.source.over)
    for over in dict.fromkeys([*own, "date", "time"]):
        places, label = read_points(points, crs, layers, dataset.domain, over)
        if places.times is not None:
            if (places.times.dtype.kind == "M") != bool(dataset.steps.unit):
                raise InputError(
                    f"{label} does not write its times as the fitted data do. Write them as in"
                    f" {dataset.steps.labels[0]}."
                )
            break
    return places, label


def read_grid(template: Template) -> Grid:
    """Return a grid, or that of a raster."""
    from spamtree_engine.io.templates import array_grid, file_grid

    if isinstance(template, Grid):
        return template
    if isinstance(template, str | os.PathLike):
        return file_grid(Source.parse(template))
    if isinstance(template, Source):
        return file_grid(template)
    if objects.is_labelled(template):
        return array_grid(template)
    raise objects.unusable(template, "a grid", "a raster's path, an xarray object or a Grid")


def check_columns(points: Places, label: str, dataset: Dataset) -> None:
    """Refuse points that lack a covariate which no raster gives, or have an impossible exposure."""
    for outcome in dataset.outcomes:
        if (name := dataset.model.exposures.get(outcome.name)) in points.columns:
            given = Measurements.plain(np.zeros(len(points)))
            given = given._replace(exposure=np.nan_to_num(points.columns[name], nan=1.0))
            problems = [wrong for wrong, _ in outcome.likelihood.problems(given)]
            if len(rows := np.flatnonzero(np.any([given.exposure < 0, *problems], axis=0))):
                raise InputError(
                    f"{label} has {given.exposure[rows[0]]:g} for '{name}' in row {rows[0] + 1},"
                    f" which cannot be the exposure of '{outcome.name}'. Correct it."
                )
    for covariate in _tabular(dataset):
        if covariate.given_at(points) is None and np.isnan(covariate.sample(points)).all():
            raise InputError(
                f"{label} has no column '{covariate.name}', which the model uses as a covariate."
                " Add that column."
            )


def checked_cells(grid: Grid, layers: Sequence[Layer], dataset: Dataset) -> Places:
    """Return the centres of a grid that the model can predict on."""
    _check_mappable(dataset)
    x, y = grid.centres()
    return _in_domain(Places(x.ravel(), y.ravel(), grid.crs), "The grid", layers, dataset.domain)


def read_areas(
    areas: Areas, crs: str | None, layers: Sequence[Layer], dataset: Dataset
) -> "Polygons":
    """Read polygons near the data. Those with no CRS take the one that the layers share."""
    from spamtree_engine.io.polygons import object_polygons, read_polygons

    _check_mappable(dataset)
    if isinstance(areas, str | os.PathLike):
        polygons, label = read_polygons(areas), os.fspath(areas)
    elif objects.is_tabular(areas):
        polygons, label = object_polygons(areas), f"The {objects.label(areas)}"
    else:
        raise objects.unusable(areas, "polygons", "a path, a GeoDataFrame or a GeoSeries")
    # GeoJSON claims to be in degrees whatever it holds.
    stated = (polygons.crs or parse_crs(crs)) if dataset.domain.has_crs else None
    x, y = np.array([shape.centroid.coords[0] for shape in polygons.shapes]).T
    centres = _in_domain(Places(x, y, stated), label, layers, dataset.domain)
    return replace(polygons, crs=centres.crs)


def default_grid(layers: Sequence[Layer], domain: Domain) -> Grid:
    """Return the grid of the finest raster (the first, among equals), or one around the points."""
    rasters = [layer for layer in layers if layer.kind == "raster"]
    if not rasters:
        return _around([_reach(layer) for layer in layers], _CELLS_AROUND_POINTS)
    areas = np.array([_cell_area(layer.geometry, layer.shape, domain) for layer in rasters])
    finest = rasters[int(np.argmax(areas <= 1.01 * areas.min()))]
    grids = [layer.geometry for layer in rasters if layer.name == finest.name]
    if isinstance(finest.geometry, Grid):
        return _spanning(finest.geometry, [grid for grid in grids if isinstance(grid, Grid)])
    return _around([finest.observations()[0]], math.prod(finest.shape))


def on_coarse_rasters(outcomes: Sequence[Layer], grid: Grid, dataset: Dataset) -> list[str]:
    """Advise `support=area` for the rasters whose cells are far larger than a map's."""
    notes, cell = [], _cell_area(grid, grid.shape, dataset.domain)
    for layer in (x for x in outcomes if x.kind == "raster" and x.support == "point"):
        ratio = np.sqrt(_cell_area(layer.geometry, layer.shape, dataset.domain) / cell)
        if _COARSE <= round(ratio, 1) < np.inf and not (layer.source and layer.source.thin):
            notes.append(
                f"The cells of '{layer.name}' are {ratio:.0f} times as wide as the map's, and count"
                " as points. If a value is the mean over its cell, say FILE::support=area."
            )
    return notes


def _check_mappable(dataset: Dataset) -> None:
    for covariate in _tabular(dataset):
        raise InputError(
            f"{describe(covariate.layers)} is a covariate known only at its points, so no map can"
            " be made. Fit with a raster of it instead, or predict at points that have this column."
        )


def _tabular(dataset: Dataset) -> list[Covariate]:
    """Return the covariates in use that no raster gives."""
    return [each for each in dataset.covariates_in_use.values() if not each.has_raster]


def _in_domain(places: Places, label: str, layers: Sequence[Layer], domain: Domain) -> Places:
    if not domain.has_crs and places.crs is not None:
        raise InputError(
            f"{label} has a coordinate system, and the fitted data were planar x and y without one."
            " Give the same x and y."
        )
    if domain.has_crs and places.crs is None:
        systems = {layer.crs for layer in layers}
        if len(systems) > 1:
            raise InputError(
                f"{label} states no coordinate system, and the fitted data have several. Say which"
                " it is with --crs (for example --crs EPSG:32633)."
            )
        places = replace(places, crs=systems.pop())
    distances = np.linalg.norm(
        domain.coords(places.take(slice(0, None, 1 + len(places) // 5000))), axis=1
    )
    if len(places) and not (distances < 5).any():
        raise InputError(
            f"{label} lies nowhere near the fitted data. Check its coordinate system (--crs) and"
            " the order of its coordinates."
        )
    return places


def _cell_area(geometry: Grid | Places, shape: tuple[int, ...], domain: Domain) -> float:
    """Return the area of a cell in the middle of a raster, in model coordinates."""
    rows, columns = shape
    row, column = (rows - 1) // 2 + np.array([0, 1, 0]), (columns - 1) // 2 + np.array([0, 0, 1])
    if isinstance(geometry, Grid):
        corner = Places(*geometry.position(row * 1.0, column * 1.0), geometry.crs)
    else:
        corner = geometry.take(np.ravel_multi_index((row, column), (rows, columns), "clip"))
    sides = domain.coords(corner)[1:] - domain.coords(corner)[0]
    return float(np.nan_to_num(np.sqrt(abs(np.linalg.det(sides @ sides.T))), nan=np.inf))


def _reach(layer: Layer) -> Places:
    """Return a layer's points, or points all over its polygons."""
    places = layer.supports(np.flatnonzero(np.isfinite(layer.values)))
    if places.interior is None:
        return places
    x, y = places.interior[np.isfinite(places.interior[:, 0, 0])].reshape(-1, 2).T
    return Places(np.r_[places.x, x], np.r_[places.y, y], places.crs)


def _spanning(grid: Grid, tiles: Sequence[Grid]) -> Grid:
    """Return the grid, extended to hold every tile of its variable."""
    indices = []
    for tile in tiles:
        row, column = (np.indices((2, 2)).reshape(2, -1).T * (np.array(tile.shape) - 1.0)).T
        indices.append(grid.index(*Places(*tile.position(row, column), tile.crs).to(grid.crs)))
    corners = np.round(np.hstack(indices))
    first, last = np.nanmin(corners, axis=1), np.nanmax(corners, axis=1)
    a, b, c, d, e, f = grid.transform
    transform = a, b, c + a * first[1] + b * first[0], d, e, f + d * first[1] + e * first[0]
    return Grid(transform, (int(last[0] - first[0]) + 1, int(last[1] - first[1]) + 1), grid.crs)


def _around(groups: Sequence[Places], cells: int) -> Grid:
    """Return about so many square cells of a round size, with a small margin."""
    crs: CRS | None = groups[0].crs if all(g.crs == groups[0].crs for g in groups) else LONLAT
    x, y = np.hstack([group.to(crs) for group in groups])
    geographic = crs is not None and crs.is_geographic
    west = -180 if np.nanmin(x) < 0 else 0
    if geographic and np.ptp(x % 360) < np.ptp(x) - 1:  # across the date line
        x = x % 360
    low, high = np.nanmin([x, y], axis=1), np.nanmax([x, y], axis=1)
    margin = 0.02 * (high - low).max()
    low, high = low - margin, high + margin
    if geographic:
        low[1], high[1] = max(low[1], -90), min(high[1], 90)
    size = float(f"{np.sqrt(np.prod(high - low) / cells):.1g}")
    if geographic and high[0] - low[0] + 2 * size > 360:
        return _around_the_globe(west, low[1], high[1], size, crs)
    left, top = (
        np.floor(low[0] / size) * size,
        high[1] if high[1] == 90 else np.ceil(high[1] / size) * size,
    )
    shape = int(np.ceil((top - low[1]) / size)), int(np.ceil((high[0] - left) / size))
    return Grid((size, 0.0, float(left), 0.0, -size, float(top)), shape, crs)


def _around_the_globe(
    west: float, south: float, north: float, size: float, crs: CRS | None
) -> Grid:
    """Return a band of every longitude once, in cells of about `size` that divide 90 degrees."""
    in_a_quarter = math.ceil(90 / size)
    size = 90 / in_a_quarter
    bottom, top = math.floor(south / 90 * in_a_quarter), math.ceil(north / 90 * in_a_quarter)
    return Grid((size, 0.0, west, 0.0, -size, top * size), (top - bottom, 4 * in_a_quarter), crs)

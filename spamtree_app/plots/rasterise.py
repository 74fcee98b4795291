"""Layers of any size, grid and CRS reduced to what the screen can show."""

import threading
from collections.abc import Sequence

import datashader as ds
import numpy as np
import pandas as pd
import rasterio.warp
import xarray as xr
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS
from scipy.ndimage import binary_erosion

from spamtree_app.plots.frame import Frame, Viewport
from spamtree_engine import Grid, Layer, Places
from spamtree_engine.frontend import Floats

Image = NDArray[np.float32]

MAX_DOTS = 20_000

# Numba's default threading layer aborts the process if two threads enter parallel code at once.
_DATASHADER = threading.Lock()
_MESH = 33
_PLANE = CRS.from_epsg(3857)  # GDAL wants a CRS; the same one on both sides changes nothing


def image(layers: Sequence[Layer], frame: Frame, view: Viewport, how: str = "mean") -> Image:
    """Return the mean of the cells in each pixel, as (height, width) with the top row first.

    how: or "max", for classes on a regular grid.
    """
    result = np.full((view.height, view.width), np.nan, np.float32)
    for layer in layers:
        if isinstance(layer.geometry, Grid):
            part = _regular(layer.values, layer.geometry, frame, view, how)
        else:
            part = _curvilinear(layer.values, layer.geometry, frame, view)
        np.copyto(result, part, where=np.isfinite(part))
    return result


def in_view(points: pd.DataFrame, view: Viewport) -> pd.DataFrame:
    """Return the rows whose x and y are in a view."""
    left, bottom, right, top = view.bounds
    return points[points.x.between(left, right) & points.y.between(bottom, top)]


def dots(points: pd.DataFrame, view: Viewport) -> pd.DataFrame:
    """Return the points (x, y, value) in view, or their local means if they are too many."""
    points = in_view(points, view)
    if len(points) <= MAX_DOTS:
        return points
    spacing = np.sqrt(view.width * view.height / MAX_DOTS)
    with _DATASHADER:
        means = _canvas(view, spacing).points(points, "x", "y", ds.mean("value"))
    return means.to_dataframe("value").dropna().reset_index()


def _canvas(view: Viewport, spacing: float = 1) -> ds.Canvas:
    left, bottom, right, top = view.bounds
    width, height = int(view.width / spacing), int(view.height / spacing)
    return ds.Canvas(width, height, (left, right), (bottom, top))


def _regular(values: Floats, grid: Grid, frame: Frame, view: Viewport, how: str) -> Image:
    """Datashader aggregates the cells in view on their own grid; GDAL then warps the result."""
    result = np.full((view.height, view.width), np.nan, np.float32)
    rows, columns = _window(grid, frame, view)
    cells = values[rows, columns].astype(np.float32)
    if not cells.size:
        return result
    wanted = np.ceil(cells.shape * np.fmin(cell_size(grid, frame) / view.pixel, 1))
    coarse = _aggregate(cells, int(max(wanted[0], 1)), int(max(wanted[1], 1)), how)
    shrink = Affine.scale(cells.shape[1] / coarse.shape[1], cells.shape[0] / coarse.shape[0])
    rasterio.warp.reproject(
        coarse,
        result,
        src_transform=Affine(*grid.transform)
        @ Affine.translation(columns.start, rows.start)
        @ shrink,
        dst_transform=view.transform,
        src_crs=(grid.crs or _PLANE).to_wkt(),
        dst_crs=(frame.crs or _PLANE).to_wkt(),
        src_nodata=np.nan,
        dst_nodata=np.nan,
        num_threads=2,
    )
    return result


def _aggregate(cells: Image, height: int, width: int, how: str) -> Image:
    if (height, width) == cells.shape or min(cells.shape) < 2:
        return cells
    coords = {"y": np.arange(cells.shape[0]) + 0.5, "x": np.arange(cells.shape[1]) + 0.5}
    with _DATASHADER:
        return ds.Canvas(width, height).raster(xr.DataArray(cells, coords), agg=how).to_numpy()


def _window(grid: Grid, frame: Frame, view: Viewport) -> tuple[slice, slice]:
    """Return the rows and columns that can be in view."""
    x, y = Places(*view.mesh(_MESH), frame.crs).to(grid.crs)
    if grid.crs is not None and grid.crs.is_geographic:
        west = grid.position(*np.divide(grid.shape, 2))[0] - 180
        x = (x - west) % 360 + west
    window = []
    for index, size in zip(grid.index(x, y), grid.shape, strict=True):
        mesh = index.reshape(_MESH, _MESH)
        reach = 1 + max(np.abs(np.diff(mesh, axis=axis)).max() for axis in (0, 1))
        # Where the view runs off the Earth the mesh says too little, so take everything.
        ends = (mesh.min() - reach, mesh.max() + reach + 1) if np.isfinite(reach) else (0, size)
        window.append(slice(*np.clip(ends, 0, size).astype(int)))
    return window[0], window[1]


def cell_size(grid: Grid, frame: Frame) -> Floats:
    """Return the typical length on the map of a step down the rows, and along the columns."""
    row, column = (np.linspace(0.1, 0.9, 5) * size - 1 for size in grid.shape)
    here, *neighbours = (
        np.array(frame.project(Places(*grid.position(row + down, column + right), grid.crs)))
        for down, right in ((0, 0), (1, 0), (0, 1))
    )
    return np.array([pd.Series(np.hypot(*(there - here))).median() for there in neighbours])


def _curvilinear(values: Floats, centres: Places, frame: Frame, view: Viewport) -> Image:
    x, y = (coordinate.reshape(values.shape) for coordinate in frame.project(centres))
    if min(values.shape) < 2:
        points = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "value": values.ravel()})
        with _DATASHADER:
            return _canvas(view).points(points, "x", "y", ds.mean("value")).to_numpy()[::-1]
    # A cell's corners come from its neighbours' centres, so a neighbour with no place, or one
    # across the date line, would smear it over the map.
    sound = np.isfinite(x) & (np.hypot(*np.gradient(x)) < frame.girth / 8)
    sound = binary_erosion(sound, np.ones((3, 3)), border_value=True)
    coords = {
        "x": (("row", "column"), np.nan_to_num(x)),
        "y": (("row", "column"), np.nan_to_num(y)),
    }
    cells = xr.DataArray(np.where(sound, values, np.nan), coords, ("row", "column"), "value")
    with _DATASHADER:
        return _canvas(view).quadmesh(cells, "x", "y", ds.mean("value")).to_numpy()[::-1]

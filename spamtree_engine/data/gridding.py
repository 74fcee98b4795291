"""Points that form a regular grid, as the rows of an exported raster do, can be a raster again."""

from dataclasses import replace

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer

_TOLERANCE = 0.1  # of a cell, for coordinates that were rounded
_SPARSEST = 10  # cells of the grid for each point


def as_raster(layer: Layer) -> Layer | None:
    """Return the layer on its grid, north up; None if its points do not form one."""
    places = layer.geometry
    if isinstance(places, Grid) or layer.kind == "raster":
        return layer
    if layer.outlines is not None:
        return None
    located = np.isfinite(places.x + places.y)
    steps = 1 if layer.times is None else len(layer.steps)
    step = np.zeros(len(places), int) if layer.times is None else layer.steps.index(layer.times)
    located &= step >= 0
    step, count = step[located], int(located.sum())
    across, down = (_cells(axis[located], count) for axis in (places.x, -places.y))
    if across is None or down is None:
        return None
    (column, left, width), (row, top, height) = across, down
    shape = int(row.max()) + 1, int(column.max()) + 1
    cells = np.sort((step * shape[0] + row) * shape[1] + column)
    gaps = np.diff(cells)
    # Stations with rounded coordinates lie on a lattice too, but seldom side by side.
    is_sparse = steps * shape[0] * shape[1] > _SPARSEST * count
    if is_sparse or not gaps.all() or (gaps == 1).mean() < 0.5:
        return None

    def gridded(values: Floats, gap: float) -> Floats:
        raster = np.full((steps, *shape), gap)
        raster[step, row, column] = values[located]
        return raster if layer.is_dated else raster[0]

    note = "the rows of {!r} form a grid of {:,} by {:,} cells, and were read as a raster."
    return replace(
        layer,
        values=gridded(layer.values, np.nan),
        geometry=Grid((width, 0.0, left, 0.0, -height, -top), shape, places.crs),
        notes=(*layer.notes, note.format(layer.name, *shape)),
        lines=None,
        times=layer.steps.times if layer.is_dated else None,
        censoring=None if layer.censoring is None else gridded(layer.censoring, 0.0),
    )


def _cells(axis: Floats, count: int) -> tuple[Ints, float, float] | None:
    """Return each point's cell along an axis, where the first cell begins, and their size."""
    distinct, which = np.unique(axis, return_inverse=True)
    gaps = np.diff(distinct)
    if not gaps.size:
        return None
    steps = np.round(gaps / np.quantile(gaps[gaps > 1e-3 * gaps.max()], 0.5, method="lower"))
    if not 0 < steps.sum() < _SPARSEST * count:
        return None
    index = np.r_[0, np.cumsum(steps)]
    size = float(np.ptp(distinct) / index[-1])
    if np.abs(distinct - distinct[0] - size * index).max() > _TOLERANCE * size:
        return None
    return index.astype(np.int64)[which], float(distinct[0]) - size / 2, size

"""Maps of any size are predicted as their tiles are asked for."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from spamtree_engine.arrays import Bools
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.steps import Steps
from spamtree_engine.errors import InputError
from spamtree_engine.io.safety import limits
from spamtree_engine.io.tiled import Tiled, Window, windows
from spamtree_engine.model.outcome import precision
from spamtree_engine.prediction import notes, results, targets
from spamtree_engine.prediction.predictor import Predictor
from spamtree_engine.prediction.statistics import Statistic
from spamtree_engine.progress import OnFraction

if TYPE_CHECKING:
    from spamtree_engine.prediction.mask import Mask

_CHECKED = 500  # cells along a side that are checked to lie near the data


def tiled(
    predictor: Predictor,
    grid: Grid,
    layers: Sequence[Layer],
    wanted: Mapping[str, Sequence[Statistic]],
    *,
    noise: bool,
    whole_rows: bool,
    on_progress: OnFraction | None,
    steps: Steps | None = None,
    period: Mapping[str, str] | None = None,
    mask: "Mask | None" = None,
) -> Tiled:
    """Return what `results.on_grid` holds, tile by tile.

    layers: the outcomes as they were read. steps: at each of which to map. period: more attributes.
    mask: the cells that it leaves out are not predicted.
    """
    outcomes = predictor.dataset.outcomes
    crs = targets.checked_cells(_coarse(grid), layers, predictor.dataset).crs
    dtype = np.dtype(precision(outcomes))
    parts = windows(grid, predictor.tile_size(len(wanted)), whole_rows=whole_rows)
    remarks = notes.Remarks()
    negatives = [notes.NegativeTally(predictor.dataset, i) for i in range(len(outcomes))]

    kept, cells = deque[Bools](), []

    def requests() -> Iterator[Places]:
        for window in parts:
            x, y = window.centres(grid)
            inside = mask.keeps(grid, *window) if mask else np.ones(x.size, dtype=bool)
            places = Places(x.ravel()[inside], y.ravel()[inside], crs)
            for own in map(places.at_time, steps.times) if steps else [places]:
                kept.append(inside)
                cells.append(len(own))
                yield own

    def tiles() -> Iterator[tuple[Window, list[np.ndarray]]]:
        each = [window for window in parts for _ in range(len(steps or [1]))]
        found = predictor.summaries(requests(), len(each), wanted, noise, on_progress)
        for window, (tables, own_remarks) in zip(each, found, strict=True):
            remarks.update(own_remarks)
            for tally, (name, table) in zip(negatives, tables.items(), strict=False):
                tally.add(dict(zip(wanted[name], table, strict=True)))
            inside = kept.popleft().reshape(window.shape)
            maps = [np.full(window.shape, np.nan, dtype) for _ in described]
            for own, values in zip(maps, chain(*tables.values()), strict=True):
                own[inside] = values
            yield window, maps
        if not sum(cells):
            raise InputError("The mask leaves no cell of the map. Give one that overlaps it.")

    def about() -> dict[str, str]:
        warnings = [warning for tally in negatives for warning in tally.warnings()]
        worded = notes.worded(remarks, sum(cells), "the map")
        return results.attributes([*worded, *warnings], noise=noise) | dict(period or {})

    described = {
        f"{name}_{statistic.suffix}": statistic.describe(
            name, predictor.quantities[name].units, noise=noise
        )
        for name, statistics in wanted.items()
        for statistic in statistics
    }
    return Tiled(grid, described, dtype, tiles(), about, steps)


def resized(grid: Grid, size: float) -> Grid:
    """Return cells with this side, from the same corner and over at least the same area."""
    if not (isinstance(size, int | float | np.number) and 0 < size < np.inf):
        raise InputError(f"A cell size must be a positive number, not {size!r}.")
    a, b, _, d, e, _ = grid.transform
    factors = size / np.hypot([b, a], [e, d])
    rows, columns = np.ceil(np.round(grid.shape / factors, 6)).clip(1).tolist()
    if max(rows, columns) > limits.AXIS:
        raise InputError(
            f"Cells of {size:g} would make a map of {rows:,.0f} by {columns:,.0f}. The grid's own"
            f" are {np.hypot(a, d):g} wide: give a size in that unit."
        )
    return _scaled(grid, factors[0].item(), factors[1].item(), (int(rows), int(columns)))


def _coarse(grid: Grid) -> Grid:
    rows, columns = (min(size, _CHECKED) for size in grid.shape)
    return _scaled(grid, grid.shape[0] / rows, grid.shape[1] / columns, (rows, columns))


def _scaled(grid: Grid, down: float, across: float, shape: tuple[int, int]) -> Grid:
    a, b, c, d, e, f = grid.transform
    return Grid((a * across, b * down, c, d * across, e * down, f), shape, grid.crs)

"""Maps may arrive a tile at a time, so that they need not fit in memory."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import psutil

from spamtree_engine.arrays import Floats
from spamtree_engine.data.grid import Grid
from spamtree_engine.data.steps import Steps
from spamtree_engine.errors import InputError
from spamtree_engine.io.maps import gridded, map_grid

if TYPE_CHECKING:
    import xarray as xr

BLOCK = 512  # the side of the squares in which files are compressed


class Window(NamedTuple):
    rows: slice
    columns: slice

    @classmethod
    def whole(cls, grid: Grid) -> "Window":
        return cls(slice(0, grid.shape[0]), slice(0, grid.shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    def centres(self, grid: Grid) -> tuple[Floats, Floats]:
        """Return x and y of its cells, to the last digit those of `grid.centres`."""
        row, column = np.ogrid[self.rows, self.columns]
        return grid.position(row.astype(float), column.astype(float))


class Tiled(NamedTuple):
    """Tiled maps arrive a window at a time.

    layers: each map's name and attributes.
    tiles: can be read once. Each has the values of every map, in that order.
    about: the attributes of the whole, which are known only after the last tile.
    steps: in time, if there are any. Each window then has a tile for every step in turn.
    """

    grid: Grid
    layers: Mapping[str, Mapping[str, Any]]
    dtype: np.dtype
    tiles: Iterable[tuple[Window, Iterable[np.ndarray]]]
    about: Callable[[], Mapping[str, Any]]
    steps: Steps | None = None

    def indexed(self) -> Iterator[tuple[tuple[int, ...], Window, Iterable[np.ndarray]]]:
        """Yield each tile after the index of its step, which is empty if there are none."""
        for number, (window, tile) in enumerate(self.tiles):
            yield (number % len(self.steps),) if self.steps else (), window, tile

    def gathered(self) -> "xr.Dataset":
        """Return the maps as one data set in memory."""
        shape = len(self.layers), len(self.steps or [1]), *self.grid.shape
        needed, there = math.prod(shape) * self.dtype.itemsize, psutil.virtual_memory().total
        if self.steps and needed > there / 2:
            raise InputError(
                f"The maps of all {len(self.steps):,} steps need {needed / 1e9:,.0f} GB of memory."
                " Select one step or a span, or export them to a file."
            )
        values = np.empty(shape, self.dtype)
        for step, window, tile in self.indexed():
            values[:, sum(step), window.rows, window.columns] = list(tile)
        named = {
            name: (own, dict(self.layers[name]))
            for name, own in zip(self.layers, values, strict=True)
        }
        return gridded(named, self.grid, self.dtype.type, self.steps).assign_attrs(self.about())

    @classmethod
    def of(cls, maps: "xr.Dataset") -> "Tiled":
        """Return maps that are at hand, as one tile."""
        grid, arrays = map_grid(maps), maps.data_vars.values()
        layers = {str(x.name): {"long_name": x.name} | x.attrs for x in arrays}
        tile = Window.whole(grid), (x.transpose("y", "x").to_numpy() for x in arrays)
        dtype = np.result_type(np.float32, *maps.dtypes.values())
        return cls(grid, layers, dtype, [tile], lambda: maps.attrs)


def windows(grid: Grid, cells: int, *, whole_rows: bool = False) -> list[Window]:
    """Return tiles of at most so many cells, or of one whole row. Large ones hold whole blocks."""
    rows, columns = grid.shape

    def side(room: int, length: int) -> int:
        return length if room >= length else room // BLOCK * BLOCK or max(room, 1)

    width = columns if whole_rows else side(max(math.isqrt(cells), cells // rows), columns)
    height = side(cells // width, rows)
    return [
        Window(slice(top, min(top + height, rows)), slice(left, min(left + width, columns)))
        for top in range(0, rows, height)
        for left in range(0, columns, width)
    ]

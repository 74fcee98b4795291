"""A grid places the cells of a raster."""

from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from spamtree_engine.arrays import Floats


@dataclass(frozen=True)
class Grid:
    """A grid is regular, and may be rotated.

    transform: (a, b, c, d, e, f), in rasterio's order. The corner of the cell in `row` and
        `column` is at x = a·column + b·row + c, y = d·column + e·row + f.
    shape: (rows, columns).
    crs: None for planar coordinates in an unknown unit.
    """

    transform: tuple[float, float, float, float, float, float]
    shape: tuple[int, int]
    crs: CRS | None

    @property
    def is_rotated(self) -> bool:
        return self.transform[1] != 0 or self.transform[3] != 0

    def position(self, row: Floats, column: Floats) -> tuple[Floats, Floats]:
        """Return x and y at fractional indices, where whole numbers are cell centres."""
        a, b, c, d, e, f = self.transform
        row, column = row + 0.5, column + 0.5
        return a * column + b * row + c, d * column + e * row + f

    def index(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Invert `position`, to a fractional row and column."""
        a, b, c, d, e, f = self.transform
        x, y, determinant = x - c, y - f, a * e - b * d
        return (a * y - d * x) / determinant - 0.5, (e * x - b * y) / determinant - 0.5

    def wrapped(self, x: Floats) -> Floats:
        """Return x, on the same turn around the globe as the grid if it is a longitude."""
        if self.crs is None or not self.crs.is_geographic:
            return x
        middle, _ = self.position(*(np.array(self.shape)[:, None] - 1.0) / 2)
        return x - 360 * np.round((x - middle) / 360)

    def centres(self) -> tuple[Floats, Floats]:
        """Return x and y of every cell's centre, each of the grid's shape."""
        row, column = np.indices(self.shape, dtype=np.float64, sparse=True)
        return self.position(row, column)


def in_cells(values: Floats, row: Floats, column: Floats) -> Floats:
    """Return a raster's values at whole-numbered indices; NaN beyond its edges."""
    inside = (row >= 0) & (row < values.shape[0]) & (column >= 0) & (column < values.shape[1])
    found = np.full(len(row), np.nan)
    found[inside] = values[row[inside].astype(np.int64), column[inside].astype(np.int64)]
    return found

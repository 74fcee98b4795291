"""These kernels multiply and solve matrices whose inner dimension is at most `DEPTH`.

At the size of a leaf, BLAS spends over half its time in copying its operands and around the
diagonals of triangles. These copy one operand, a panel at a time, and take any transposed view.
"""

import math

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.jit import inner
from spamtree_engine.solver.kernels import tiles
from spamtree_engine.solver.kernels.tiles import HEIGHT, SQUARE
from spamtree_engine.solver.kernels.vectors import LANES

# What counts: all; a triangle of B; the lower one of C; or the lower one of a symmetric B.
# They are NumPy's integers, since Numba would compile anew for each literal one.
FULL, LOWER, UPPER, LOWER_RESULT, SYMMETRIC = np.arange(5)


@inner
def multiply(c: Floats, keep: float, alpha: float, a: Floats, b: Floats, shape: np.integer) -> None:
    """Set C to keep·C + α·A B. C has contiguous rows, and with a triangular B may be A itself."""
    room = tiles.scratch()
    (rows, columns), spare = c.shape, room[-HEIGHT:]
    panels = (columns + LANES - 1) // LANES
    for number in range(panels):
        left = LANES * (panels - 1 - number if shape == UPPER else number)
        right = min(left + LANES, columns)
        first, last = left * (shape == LOWER), right if shape == UPPER else len(b)
        _pack(room[first:last], b, left, right, first, shape)
        for top in range(left * (shape == LOWER_RESULT), rows, HEIGHT):
            tile, own = c[top : top + HEIGHT, left:right], a[top : top + HEIGHT, first:last]
            reach = top - left + 1 if shape == LOWER_RESULT else LANES  # of the tile's first row
            is_whole = tile.size == HEIGHT * LANES and reach >= LANES
            out = tile if is_whole else spare
            tiles.multiply_tile(out, keep * is_whole, alpha, own, room[first:])
            for i in range(0 if is_whole else len(tile)):
                for j in range(min(right - left, reach + i)):
                    tile[i, j] = spare[i, j] + (keep * tile[i, j] if keep else 0.0)


@inner
def solve(lower: Floats, a: Floats, backward: bool) -> None:
    """Set A to L⁻¹ A, or to L⁻ᵀ A, which is the same with rows and columns in reverse order."""
    room, n = tiles.scratch(), len(lower)
    panel, triangle = room[HEIGHT:], lower
    if backward:
        panel, triangle = room[HEIGHT + n - 1 :: -1], lower.T[::-1, ::-1]
    for left in range(0, a.shape[1], LANES):
        own = a[:, left : left + LANES]
        _fill(room[HEIGHT : HEIGHT + n], own)
        for i in range(n, n + HEIGHT):
            panel[i] = 0.0
        for top in range(0, n, HEIGHT):
            tiles.solve_tile(triangle[top : top + HEIGHT, : top + HEIGHT], panel)
        _copy(own, room[HEIGHT : HEIGHT + n, : own.shape[1]])


@inner
def cholesky(s: Floats) -> None:
    """Set S to L with L Lᵀ = S, some rows at a time. If there is none, the diagonal gets NaN."""
    for top in range(0, len(s), LANES):
        known, corner = s[top : top + LANES, :top], s[top : top + LANES, top : top + LANES]
        solve(s[:top, :top], known.T, False)
        multiply(corner, 1.0, -1.0, known, known.T, LOWER_RESULT)
        for j in range(len(corner)):
            for i in range(j, len(corner)):
                rest = corner[i, j]
                for k in range(j):
                    rest -= corner[i, k] * corner[j, k]
                corner[i, j] = math.sqrt(rest) if i == j else rest / corner[j, j]


@inner
def _pack(panel: Floats, b: Floats, left: int, right: int, first: int, shape: np.integer) -> None:
    """Fill a panel with B's columns from `left` to `right`, and its rows from `first` on."""
    if shape == SYMMETRIC:
        _fill(panel[:left], b.T[:left, left:right])
        _fill(panel[left:], b[left:, left:right])
    else:
        _fill(panel, b[first : first + len(panel), left:right])
    if shape in (LOWER, UPPER, SYMMETRIC):
        corner = panel[left - first :]
        for i in range(right - left):
            for j in range(i):
                if shape == UPPER:
                    corner[i, j] = 0.0
                else:
                    corner[j, i] = corner[i, j] if shape == SYMMETRIC else 0.0


@inner
def _fill(panel: Floats, source: Floats) -> None:
    """Copy into a panel. Spare columns are cleared, since stray subnormals would be slow."""
    for i in range(len(panel) * (source.shape[1] < LANES)):
        for j in range(LANES):
            panel[i, j] = 0.0
    _copy(panel[:, : source.shape[1]], source)


@inner
def _copy(destination: Floats, source: Floats) -> None:
    """Copy between a panel and a matrix whose rows or whose columns are contiguous."""
    rows, columns = source.shape
    down = across = 0  # how far vectors have done it
    if destination.strides[1] == source.strides[1] and columns == LANES:
        down, across = rows, columns
        for i in range(rows):
            tiles.copy_row(destination, source, i)
    elif destination.strides[1] != source.strides[1]:
        down, across = rows - rows % SQUARE, columns - columns % SQUARE
        for j in range(0, across, SQUARE):
            for i in range(0, down, SQUARE):
                if source.strides[1] == source.itemsize:
                    tiles.transpose_square(destination.T, source, i, j)
                else:
                    tiles.transpose_square(destination, source.T, j, i)
    for i in range(down * (across == columns), rows):
        for j in range(across * (i < down), columns):
            destination[i, j] = source[i, j]

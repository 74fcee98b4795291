"""Space is cut into cells by a binary tree of axis-parallel cuts."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.jit import allocating


class Points(NamedTuple):
    """These are the points being sorted into cells. Each cell is a span of them.

    coords: (3, n). origin: (n,), the position in the data set. variable: (n,).
    clearance: (n,), distance to the nearest knot of the same variable among the ancestors.
    """

    coords: Floats
    origin: Ints
    variable: Ints
    clearance: Floats


class Cell(NamedTuple):
    """A cell is a box, the span of points inside it, and its place in the tree of cuts."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    start: int
    stop: int
    slot: int


class Cut(NamedTuple):
    """A cut is a plane across `cell`, between two cells of `level`."""

    cell: Cell
    axis: int
    position: float
    level: int


@dataclass
class Partition:
    """A partition is the tree of cuts, grown one cell at a time.

    Slot 0 is all of space. Cut k divides its cell's slot into slots 2k + 1 and 2k + 2.

    regular: cut into equal sizes rather than equal numbers of points.
    """

    points: Points
    dimensions: int
    regular: bool
    cuts: list[Cut] = field(default_factory=list)

    def whole(self) -> Cell:
        count = len(self.points.origin)
        low, high = extent(self.points.coords, 0, count)
        return Cell(tuple(low), tuple(high), 0, count, 0)

    def divide(self, cell: Cell, parts: int, level: int, shift: float = 0.0) -> list[Cell]:
        """Cut a cell into about `parts`, moving its cuts off centre by the share `shift`."""
        box = (cell.low, cell.high)
        low, high = box if self.regular else extent(self.points.coords, cell.start, cell.stop)
        sides = [float(high[axis] - low[axis]) for axis in range(self.dimensions)]
        strips = [1] * self.dimensions
        axes = [axis for axis in range(self.dimensions) if sides[axis] > 1e-9 * max(sides)]
        for factor in _prime_factors(parts) if axes else []:
            if self.regular:
                strips[max(axes, key=lambda axis: (-strips[axis], sides[axis]))] *= factor
            else:
                strips[max(axes, key=lambda axis: sides[axis] / strips[axis])] *= factor
        return self._bisect(cell, strips, level, shift)

    def _bisect(self, cell: Cell, strips: list[int], level: int, shift: float) -> list[Cell]:
        count = max(strips)
        if count == 1 or (not self.regular and cell.stop - cell.start < 2):
            return [cell]
        axis, first = strips.index(count), count // 2
        share = first / count + shift / count
        if self.regular:
            position = cell.low[axis] + share * (cell.high[axis] - cell.low[axis])
        else:
            position = _between(self.points.coords[axis, cell.start : cell.stop], share)
        middle = _sort_across(self.points, cell.start, cell.stop, axis, position)
        slot = 2 * len(self.cuts) + 1
        self.cuts.append(Cut(cell, axis, position, level))
        below = Cell(cell.low, _put(cell.high, axis, position), cell.start, middle, slot)
        above = Cell(_put(cell.low, axis, position), cell.high, middle, cell.stop, slot + 1)
        return [
            part
            for half, number in ((below, first), (above, count - first))
            for part in self._bisect(half, [*_put(tuple(strips), axis, number)], level, shift)
        ]


class Planes(NamedTuple):
    """These are cuts as arrays: the cut that divides each slot or −1, and each cut's plane."""

    cut_of: Ints
    axes: Ints
    positions: Floats

    @classmethod
    def of(cls, cuts: list[Cut]) -> "Planes":
        cut_of = np.full(2 * len(cuts) + 1, -1)
        cut_of[[cut.cell.slot for cut in cuts]] = np.arange(len(cuts))
        axes = np.array([cut.axis for cut in cuts], dtype=np.int64)
        return cls(cut_of, axes, np.array([cut.position for cut in cuts]))


def find_slots(planes: Planes, coords: Floats) -> tuple[Ints, Floats]:
    """Find the lowest cell around each of the (n, d) coordinates.

    Returns its slot, and a smooth measure of the distance from the cuts on the way there, which is
    zero on one: 1 / (1 + Σ 1 / distance).
    """
    slots, crowding = np.empty(len(coords), dtype=np.int64), np.zeros(len(coords))
    _descend(*planes, coords, slots, crowding)
    return slots, 1 / (1 + crowding)


def _put(values: tuple, axis: int, value: float) -> tuple:
    return (*values[:axis], value, *values[axis + 1 :])


def _prime_factors(number: int) -> list[int]:
    """Return a number's prime factors, the largest first."""
    factor = next((k for k in range(2, number + 1) if number % k == 0), None)
    return [*_prime_factors(number // factor), factor] if factor else []


def _between(values: Floats, share: float) -> float:
    """Return a position near the quantile that no value lies on, unless all are equal."""
    rank = min(int(share * len(values)), len(values) - 1)
    return _midway_to_neighbour(values, np.partition(values, rank)[rank])


@allocating
def _midway_to_neighbour(values: Floats, value: float) -> float:
    below, above = -np.inf, np.inf
    for other in values:
        if other < value - 1e-12:
            below = max(below, other)
        elif other > value + 1e-12:
            above = min(above, other)
    if below > -np.inf:
        return (below + value) / 2
    return (value + above) / 2 if above < np.inf else value - 1e-9


@allocating
def extent(coords: Floats, start: int, stop: int) -> Floats:
    """Return the least and the greatest of each coordinate in a span, (2, 3)."""
    box = np.empty((2, 3))
    for axis in range(3):
        low, high = np.inf, -np.inf
        for value in coords[axis, start:stop]:
            low, high = min(low, value), max(high, value)
        box[0, axis], box[1, axis] = low, high
    return box


@allocating
def _sort_across(points: Points, start: int, stop: int, axis: int, position: float) -> int:
    """Move the points below a cut to the front of the span, keeping order. Returns their end."""
    key = points.coords[axis, start:stop]
    destination = np.empty(stop - start, dtype=np.int64)
    count = 0
    for value in key:
        count += value < position
    below, above = 0, count
    for i in range(len(key)):
        is_below = key[i] < position
        destination[i] = below if is_below else above
        below, above = below + is_below, above + 1 - is_below
    for k in range(3):
        _move(points.coords[k, start:stop], destination)
    _move(points.clearance[start:stop], destination)
    _move(points.origin[start:stop], destination)
    _move(points.variable[start:stop], destination)
    return start + count


@allocating
def _move(values: np.ndarray, destination: Ints) -> None:
    moved = np.empty(len(values), dtype=values.dtype)
    for i in range(len(values)):
        moved[destination[i]] = values[i]
    for i in range(len(values)):
        values[i] = moved[i]


@allocating
def _descend(
    cut_of: Ints, axes: Ints, positions: Floats, coords: Floats, slots: Ints, crowding: Floats
) -> None:
    for i in range(len(coords)):
        slot = 0
        while cut_of[slot] >= 0:
            cut = cut_of[slot]
            beyond = coords[i, axes[cut]] - positions[cut]
            slot = 2 * cut + (1 if beyond < 0 else 2)
            crowding[i] += 1 / (abs(beyond) + 1e-12)
        slots[i] = slot

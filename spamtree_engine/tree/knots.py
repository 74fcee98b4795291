"""These rules choose the knots of one cell.

The rules return positions in the data set, and zero the clearance of every point at a knot's
site, so that a site never becomes a knot twice.
"""

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.jit import allocating
from spamtree_engine.tree.partition import Cell, Points

SAME_SITE = 1e-9  # in diameters of the data

# A knot must gain this much room from its neighbours for each step that it takes from a cut.
_CUT_ATTRACTION = 2.0


@allocating
def along_cuts(
    points: Points, start: int, stop: int, cuts: Floats, pull: Floats, count: int
) -> Ints:
    """Greedily take the points that are near a cut and far from the knots so far.

    Variables take turns by the Sainte-Laguë rule, with their free points times their pull as
    votes. With no cuts the knots spread evenly.

    cuts: (m, 2), axis and position.
    """
    votes, penalty = np.zeros(len(pull)), np.zeros(stop - start)
    for i in range(start, stop):
        votes[points.variable[i]] += pull[points.variable[i]] * (points.clearance[i] > SAME_SITE)
        for k in range(len(cuts)):
            away = _CUT_ATTRACTION * abs(points.coords[int(cuts[k, 0]), i] - cuts[k, 1])
            penalty[i - start] = away if k == 0 else min(away, penalty[i - start])

    runs = _runs(points.variable, start, stop)
    chosen, seats, taken = np.empty(count, dtype=np.int64), np.zeros(len(pull)), 0
    while taken < count:
        turn = 0
        for other in range(len(pull)):
            if votes[other] / (2 * seats[other] + 1) > votes[turn] / (2 * seats[turn] + 1):
                turn = other
        if votes[turn] == 0:
            break
        best = _roomiest(points, runs, turn, penalty)
        if best < 0:
            votes[turn] = 0
            continue
        _claim(points, runs, best)
        chosen[taken] = points.origin[best]
        seats[turn] += 1
        taken += 1
    return chosen[:taken]


def from_grid(
    points: Points, cell: Cell, pull: Floats, count: int, dimensions: int, rng: np.random.Generator
) -> Ints:
    """Follow the paper: from each of k^d squares, draw a point in proportion to its pull."""
    free = cell.start + np.flatnonzero(points.clearance[cell.start : cell.stop] > SAME_SITE)
    side = max(round(count ** (1 / dimensions)), 1)
    square = np.zeros(len(free), dtype=np.int64)
    for axis in range(dimensions):
        borders = np.linspace(cell.low[axis], cell.high[axis], side + 1)[1:-1]
        square = square * side + np.searchsorted(borders, points.coords[axis, free])
    arrival = rng.exponential(size=len(free)) / pull[points.variable[free]]
    order = np.lexsort((arrival, square))
    chosen = free[order[np.unique(square[order], return_index=True)[1]]]
    return _claim_all(points, cell, chosen)


def take(points: Points, cell: Cell, wanted: Ints) -> Ints:
    """Claim as knots those of some observations, at distinct sites, that lie in the cell."""
    if not len(wanted):
        return wanted
    chosen = cell.start + np.flatnonzero(np.isin(points.origin[cell.start : cell.stop], wanted))
    return _claim_all(points, cell, chosen)


def _claim_all(points: Points, cell: Cell, chosen: Ints) -> Ints:
    runs = _runs(points.variable, cell.start, cell.stop)
    for knot in chosen:
        _claim(points, runs, knot)
    return points.origin[chosen]


@allocating
def _runs(variable: Ints, start: int, stop: int) -> Ints:
    """Return the edges of the stretches of one variable, over which the loops are contiguous."""
    edges, count = np.empty(stop - start + 1, dtype=np.int64), 0
    for i in range(start, stop):
        if i == start or variable[i] != variable[i - 1]:
            edges[count] = i
            count += 1
    edges[count] = stop
    return edges[: count + 1]


@allocating
def _roomiest(points: Points, runs: Ints, variable: int, penalty: Floats) -> int:
    """Return a variable's free point with the most clearance, less its penalty; −1 if none."""
    best, best_score = -1, -np.inf
    for run in range(len(runs) - 1):
        first, last = runs[run], runs[run + 1]
        if points.variable[first] == variable:
            clearance, cost = points.clearance[first:last], penalty[first - runs[0] :]
            for i in range(len(clearance)):
                if clearance[i] - cost[i] > best_score and clearance[i] > SAME_SITE:
                    best, best_score = first + i, clearance[i] - cost[i]
    return best


@allocating
def _claim(points: Points, runs: Ints, knot: int) -> None:
    """Bring the clearance of the knot's variable up to date."""
    coords = points.coords
    x0, y0, z0 = coords[0, knot], coords[1, knot], coords[2, knot]
    for run in range(len(runs) - 1):
        first, last = runs[run], runs[run + 1]
        if points.variable[first] == points.variable[knot]:
            x, y, z = coords[0, first:last], coords[1, first:last], coords[2, first:last]
            clearance = points.clearance[first:last]
            for i in range(len(clearance)):
                distance = np.sqrt((x[i] - x0) ** 2 + (y[i] - y0) ** 2 + (z[i] - z0) ** 2)
                clearance[i] = min(clearance[i], distance)

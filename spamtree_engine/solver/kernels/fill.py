"""These kernels give the covariances of one point with a stack of points, and their gradient.

These loops are the only code that is not BLAS and costs as much, so they work on whole
vectors: the table is spread out along the stack beforehand, and exp is inline.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.jit import inline, inner
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.solver.kernels.vectors import (
    LANES,
    Vector,
    at_most,
    first_lanes,
    load,
    square_root,
    store,
    times_power_of_two,
)

# Added to the variance of each knot, so that two knots may be almost the same.
JITTER, SMOOTH_JITTER = 1e-10, 1e-8


class Stack(NamedTuple):
    """The stack holds the latent points on the path to a node.

    coords: (3, capacity). process: (capacity,).
    spread: (processes, terms, 4, capacity), the amplitude and the metric between any process and
        each point. slopes: the gradient with respect to that.
    reach: (processes, terms, capacity + 1). Of the first n points, only the first reach[…, n] have
        an entry that is not absent. Terms that concern only a few knots near the root end there.
    """

    coords: Floats
    process: Ints
    spread: Floats
    slopes: Floats
    reach: Ints


@inline
def jitter(table: Table) -> float:
    return JITTER if table.smoothness < 1 else SMOOTH_JITTER


@inline
def push(stack: Stack, table: Table, position: int, place: Floats, process: int) -> None:
    """Put a point on the stack."""
    for axis in range(len(place)):
        stack.coords[axis, position] = place[axis]
    stack.process[position] = process
    for other in range(stack.spread.shape[0]):
        for term in range(stack.spread.shape[1]):
            reach = stack.reach[other, term]
            if table.metric[term, other, process, 0] == 0:
                reach[position + 1] = reach[position]
            else:
                reach[position + 1] = position + 1
            stack.spread[other, term, 0, position] = table.amplitude[term, other, process]
            for k in range(3):
                stack.spread[other, term, 1 + k, position] = table.metric[term, other, process, k]


@inner
def collect(stack: Stack, gradient: Table, start: int, stop: int) -> None:
    """Move to the table's gradient what has gathered at points that are leaving the stack."""
    for other in range(stack.spread.shape[0]):
        for term in range(stack.spread.shape[1]):
            slopes = stack.slopes[other, term]
            for position in range(start, stop):
                process = stack.process[position]
                gradient.amplitude[term, other, process] += slopes[0, position]
                for k in range(3):
                    gradient.metric[term, other, process, k] += slopes[1 + k, position]
                for k in range(4):
                    slopes[k, position] = 0.0


@inline
def add_covariances(
    row: Floats, stack: Stack, table: Table, count: int, place: Floats, process: int, weight: float
) -> None:
    """Add weight · C(point, stack[j]) to row[j] for j < count, spoiling up to LANES more."""
    linear, square = _polynomial(table)
    for j in range(0, count, LANES):
        squares, total = _squares(stack, j, place), load(row, (j,))
        for term in range(stack.spread.shape[1]):
            if j < stack.reach[process, term, count]:
                r = _distance(stack, process, term, j, squares)
                size = weight * load(stack.spread, (process, term, 0, j))
                total = total + size * (1 + r * (linear + square * r)) * _decay(r)
        store(row, (j,), total)


@inline
def add_gradient(
    row: Floats, stack: Stack, table: Table, count: int, place: Floats, process: int, weight: float
) -> None:
    """Apply the adjoint of `add_covariances`. It reads and ignores up to LANES more entries."""
    linear, square = _polynomial(table)
    for j in range(0, count, LANES):
        squares, given = _squares(stack, j, place), weight * load(row, (j,))
        for term in range(stack.spread.shape[1]):
            wanted = stack.reach[process, term, count] - j
            if wanted > 0:
                r = _distance(stack, process, term, j, squares)
                slope, polynomial = given * _decay(r), 1 + r * (linear + square * r)
                size = slope * load(stack.spread, (process, term, 0, j))
                of_square = size * (linear + 2 * square * r - polynomial) / (2 * r + 1e-100)
                for k in range(4):
                    own = of_square * squares[k - 1] if k else slope * polynomial
                    at = process, term, k, j
                    store(stack.slopes, at, load(stack.slopes, at) + first_lanes(own, wanted))


@inline
def _polynomial(table: Table) -> tuple[float, float]:
    """Return the coefficients of the Matérn polynomial, as in `POLYNOMIALS`."""
    return (table.smoothness > 1) * 1.0, (table.smoothness > 2) / 3


@inline
def _squares(stack: Stack, j: int, place: Floats) -> tuple[Vector, Vector, Vector]:
    """Return the three squares that a metric weighs, of the steps from a place to some points."""
    dx, dy = load(stack.coords, (0, j)) - place[0], load(stack.coords, (1, j)) - place[1]
    dz = load(stack.coords, (2, j)) - (place[2] if len(place) > 2 else 0.0)
    return dx * dx + dy * dy + dz * dz, dx * dx - dy * dy, 2 * dx * dy


@inline
def _distance(
    stack: Stack, process: int, term: int, j: int, squares: tuple[Vector, Vector, Vector]
) -> Vector:
    total = load(stack.spread, (process, term, 1, j)) * squares[0]
    for k in range(1, 3):
        total = total + load(stack.spread, (process, term, 1 + k, j)) * squares[k]
    return square_root(total)


_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a double's low bits
_LOG2_E, _LN2 = 1 / np.log(2.0), np.log(2.0)
# exp(r) = 1 + r·p(r) for |r| ≤ ln 2 / 2, with p economised from Taylor's series to degree 9.
_SERIES = Polynomial(1 / np.cumprod(np.arange(1.0, 17)))
_ECONOMISED = _SERIES.convert([-_LN2 / 2, _LN2 / 2], Chebyshev).cutdeg(9).convert(kind=Polynomial)
_COEFFICIENTS = (1.0, *_ECONOMISED.coef.tolist())


@inline
def _decay(x: Vector) -> Vector:
    """Return exp(−x) for x ≥ 0, to rounding error. It stops at e⁻⁶⁰, short of slow subnormals."""
    x = at_most(x, 60.0)
    rounded = _ROUNDER - x * _LOG2_E
    r = (_ROUNDER - rounded) * _LN2 - x
    c, r2 = _COEFFICIENTS, r * r
    # Estrin's scheme, whose three parts do not wait for each other.
    low = (c[0] + c[1] * r) + r2 * (c[2] + c[3] * r)
    middle = (c[4] + c[5] * r) + r2 * (c[6] + c[7] * r)
    high = (c[8] + c[9] * r) + r2 * c[10]
    return times_power_of_two(low + r2 * r2 * (middle + r2 * r2 * high), rounded)

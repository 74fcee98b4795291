"""Covariances between one point and a stack of points, and their gradient.

These loops are the only code that is not BLAS and costs as much, so they are written for the
compiler to vectorise: the table is spread out along the stack beforehand, and exp is inline.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.covariance.table import Table
from spamtree_engine.jit import kernel

# Loops run on to a multiple of this, since a scalar remainder costs more than the excess.
LANES = 16


class Stack(NamedTuple):
    """The latent points on the path to a node.

    coords: (3, capacity). process: (capacity,).
    amplitude, rate: (processes, terms, capacity), the table between any process and each point.
    d_amplitude, d_rate: the gradient with respect to those two.
    distance: (capacity,), scratch.
    """

    coords: Floats
    process: Ints
    amplitude: Floats
    rate: Floats
    d_amplitude: Floats
    d_rate: Floats
    distance: Floats


@kernel
def push(stack: Stack, table: Table, position: int, place: Floats, process: int) -> None:
    """Put a point on the stack."""
    for axis in range(len(place)):
        stack.coords[axis, position] = place[axis]
    stack.process[position] = process
    for other in range(stack.amplitude.shape[0]):
        for term in range(stack.amplitude.shape[1]):
            stack.amplitude[other, term, position] = table.amplitude[term, other, process]
            stack.rate[other, term, position] = table.rate[term, other, process]
            stack.d_amplitude[other, term, position] = 0.0
            stack.d_rate[other, term, position] = 0.0


@kernel
def collect(stack: Stack, gradient: Table, start: int, stop: int) -> None:
    """Add to the table's gradient what has gathered at points that are leaving the stack."""
    for other in range(stack.amplitude.shape[0]):
        for term in range(stack.amplitude.shape[1]):
            for position in range(start, stop):
                process = stack.process[position]
                gradient.amplitude[term, other, process] += stack.d_amplitude[other, term, position]
                gradient.rate[term, other, process] += stack.d_rate[other, term, position]


@kernel
def add_covariances(
    row: Floats, stack: Stack, count: int, place: Floats, process: int, weight: float
) -> None:
    """row[j] += weight · C(point, stack[j]) for j < count. Up to LANES more entries are spoilt."""
    count = _measure(stack, count, place)
    distance = stack.distance
    for term in range(stack.amplitude.shape[1]):
        amplitude, rate = stack.amplitude[process, term], stack.rate[process, term]
        for j in range(count):
            row[j] += weight * amplitude[j] * _decay(rate[j] * distance[j])


@kernel
def add_gradient(
    row: Floats, stack: Stack, count: int, place: Floats, process: int, weight: float
) -> None:
    """The adjoint of `add_covariances`, for a row of derivatives that is zero from `count` on."""
    count = _measure(stack, count, place)
    distance = stack.distance
    for term in range(stack.amplitude.shape[1]):
        amplitude, rate = stack.amplitude[process, term], stack.rate[process, term]
        d_amplitude, d_rate = stack.d_amplitude[process, term], stack.d_rate[process, term]
        for j in range(count):
            slope = weight * row[j] * _decay(rate[j] * distance[j])
            d_amplitude[j] += slope
            d_rate[j] -= slope * amplitude[j] * distance[j]


@kernel
def _measure(stack: Stack, count: int, place: Floats) -> int:
    """Fill in the distances from a place. Returns the count, rounded up to whole vectors."""
    count = (count + LANES - 1) // LANES * LANES
    x, y, z, distance = stack.coords[0], stack.coords[1], stack.coords[2], stack.distance
    x0, y0, z0 = place[0], place[1], place[2] if len(place) > 2 else 0.0
    for j in range(count):
        distance[j] = np.sqrt((x[j] - x0) ** 2 + (y[j] - y0) ** 2 + (z[j] - z0) ** 2)
    return count


_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a double's low bits
_LOG2_E, _LN2 = 1 / np.log(2.0), np.log(2.0)
_TAYLOR = tuple(1 / np.cumprod(np.r_[1.0, 1:13]))


@kernel
def _decay(x: float) -> float:
    """exp(−x) for x ≥ 0, to rounding error. It stops falling at e⁻⁶⁰, short of slow subnormals."""
    x = -x if x < 60.0 else -60.0
    rounded = x * _LOG2_E + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LN2
    c, r2 = _TAYLOR, r * r
    even = c[0] + r2 * (c[2] + r2 * (c[4] + r2 * (c[6] + r2 * (c[8] + r2 * (c[10] + r2 * c[12])))))
    odd = c[1] + r2 * (c[3] + r2 * (c[5] + r2 * (c[7] + r2 * (c[9] + r2 * c[11]))))
    return _scale_by_power_of_two(even + r * odd, rounded)


def _type_scaling(context: Any, value: Any, rounded: Any) -> Any:
    """value · 2^k, with k in the low bits of `rounded`, by adding to the exponent."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        int64 = context.get_value_type(types.int64)
        bits, power = (builder.bitcast(number, int64) for number in values)
        return builder.bitcast(builder.add(bits, builder.shl(power, int64(52))), values[0].type)

    return types.float64(types.float64, types.float64), generate


_scale_by_power_of_two: Any = intrinsic(_type_scaling)

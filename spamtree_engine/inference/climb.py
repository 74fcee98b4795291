"""Climbing to a mode, by a trust-region quasi-Newton method.

With many observations the posterior is a thin, bent sheet: a few directions are fixed to a part in
a thousand, and the rest hardly at all. A line search along a Newton step then wastes gradients on
leaving the sheet. A trust region in the free values takes the stiff directions first.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import BFGS, brentq

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.target import Target

GRADIENT_COST = 4.0  # likelihoods

# No free value has a prior wider than this, so no direction of the posterior should be.
_WIDEST_SD = 1.5
_MOST_STEPS = 300


@dataclass(frozen=True, eq=False)
class Laplace:
    """A Gaussian approximation: free = mode + scale @ z, with z standard normal."""

    mode: Floats
    scale: Floats
    log_density: float = -np.inf

    @property
    def precision(self) -> Floats:
        inverse = np.linalg.inv(self.scale)
        return inverse.T @ inverse

    @classmethod
    def from_precision(cls, mode: Floats, precision: Floats, log_density: float) -> Self:
        values, axes = np.linalg.eigh((precision + precision.T) / 2)
        return cls(mode, axes / np.sqrt(np.maximum(np.abs(values), _WIDEST_SD**-2)), log_density)


def climb(
    target: Target,
    start: Laplace,
    tolerance: float,
    monitor: Monitor,
    *,
    path: int | None = -1,
    moving: Bools | bool = True,
) -> Laplace:
    """Go on until neither the last steps nor the next one gain `tolerance` in log density.

    The start's scale is the first guess of the curvature, and the result has the last.
    path: what the monitor is to call this climb; None to keep it off the traces.
    moving: the free values to change, if not all. The start's scale must then be diagonal.
    """
    precision = start.precision
    curvature = BFGS("damp_update", init_scale=precision)
    curvature.initialize(len(start.mode), "hess")

    free, radius = start.mode, 0.5
    height, gradient = _gradient(target, free, monitor)
    heights = [height]
    for _ in range(_MOST_STEPS if np.isfinite(height) else 0):
        step = moving * _best_step(precision, moving * gradient, radius)
        promised = gradient @ step - step @ precision @ step / 2
        stalled = len(heights) > 3 and height - heights[-4] < tolerance
        if promised < tolerance / (2 if stalled else 15):
            break
        new_height, new_gradient = _gradient(target, free + step, monitor)
        gained, length = new_height - height, float(np.linalg.norm(step))
        if gained > -3 * promised:  # further off than that, the gradient would only mislead
            curvature.update(step, moving * (gradient - new_gradient))
            precision = curvature.get_matrix()
        if gained < 0.1 * promised:
            radius = length / 2
        elif gained > 0.6 * promised:
            radius = min(max(radius, 2 * length), 2.0)
        if gained > 0:
            free, height, gradient = free + step, new_height, new_gradient
            heights.append(height)
            if path is not None:
                monitor.visit(path, target.family.values(free), height)
    return Laplace.from_precision(free, precision, height)


def measure_curvature(target: Target, at: Laplace, monitor: Monitor) -> Laplace:
    precision = hessian(target, at.mode, np.ones(len(at.mode), dtype=bool), monitor)
    return Laplace.from_precision(at.mode, precision, at.log_density)


def hessian(target: Target, free: Floats, rows: Bools, monitor: Monitor) -> Floats:
    """Rows of minus the Hessian of the log density, by differences of the gradient.

    Where a noise is tiny the gradient is less precise, so the steps are longer and go both ways.
    """

    def around(step: float) -> Floats:
        units = np.eye(len(free))[rows]
        return np.array([_gradient(target, free + step * unit, monitor)[1] for unit in units])

    if np.exp(2 * free[target.family.noise_entries]).min() < 1e-3:
        return (around(-4e-3) - around(4e-3)) / 8e-3
    return (_gradient(target, free, monitor)[1] - around(1e-4)) / 1e-4


def _gradient(target: Target, free: Floats, monitor: Monitor) -> tuple[float, Floats]:
    result = target.with_gradient(free)
    monitor.advance(GRADIENT_COST * target.flops)
    return result


def _best_step(precision: Floats, gradient: Floats, radius: float) -> Floats:
    """The top of the quadratic model within the radius."""
    values, axes = np.linalg.eigh(precision)
    values, slopes = values.clip(1e-6), axes.T @ gradient

    def excess(damping: float) -> float:
        return float(np.linalg.norm(slopes / (values + damping))) - radius

    damping = brentq(excess, 0, 2 * np.linalg.norm(slopes) / radius) if excess(0) > 0 else 0.0
    return axes @ (slopes / (values + damping))

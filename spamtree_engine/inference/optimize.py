"""The optimiser is a trust-region method with damped BFGS updates.

Each step maximises the model g·s − sᵀBs/2 within |s| ≤ radius (Nocedal and Wright, *Numerical
Optimization*, algorithm 4.1), and B follows SciPy's BFGS update with Powell's damping. SciPy's
BFGS, L-BFGS-B and SLSQP search along lines, and need 20 to 40% more gradients here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import BFGS, brentq

from spamtree_engine.arrays import Floats

WithGradient = Callable[[Floats], tuple[float, Floats]]

# Free values are logarithms and the like, in which a step of one is long for a quadratic model.
_FIRST_RADIUS, _LARGEST_RADIUS = 0.5, 2.0
_POOR, _GOOD = 0.1, 0.6  # shares of the predicted gain, at which the radius shrinks and grows
_MOST_STEPS = 300
# A BFGS model can underestimate what is left to gain. So it must predict a small share of the
# tolerance, or else a larger one when the last few steps have not gained it either.
_MARGIN, _MARGIN_IF_STALLED, _STALLED_STEPS = 1 / 15, 1 / 2, 3
_DIFFERENCE = 1e-5  # near the cube root of the rounding error, as suits central differences


class Maximum(NamedTuple):
    """A maximum is the best point found, with the BFGS estimate of minus the Hessian there."""

    x: Floats
    value: float
    gradient: Floats
    precision: Floats
    converged: bool


def maximize(
    function: WithGradient,
    start: Floats,
    precision: Floats,
    tolerance: float,
    within: float = np.inf,
) -> Maximum:
    """Maximise a function until less than `tolerance` is left to gain. It may return −inf.

    precision: a first guess at minus the Hessian.
    within: the search ends on coming close to this distance from the start.
    """
    bfgs = BFGS("damp_update", init_scale=(precision + precision.T) / 2)
    bfgs.initialize(len(start), "hess")
    x, (value, gradient), radius, converged = start, function(start), _FIRST_RADIUS, False
    values = [-np.inf] * _STALLED_STEPS + [value]
    for _ in range(_MOST_STEPS if np.isfinite(value) else 0):
        room = within - float(np.linalg.norm(x - start))
        if room < within / 10:
            break
        step = _best_step(precision, gradient, min(radius, room))
        predicted = float(gradient @ step - step @ precision @ step / 2)
        stalled = value - values[-1 - _STALLED_STEPS] < tolerance
        converged = predicted < tolerance * (_MARGIN_IF_STALLED if stalled else _MARGIN)
        if converged:
            break
        new_value, new_gradient = function(x + step)
        ratio = (new_value - value) / predicted
        radius = next_radius(radius, float(np.linalg.norm(step)), ratio)
        if ratio > -3:  # any further downhill, the gradient says little about the curvature here
            bfgs.update(step, gradient - new_gradient)
            precision = bfgs.get_matrix()
        if ratio > 0:
            x, value, gradient = x + step, new_value, new_gradient
            values.append(value)
    return Maximum(x, value, gradient, precision, converged)


def next_radius(radius: float, length: float, ratio: float) -> float:
    """Return the trust radius after a step that gained this share of what was predicted."""
    if ratio > _GOOD:
        return min(max(radius, 2 * length), _LARGEST_RADIUS)
    return radius if ratio > _POOR else length / 2


def jacobian(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """Differentiate a function from (n, d) to (n, m) by central differences. Returns (m, d)."""
    steps = _DIFFERENCE * np.eye(len(x))
    ahead, behind = np.split(function(x + np.vstack([steps, -steps])), 2)
    return (ahead - behind).T / (2 * _DIFFERENCE)


def by_differences(function: Callable[[Floats], Floats]) -> WithGradient:
    """Give a gradient to a cheap function of (n, d) points."""
    return lambda x: (function(x[None])[0], jacobian(function, x))


def _best_step(precision: Floats, gradient: Floats, radius: float) -> Floats:
    """Return (B + λI)⁻¹g, with the least λ ≥ 0 that keeps it within the radius."""
    values, axes = np.linalg.eigh(precision)
    values, slopes = values.clip(1e-6), axes.T @ gradient

    def excess(damping: float) -> float:
        return float(np.linalg.norm(slopes / (values + damping))) - radius

    damping = brentq(excess, 0, 2 * np.linalg.norm(slopes) / radius) if excess(0) > 0 else 0.0
    return axes @ (slopes / (values + damping))

"""The posterior mode, and a Gaussian around it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from spamtree_engine.arrays import Floats
from spamtree_engine.errors import InputError
from spamtree_engine.inference.guess import starting_points
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.stand_in import stand_ins
from spamtree_engine.inference.target import Target
from spamtree_engine.solver.threads import in_parallel

GRADIENT_COST = 4.0  # likelihoods

# No free value has a prior wider than this, so no direction of the posterior should be.
_WIDEST_SD = 1.5
_MOST_ITERATIONS = 300


@dataclass(frozen=True, eq=False)
class Laplace:
    """free = mode + scale @ z, with z standard normal."""

    mode: Floats
    scale: Floats
    log_density: float


def find_modes(exact: Target, monitor: Monitor, later: float) -> list[Laplace]:
    """The modes found, best first. `later` is the work that will follow, for the monitor.

    Small data are searched from several starts. Large data are searched on their stand-ins, whose
    curvature then leaves the exact posterior only a few steps to take.
    """
    solver = exact.likelihoods[0][1]
    ladder = [*stand_ins(exact), exact]
    first = ladder[0]
    starts = starting_points(first.likelihoods[0][1].tree.dataset, exact.family)
    size = len(starts[0])
    gradients = [len(starts) * (15 + 3 * size), *[15 + 3 * size] * len(ladder[1:-1]), 6 + size / 2]
    work = [GRADIENT_COST * t.flops * count for t, count in zip(ladder, gradients, strict=False)]

    def announce(rung: int) -> None:
        stage = "Finding the mode" if ladder[rung] is exact else "Finding the mode on a sample"
        monitor.plan(stage, work[rung], sum(work[rung + 1 :]) + later)

    def climb_from(start: Floats) -> Laplace:
        return _climb(first, Laplace(start, 0.1 * np.eye(size), -np.inf), 1e-3, monitor)

    announce(0)
    modes = list(in_parallel(climb_from, starts, solver.threads))
    modes = _distinct(modes)
    for rung, target in enumerate(ladder[1:], start=1):
        announce(rung)
        tolerance = 0.02 + 2e-6 * len(solver.tree.dataset.y)
        if rung == 1:
            modes = [
                _curved(target, mode, monitor) for mode in modes[: 1 if target is exact else 2]
            ]
        modes = _distinct([_climb(target, mode, tolerance, monitor) for mode in modes])[:1]
        if target is not exact:
            modes = [_curved(target, modes[0], monitor)]
    if len(ladder) < 3:
        modes = [_curved(exact, mode, monitor) for mode in modes]
    return modes


def _distinct(modes: list[Laplace]) -> list[Laplace]:
    """Best first, without repeats."""
    modes = sorted(modes, key=lambda mode: -mode.log_density)
    if modes[0].log_density == -np.inf:
        raise InputError(
            "The model cannot be computed on these data: its covariance is singular. Check for"
            " variables that are copies of each other, and for priors far from the defaults."
        )
    best = modes[0]
    others = [mode for mode in modes[1:] if 0.1 < best.log_density - mode.log_density < np.inf]
    return [best, *others]


def _climb(target: Target, start: Laplace, tolerance: float, monitor: Monitor) -> Laplace:
    """BFGS in the start's own units, until three steps together gain less than the tolerance."""
    heights: list[float] = []

    def descent(z: Floats) -> tuple[float, Floats]:
        height, gradient = target.with_gradient(start.mode + start.scale @ z)
        monitor.advance(GRADIENT_COST * target.flops)
        return -height, -start.scale.T @ gradient

    def after_step(intermediate_result: OptimizeResult) -> None:
        heights.append(-intermediate_result.fun)
        free = start.mode + start.scale @ intermediate_result.x
        monitor.visit(-1, target.family.values(free), heights[-1])
        if len(heights) > 3 and heights[-1] - heights[-4] < tolerance:
            raise StopIteration

    options = {"maxiter": _MOST_ITERATIONS, "gtol": np.sqrt(tolerance) / 10}
    origin = np.zeros(len(start.mode))
    with np.errstate(all="ignore"):
        found = minimize(
            descent, origin, jac=True, method="BFGS", callback=after_step, options=options
        )
    return Laplace(start.mode + start.scale @ found.x, start.scale, -found.fun)


def _curved(target: Target, at: Laplace, monitor: Monitor) -> Laplace:
    """Measure the curvature by forward differences of the gradient."""
    step = 1e-4

    def gradient(offset: Floats) -> Floats:
        monitor.advance(GRADIENT_COST * target.flops)
        return target.with_gradient(at.mode + offset)[1]

    offsets = step * np.eye(len(at.mode) + 1, len(at.mode))
    gradients = np.array([gradient(offset) for offset in offsets])
    hessian = (gradients[-1] - gradients[:-1]) / step
    precisions, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    scale = axes / np.sqrt(np.maximum(np.abs(precisions), _WIDEST_SD**-2))
    return Laplace(at.mode, scale, at.log_density)

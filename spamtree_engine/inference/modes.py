"""Finding the posterior's modes, and a Gaussian around each."""

import numpy as np

from spamtree_engine.errors import InputError
from spamtree_engine.inference.climb import (
    GRADIENT_COST,
    Laplace,
    climb,
    hessian,
    measure_curvature,
)
from spamtree_engine.inference.guess import starting_points
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.stand_in import stand_ins
from spamtree_engine.inference.target import Target

# The exact curvature costs a gradient for each parameter. Past this many operations, the
# stand-in's is used instead, as corrected by the steps on the exact posterior.
_MOST_CURVATURE_WORK = 1e11


def find_modes(exact: Target, monitor: Monitor, later: float) -> list[Laplace]:
    """The modes found, best first. `later` is the work that will follow, for the monitor.

    Small data are searched from every start. Large data are searched that way on a thin sample,
    and the best mode of that is followed through a stand-in to the exact posterior.
    """
    first, *rest = ladder = [*stand_ins(exact), exact]
    starts = starting_points(first.dataset, exact.family)
    size = len(starts[0])
    measured = len(ladder) < 3 or GRADIENT_COST * exact.flops * size < _MOST_CURVATURE_WORK
    # The usual number of gradients on each rung, for the estimate of the time left.
    gradients = [len(starts) * (12 + 2 * size), 15 + 4 * size][: len(ladder) - 1]
    gradients.append(5 + size + measured * size if rest else len(starts) * (12 + 3 * size))
    work = [GRADIENT_COST * rung.flops * n for rung, n in zip(ladder, gradients, strict=True)]

    def announce(rung: int) -> None:
        stage = "Finding the mode" if ladder[rung] is exact else "Finding the mode on a sample"
        monitor.plan(stage, work[rung], sum(work[rung + 1 :]) + later)

    announce(0)
    rough = np.eye(size) / 4
    modes = _distinct(
        [
            climb(first, Laplace(start, rough), 0.02, monitor, path=-1 - i)
            for i, start in enumerate(starts)
        ]
    )
    for rung, target in enumerate(rest, start=1):
        announce(rung)
        start = measure_curvature(ladder[1 if len(ladder) > 2 else 0], modes[0], monitor)
        tolerance = 0.05 + 2e-5 * len(exact.dataset.y)
        modes = _distinct([climb(target, start, tolerance, monitor)])
    if measured:
        return [measure_curvature(exact, mode, monitor) for mode in modes]
    return [_settle_sparse(first, exact, modes[0], monitor)]


def _settle_sparse(thin: Target, exact: Target, at: Laplace, monitor: Monitor) -> Laplace:
    """Give a sparse variable's own parameters their mode and their curvature from the thin sample.

    It holds all their data, whereas on the whole they are lost in the tolerance of the rest.
    """
    own = exact.family.entries_of(thin.dataset.counts == exact.dataset.counts)
    if not own.any():
        return at
    moved = climb(
        thin, Laplace(at.mode, np.eye(len(own)) / 4), 0.01, monitor, path=None, moving=own
    )
    curvature = hessian(thin, moved.mode, own, monitor)[:, own]
    precision = at.precision * np.outer(~own, ~own)
    for axis in Laplace.from_precision(moved.mode[own], curvature, 0.0).scale.T:
        step = np.zeros(len(own))
        step[own] = axis
        # Few observations give a lopsided posterior, flat at the mode and then steep. The Gaussian
        # is narrowed until, two sds out on either side, it does not stray far down that slope.
        while min(thin.evaluate(moved.mode + k * step)[0] for k in (-2, 2)) < moved.log_density - 3:
            step *= 0.8
        precision += np.outer(step, step) / (step @ step) ** 2
    return Laplace.from_precision(moved.mode, precision, at.log_density)


def _distinct(modes: list[Laplace]) -> list[Laplace]:
    """Best first, without repeats."""
    best, *others = sorted(modes, key=lambda mode: -mode.log_density)
    if best.log_density == -np.inf:
        raise InputError(
            "The model cannot be computed on these data: its covariance is singular. Check for"
            " variables that are copies of each other, and for priors far from the defaults."
        )
    return [best, *(mode for mode in others if 0.1 < best.log_density - mode.log_density < 10)]

"""The search for the posterior's modes begins every method.

Small data are searched from two starts. Large data are searched that way on a subsample, and the
best mode of that is followed to the exact posterior's.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.errors import InputError
from spamtree_engine.inference import plan
from spamtree_engine.inference.guess import starting_points
from spamtree_engine.inference.laplace import Laplace
from spamtree_engine.inference.log_posterior import Evaluation, LogPosterior
from spamtree_engine.inference.optimize import Maximum, by_differences, maximize, next_radius
from spamtree_engine.inference.subsample import subsamples
from spamtree_engine.inference.surrogate import Accelerator, Surrogate

# Tolerances in log density: for small data; for the subsample that only gives a start; and for
# large data, whose gradients are expensive.
_EXACT, _ROUGH, _LARGE = 0.02, 0.2, 0.3
# For each observation, large data add to that: for a subsample, which is itself wrong by more; for
# the maps of very large data, which further steps would not change; and for all else.
_SUBSAMPLE, _MAPS, _PARAMETERS = 3e-4, 3e-5, 3e-6
_SAME, _NEGLIGIBLE = 0.1, 10.0  # how far below the best another mode is, in log density
_MOST_SURROGATE_STEPS = 60


class Mode(NamedTuple):
    """A mode has its Laplace approximation, and the surrogate that led to it, if one did."""

    laplace: Laplace
    best: Evaluation
    surrogate: Surrogate | None = None


def find_modes(
    exact: LogPosterior, accelerator: Accelerator | None, later: float, *, for_maps: bool = False
) -> Iterator[Mode]:
    """Yield the distinct modes, best first. `later` is the work to follow, for the monitor."""
    first, *rest = stages = [*subsamples(exact), exact]
    starts, count = starting_points(first.solver.dataset, exact.family), len(exact.solver.dataset.y)
    size = len(starts[0])
    gradients = [plan.first_gradients(size), *[plan.later_gradients(size)] * len(rest)]
    work = [plan.GRADIENT_COST * each.flops * n for each, n in zip(stages, gradients, strict=True)]

    def announce(number: int) -> None:
        stage = "Finding the mode" if stages[number] is exact else "Finding the mode on a sample"
        exact.monitor.plan(stage, work[number], sum(work[number + 1 :]) + later)

    announce(0)
    # An observation gives a typical free value a precision of about a hundredth.
    guess = max(1.0, len(first.solver.dataset.y) / 100) * np.eye(size)
    tolerance = _ROUGH if rest else _EXACT
    tops = [_maximize(first, x, guess, tolerance, -1 - i) for i, x in enumerate(starts)]
    top, *others = sorted(tops, key=lambda top: -top.value)
    share = _MAPS if for_maps and count > plan.VERY_LARGE else _PARAMETERS
    for number, stage in enumerate(rest, start=1):
        announce(number)
        tolerance, others = _LARGE + count * (share if stage is exact else _SUBSAMPLE), []
        if accelerator is None:
            top = _maximize(stage, top.x, top.precision * stage.flops / first.flops, tolerance)
            continue
        top, best, surrogate = _maximize_by_surrogate(stage, accelerator, top.x, tolerance)
        if stage is exact:
            yield Mode(Laplace.at(top, by_differences(surrogate.log_density)), best, surrogate)
            return
    _check(top.value)
    for each in [top, *(x for x in others if _SAME < top.value - x.value < _NEGLIGIBLE)]:
        yield Mode(Laplace.at(each, exact.with_gradient), Evaluation(*each[:3]))


def _maximize(
    density: LogPosterior, start: Floats, precision: Floats, tolerance: float, path: int = -1
) -> Maximum:
    """Run the optimiser, and tell the monitor of each point that is the best so far."""
    best = -np.inf

    def function(free: Floats) -> tuple[float, Floats]:
        nonlocal best
        value, gradient = density.with_gradient(free)
        if value > best:
            density.monitor.visit(path, density.family.values(free), best := value)
        return value, gradient

    return maximize(function, start, precision, tolerance)


def _maximize_by_surrogate(
    density: LogPosterior, accelerator: Accelerator, start: Floats, tolerance: float
) -> tuple[Maximum, Evaluation, Surrogate]:
    """Take trust-region steps whose model is a surrogate fitted to all the gradients so far.

    This is the model management of Alexandrov, Dennis, Lewis and Torczon (1998). Returns the
    surrogate's maximum, the best exact evaluation, and the surrogate.
    """
    evaluations, radius = [Evaluation(start, *density.with_gradient(start))], 1.0
    _check(evaluations[0].log_density)
    for _ in range(_MOST_SURROGATE_STEPS):
        best = max(evaluations, key=lambda evaluation: evaluation.log_density)
        density.monitor.visit(-1, density.family.values(best.free), best.log_density)
        surrogate = accelerator(evaluations, for_sampling=False)
        function, precision = by_differences(surrogate.log_density), surrogate.precision(best.free)
        top = maximize(function, best.free, precision, _EXACT, within=radius)
        if (predicted := top.value - best.log_density) < tolerance:
            break
        value, gradient = density.with_gradient(top.x)
        if np.isfinite(value):
            evaluations.append(Evaluation(top.x, value, gradient))
        length = float(np.linalg.norm(top.x - best.free))
        radius = next_radius(radius, length, (value - best.log_density) / predicted)
    return top, best, surrogate


def _check(log_density: float) -> None:
    if log_density == -np.inf:
        raise InputError(
            "The model cannot be computed on these data: its covariance is singular. Check for"
            " variables that are copies of each other, and for priors far from the defaults."
        )

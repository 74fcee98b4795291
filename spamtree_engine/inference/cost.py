"""The cost of a fit is estimated before it begins, and without building its tree."""

import time
from functools import cache
from typing import NamedTuple

import numpy as np
import psutil

from spamtree_engine.errors import InputError
from spamtree_engine.inference.plan import (
    CACHED_FROM,
    GRADIENT_COST,
    LATENT_STEPS_PER_DRAW,
    LIKELIHOODS_PER_DRAW,
    MOST_STEPS,
    PLACES_OF_A_STEP,
    PROPAGATION_COST,
    ROWS_OVER_TIME,
    THIN,
    VERY_LARGE,
    WARM_UP_ROUNDS,
    anchors,
    can_weigh,
    chains,
    check_method,
    first_gradients,
    is_large,
    later_gradients,
    round_gradients,
    sparse,
    sweeps,
    thin_design,
    weighing,
)
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.covariance.families import family_of
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.solver.layout import COVARIANCE_FLOPS
from spamtree_engine.solver.threads import available_threads, serial_blas

_SHARE_OF_DGEMM = 0.42  # between processors, and with threads that share a core
_UNSHARED_FLOPS = 2e8  # of a likelihood that gains half of what more threads could give
# Seconds in Python: to start, to read an observation and place it in a tree, for any likelihood,
# and, for each pair of parameters, in the search by a surrogate and in a sampler's step.
_START, _PER_OBSERVATION, _CALL, _SEARCH, _STEP = 2.5, 4e-6, 1e-3, 2e-3, 2e-5
_LIBRARIES_GB = 0.3


class Cost(NamedTuple):
    """A cost is in time and in memory.

    seconds: of the fit. map_seconds: of a map with about as many cells as there are data.
    gigabytes: the most memory that either takes.
    """

    seconds: float
    map_seconds: float
    gigabytes: float


def estimate(dataset: Dataset, design: TreeDesign, inference: Inference) -> Cost:
    """Estimate for this machine, with the kernels compiled and typical counts of steps."""
    check_method(dataset, inference)
    if dataset.spec.steps:
        return _over_time(dataset, design, inference)
    design = design.resolve(dataset.names, dataset.counts.tolist())
    count, size = len(dataset.y), len(family_of(dataset).parameters)
    threads = min(inference.threads or available_threads(), available_threads())

    def likelihood(flops: float) -> float:
        sharing = 1 + (threads - 1) * flops / (flops + _UNSHARED_FLOPS)
        return _CALL + flops / (_SHARE_OF_DGEMM * dgemm_rate() * sharing)

    flops, stored, workspace = _shape(dataset, design, count)
    one_pass, large = likelihood(flops), is_large(dataset, design)
    inexact = np.unique(dataset.variable[~dataset.is_gaussian])
    exact = likelihood(flops * dataset.distinct_counts.sum() / count)
    exact *= 1 if sparse(dataset, design)[inexact].all() else PROPAGATION_COST
    seconds = _START + _PER_OBSERVATION * count
    if large:
        thin = np.minimum(dataset.counts, THIN).tolist()
        few = thin_design(dataset).resolve(dataset.names, thin)
        seconds += GRADIENT_COST * 3 * size * likelihood(_shape(dataset, few, sum(thin))[0])
        gradients = later_gradients(size) * (0.4 if count > VERY_LARGE else 1)
        seconds += GRADIENT_COST * gradients * exact + _SEARCH * size**2
    else:
        seconds += GRADIENT_COST * (first_gradients(size) + size) * exact
    if inference.method == "quick":
        if sparse(dataset, design).any():
            near = np.minimum(dataset.counts, 3 * THIN).tolist()
            around = TreeDesign(knots=design.knots).resolve(dataset.names, near)
            seconds += 2 * weighing(size) * likelihood(_shape(dataset, around, sum(near))[0])
        else:
            seconds += can_weigh(dataset, size) * weighing(size) * exact
        seconds += anchors(dataset) * exact + _SEARCH * size**2
    else:
        fixed = inference.draws and chains(dataset, inference) * inference.draws
        if inference.method == "gibbs":
            seconds += 6 * exact * (1.33 * fixed if fixed else 100 * inference.effective_draws)
        else:
            per_draw = LATENT_STEPS_PER_DRAW if len(inexact) else LIKELIHOODS_PER_DRAW
            steps = fixed or per_draw * inference.effective_draws
            seconds += GRADIENT_COST * WARM_UP_ROUNDS * round_gradients(size) * exact
            seconds += steps * (exact + max(_STEP * size**2, exact / 5))
    numbers = stored + (1 + threads) * workspace + 60 * count
    seconds += GRADIENT_COST * one_pass  # for the checks
    seconds += (
        (count >= CACHED_FROM) * dataset.spec.turns * (one_pass + _PER_OBSERVATION * count / 2)
    )
    map_seconds = (
        _START + dataset.spec.parameter_draws * 4 * one_pass + 2 * _PER_OBSERVATION * count
    )
    return Cost(seconds, map_seconds, _LIBRARIES_GB + 8e-9 * numbers)


class WorkOverTime(NamedTuple):
    """These count operations: in a sweep of all the data, of the thinned, in a search, and in all.

    calls: to the solver, each of which costs time in Python.
    """

    whole: float
    thin: float
    search: float
    total: float
    calls: float

    @classmethod
    def of(cls, dataset: Dataset, design: TreeDesign) -> "WorkOverTime":
        one, passes = dataset.snapshot, 1 if dataset.is_gaussian.all() else PROPAGATION_COST
        design = design.resolve(one.names, one.counts.tolist())
        each = _shape(one, design, len(one.y))[0] / len(one.y) * GRADIENT_COST * passes
        thin = float(dataset.counts @ np.minimum(PLACES_OF_A_STEP / one.counts, 1))
        sampled = np.minimum(dataset.counts, np.minimum(ROWS_OVER_TIME, MOST_STEPS * one.counts))
        gradients = first_gradients(len(family_of(dataset).parameters)) / 2
        whole, search = each * len(dataset.y), each * float(sampled.sum()) * gradients
        total = 2 * (whole + (2 * sweeps(dataset) - 1) * each * thin + search)
        calls = 4 * sweeps(dataset) * len(dataset.steps) * (2 + passes)
        calls += 2 * gradients * passes * min(len(dataset.steps), MOST_STEPS)
        return cls(whole, each * thin, search, total, calls)


def _over_time(dataset: Dataset, design: TreeDesign, inference: Inference) -> Cost:
    one, work = estimate(dataset.snapshot, design, inference), WorkOverTime.of(dataset, design)
    seconds = _START + _PER_OBSERVATION * len(dataset.y) + _CALL * work.calls / 2
    seconds += work.total / (_SHARE_OF_DGEMM * dgemm_rate())
    maps = (
        _START + len(dataset.steps) * (one.map_seconds - _START) * 6 / dataset.spec.parameter_draws
    )
    return Cost(seconds, maps, one.gigabytes + 8e-9 * 100 * len(dataset.y))


def check_memory(cost: Cost) -> None:
    """Refuse a fit that this machine cannot hold."""
    if cost.gigabytes > (there := psutil.virtual_memory().total / 1e9):
        raise InputError(
            f"This fit needs about {cost.gigabytes:,.0f} GB of memory, and the machine has"
            f" {there:,.0f} GB. Lower tree.knots, or crop or thin the rasters."
        )


@cache
def dgemm_rate() -> float:
    """Measure the floating-point operations a second in a product of matrices, on one thread."""
    matrix, best = np.ones((384, 384)), np.inf
    with serial_blas():
        for _ in range(4):
            began = time.perf_counter()
            matrix @ matrix
            best = min(best, time.perf_counter() - began)
    return 2 * len(matrix) ** 3 / best


def _shape(dataset: Dataset, design: TreeDesign, count: int) -> tuple[float, float, float]:
    """Count an even tree's operations in a likelihood, and its numbers kept and in a workspace."""
    assert design.levels is not None
    assert design.knots is not None
    per_site = dataset.rows.loadings.shape[1]
    columns = 1 + len(dataset.outcomes) * dataset.rows.design.shape[1]
    own = per_site * design.knots
    cells, above, flops, stored = float(design.roots), 0.0, 0.0, 0.0
    for _ in range(design.levels - 1):
        if cells * design.knots > count:
            break
        flops += cells * 2 * own * (columns + above) * (above + own)
        stored += cells * own * (columns + above + own)
        cells, above = cells * design.splits, above + own
        if design.memory:
            above = min(above, per_site * design.memory + 2 * own)
    leaf = 32 if design.independent_leaves else count / cells
    flops += count * (2 * (columns + above) * (above + leaf) + leaf**2 / 3)
    areas = dataset.rows.is_area.mean() * dataset.rows.quadrature.shape[1]
    flops += COVARIANCE_FLOPS * count * areas * (above + leaf * areas / 2)
    return flops, stored, 7 * (above + leaf) ** 2

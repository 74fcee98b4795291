"""Joint draws from the predictive distribution.

At each place a draw is m + √v·z, where m and v are the mean and variance of one component of the
mixture that `Predictor` gives there. So draws and maps have the same distribution, place by place.

The field z is standard normal at each place, and carries the dependence between places: it is a
standardised conditional simulation, under that draw's parameters. A fitted tree has no knots in a
gap, and would make the gap's cells independent. So for z the places join the observations, and the
tree is grown on both.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import psutil

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.places import Places
from spamtree_engine.errors import InputError
from spamtree_engine.model.dataset import Rows
from spamtree_engine.model.outcome import precision
from spamtree_engine.prediction.components import TURNS, Components
from spamtree_engine.prediction.predictor import Predictive, Predictor
from spamtree_engine.progress import OnFraction, part_of
from spamtree_engine.solver.solver import Solver

_BATCH = 10_000_000  # numbers drawn at once
_BYTES_PER_ROW = 1500  # of a tree, its solver and the mixture, about
PREDICTING = 0.4  # of the time of drawing, about


class Batch(NamedTuple):
    """Some of the draws of one quantity, on its transformed scale.

    field: (rows, m), without noise. noise: (rows, m), the variance of the noise.
    """

    field: Floats
    noise: Floats


def check_request(count: int, seed: int) -> None:
    """Refuse a number of draws or a seed that cannot be one."""
    if not (isinstance(count, int | np.integer) and count > 0):
        raise InputError(f"The number of draws cannot be {count!r}. Give a whole number above 0.")
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise InputError(f"The seed cannot be {seed!r}. Give a whole number, 0 or above.")


def sample(
    predictor: Predictor,
    places: Places,
    count: int,
    *,
    noise: bool,
    seed: int,
    on_progress: OnFraction | None,
) -> np.ndarray:
    """Draw (outcomes, count, places) values in the variables' units; NaN without a covariate."""
    check_request(count, seed)
    dataset, rng = predictor.dataset, np.random.default_rng(seed)
    size = len(dataset.outcomes) * len(places)
    _check_memory(len(dataset.y) + size, 4 * count * size)
    request = dict.fromkeys(dataset.names, places)
    [tile] = predictor.tiles([request], 1, part_of(on_progress, 0, PREDICTING))
    margins, report = (
        list(tile.quantities.values()),
        part_of(on_progress, PREDICTING, 1 - PREDICTING),
    )
    shape = len(margins), count, len(places)
    draws: np.ndarray = np.full(shape, np.nan, precision(dataset.outcomes))
    for numbers, parts in batches(predictor.components, margins, count, rng, report):
        for out, margin, (field, variance) in zip(draws, margins, parts, strict=True):
            if noise:
                field += np.sqrt(variance) * rng.standard_normal(field.shape)
            out[np.ix_(numbers, margin.where)] = margin.quantity.transform.inverse(field).T
    return draws


def batches(
    components: Components,
    margins: Sequence[Predictive],
    count: int,
    rng: np.random.Generator,
    on_progress: OnFraction | None,
) -> Iterator[tuple[Ints, list[Batch]]]:
    """Yield the numbers of some of the `count` draws, and those draws of each quantity.

    The draws take the K components in turn. A draw of component k gets a number u between k/K and
    (k + 1)/K, and at each place uses the component at which the cumulative weight passes u. That is
    k itself where the weights are equal, and never a tree at one of its own cuts.
    """
    total, done = components.dataset.spec.parameter_draws, 0
    owner = (rng.integers(total) + np.arange(count)) % total
    rows = Rows.join([margin.rows for margin in margins])
    edges = np.cumsum([len(margin.where) for margin in margins])[:-1]
    for numbers, scores in _standard_fields(components, rows, owner, rng):
        levels = (owner[numbers] + rng.uniform(size=len(numbers))) / total
        pairs = zip(margins, np.split(scores, edges), strict=True)
        yield numbers, [_with_margins(margin, own, levels) for margin, own in pairs]
        done += len(numbers)
        if on_progress:
            on_progress(done / count)


def _standard_fields(
    components: Components, targets: Rows, owner: Ints, rng: np.random.Generator
) -> Iterator[tuple[Ints, Floats]]:
    """Yield the numbers of some draws and their z, (rows, m). owner: each draw's component."""
    dataset, spec = components.dataset, components.dataset.spec
    rows = Rows.join([dataset.rows, targets])
    _check_memory(len(rows.variable), 0)
    order = np.lexsort((*rows.coords.T, rows.variable))
    unknown = order >= len(dataset.y)
    y = np.r_[dataset.y, np.zeros(unknown.sum())]
    extended = replace(dataset, rows=rows.take(order), y=y[order])
    back, per_turn = np.argsort(order[unknown]), spec.parameter_draws // TURNS
    design = spec.tree.replace(levels=None, memory=None, pull={}, top=[])
    if spec.tree.levels == 1:
        design.knots = None

    for turn in np.unique(owner // per_turn).tolist():
        tree = components.tree(extended, design, turn)
        solver = Solver(tree, threads=components.threads, unknown=unknown)
        size = max(_BATCH // (len(back) + len(tree.knot_index)), 1)
        for component, table in enumerate(components.tables(turn), start=turn * per_turn):
            if len(own := np.flatnonzero(owner == component)):
                conditional = components.condition(solver, table)
                mean, variance = conditional.predict(targets)
                sd = np.sqrt(np.where(variance > 0, variance, np.inf))
                for numbers in np.split(own, range(size, len(own), size)):
                    drawn = conditional.draw(len(numbers), rng)[back]
                    yield numbers, (drawn - mean[:, None]) / sd[:, None]


def _with_margins(margin: Predictive, scores: Floats, levels: Floats) -> Batch:
    """Turn standard normal scores into draws from each row's mixture."""
    means, variances, noises, weights = margin.moments
    cumulative = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True)
    chosen = np.zeros(scores.shape, dtype=np.int16)
    for share in cumulative.T[:-1]:
        chosen += share[:, None] <= levels.astype(np.float32)
    mean, sd, noise = (
        np.take_along_axis(x, chosen, 1) for x in (means, np.sqrt(variances), noises)
    )
    centre, scale = margin.quantity.centre, margin.quantity.scale
    return Batch(centre + scale * (mean + sd * scores), scale**2 * noise.astype(float))


def _check_memory(rows: int, result_bytes: int) -> None:
    needed, there = rows * _BYTES_PER_ROW + result_bytes, psutil.virtual_memory().total
    if needed > there:
        raise InputError(
            f"These draws need about {needed / 1e9:,.0f} GB of memory, and the machine has"
            f" {there / 1e9:,.0f} GB. Ask for fewer draws, or at fewer places."
        )

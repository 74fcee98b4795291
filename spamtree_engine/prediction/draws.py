"""Joint draws from the posterior, at any places."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import psutil

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.places import Places
from spamtree_engine.errors import InputError
from spamtree_engine.model.dataset import Rows
from spamtree_engine.model.outcome import precision
from spamtree_engine.prediction.components import component_count
from spamtree_engine.prediction.predictor import OnProgress, Predictor
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree

_BATCH = 10_000_000  # numbers drawn at once
_BYTES_PER_ROW = 1200  # of a tree and its solver, about


class Batch(NamedTuple):
    """Some draws that share one draw of the parameters, on the transformed scale.

    columns: (m,), their numbers among all the draws.
    fields: for each outcome, (rows, m), without noise.
    noise: for each outcome, (rows, 1), the variance of its noise.
    """

    columns: Ints
    fields: list[Floats]
    noise: list[Floats]


def check_request(count: int, seed: int) -> None:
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
    on_progress: OnProgress | None,
) -> np.ndarray:
    """(outcomes, count, places), in the variables' units; NaN where a covariate is unknown."""
    check_request(count, seed)
    dataset, rng = predictor.dataset, np.random.default_rng(seed)
    size = len(dataset.outcomes) * len(places)
    _check_memory(len(dataset.y) + size, 4 * count * size)
    at = dataset.regressors.at(places)
    asked = [dataset.rows_where_known(i, *at) for i in range(len(dataset.outcomes))]
    draws: np.ndarray = np.full(
        (len(asked), count, len(places)), np.nan, precision(dataset.outcomes)
    )
    for batch in batches(predictor, [rows for rows, _ in asked], count, rng, on_progress):
        for i, (outcome, field) in enumerate(zip(dataset.outcomes, batch.fields, strict=True)):
            if noise:
                field += np.sqrt(batch.noise[i]) * rng.standard_normal(field.shape)
            draws[i][np.ix_(batch.columns, asked[i][1])] = outcome.transform.inverse(field).T
    return draws


def batches(
    predictor: Predictor,
    targets: list[Rows],
    count: int,
    rng: np.random.Generator,
    on_progress: OnProgress | None,
) -> Iterator[Batch]:
    """Draws at the rows of every outcome together.

    The targets join the observations in trees of their own, so that a wide gap has knots in it.
    Consecutive draws have different parameters and differently turned trees.
    """
    dataset, posterior = predictor.dataset, predictor.posterior
    rows = Rows.join([dataset.rows, *targets])
    _check_memory(len(rows.variable), 0)
    order = np.lexsort((*rows.coords.T, rows.variable))
    unknown = order >= len(dataset.y)
    y = np.r_[dataset.y, np.zeros(unknown.sum())]
    extended = replace(dataset, rows=rows.take(order), y=y[order])
    back = np.argsort(order[unknown])
    spans = list(pairwise(np.cumsum([0, *(len(own.variable) for own in targets)])))
    wanted = Rows.join(targets)
    local = predictor.roughness.at(wanted)
    design = predictor.design.replace(levels=None, memory=None, pull={}, top=[])
    if predictor.design.levels == 1:
        design.knots = None

    tables, done = posterior.tables(dataset, min(count, component_count(dataset))), 0
    for turn, table in enumerate(tables):
        tree = build_tree(extended, design, turn=turn)
        solver = Solver(tree, threads=predictor.threads, unknown=unknown)
        conditional = solver.condition(table)
        if conditional.log_likelihood == -np.inf:
            conditional = solver.condition(posterior.central_table(dataset))
        if conditional.log_likelihood == -np.inf:
            raise InputError(
                "The fitted covariance is numerically singular at these places, so they cannot be"
                " drawn together. Use a coarser grid, or fit with a lower smoothness."
            )
        mean, variance = conditional.predict(wanted)
        mean, rough = mean[:, None], local.factor(variance + table.noise[wanted.variable])[:, None]
        noise = [
            dataset.outcomes[i].scale ** 2 * conditional.table.noise[i] * rough[first:last]
            for i, (first, last) in enumerate(spans)
        ]
        own = np.arange(turn, count, len(tables))
        size = max(_BATCH // (len(back) + len(tree.knot_index)), 1)
        for columns in np.split(own, range(size, len(own), size)):
            drawn = mean + np.sqrt(rough) * (conditional.draw(len(columns), rng)[back] - mean)
            fields = [
                outcome.centre + outcome.scale * drawn[first:last]
                for outcome, (first, last) in zip(dataset.outcomes, spans, strict=True)
            ]
            yield Batch(columns, fields, noise)
            done += len(columns)
            if on_progress:
                on_progress(done / count)


def _check_memory(rows: int, result_bytes: int) -> None:
    needed, there = rows * _BYTES_PER_ROW + result_bytes, psutil.virtual_memory().total
    if needed > there:
        raise InputError(
            f"These draws need about {needed / 1e9:,.0f} GB of memory, and the machine has"
            f" {there / 1e9:,.0f} GB. Ask for fewer draws, or at fewer places."
        )

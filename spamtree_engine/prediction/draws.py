"""This module draws jointly from the predictive distribution.

A fitted tree has no knots in a gap, so its draws would break at every cut there. The places to be
drawn therefore join the observations, and each component of the predictive mixture is simulated,
with its own parameters and turn, on a tree that is grown on both. Each simulated value x becomes

    M + (x − M′)·√(V / V′),

where M and V are the mean and the variance that `Predictor` gives at its place, and M′ and V′ are
those of the simulations. On the transformed scale, draws thus have the maps' mean and variance.

Where the mean is held back, the variance that this adds is not in V. It is that of one error, which
all such places of a variable share, so it does not average out over an area.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
import psutil

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.places import Places
from spamtree_engine.errors import InputError
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.model.likelihood import Sites
from spamtree_engine.model.outcome import precision
from spamtree_engine.prediction.components import Components
from spamtree_engine.prediction.predictive import Predictive
from spamtree_engine.prediction.predictor import Predictor
from spamtree_engine.progress import OnFraction, part_of
from spamtree_engine.solver.solver import Conditional, Solver

_BATCH = 10_000_000  # numbers drawn at once
_BYTES_PER_ROW = 1500  # of a tree, its solver and the mixture, about
PREDICTING = 0.4  # of the time of drawing, about


class Batch(NamedTuple):
    """A batch holds some of the draws of one quantity, on its transformed scale.

    field: (rows, m), without noise. noise: (rows, 1), the variance of the noise.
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
    _check_memory(len(dataset.snapshot.y) + size, 4 * count * size)
    request = dict.fromkeys(dataset.names, places)
    [tile] = predictor.tiles([request], 1, part_of(on_progress, 0, PREDICTING))
    margins, report = (
        list(tile.quantities.values()),
        part_of(on_progress, PREDICTING, 1 - PREDICTING),
    )
    shape = len(margins), count, len(places)
    draws: np.ndarray = np.full(shape, np.nan, precision(dataset.outcomes))
    components = predictor.components_at(places, Rows.join([own.rows for own in margins]))
    for numbers, parts in batches(components, margins, count, rng, report):
        for out, margin, (field, variance) in zip(draws, margins, parts, strict=True):
            quantity, exposure = margin.quantity, margin.exposure[:, None]
            if noise:
                values = quantity.likelihood.draw(
                    quantity.transform, field, variance, exposure, rng
                )
            else:
                values = exposure * margin.noiseless().inverse(field)
            out[np.ix_(numbers, margin.where)] = values.T
    return draws


def batches(
    components: Components,
    margins: Sequence[Predictive],
    count: int,
    rng: np.random.Generator,
    on_progress: OnFraction | None,
) -> Iterator[tuple[Ints, list[Batch]]]:
    """Yield the numbers of some of the `count` draws, and those draws of each quantity."""
    total, done = components.dataset.spec.parameter_draws, 0
    owner = (rng.integers(total) + np.arange(count)) % total  # the component of each draw
    shares = np.bincount(owner, minlength=total) / count
    simulation = _ConditionalSimulation(components, Rows.join([own.rows for own in margins]))
    mean, variance, noise = np.hstack([own.pooled() for own in margins])[..., None]
    own_mean, own_variance, own_noise = simulation.pooled(shares)[..., None]
    added = np.concatenate([own.added for own in margins])[:, None]
    stretch = np.sqrt((variance - added).clip(0) / np.where(own_variance > 0, own_variance, np.inf))
    edges = np.cumsum([len(own.where) for own in margins])[:-1]
    size = max(_BATCH // len(simulation.dataset.y), 1)
    for component, conditional in simulation.conditionals(np.flatnonzero(shares)):
        noises = np.split(
            noise * simulation.noise(conditional)[:, None] / own_noise.clip(1e-300), edges
        )
        own = np.flatnonzero(owner == component)
        for numbers in np.split(own, range(size, len(own), size)):
            drawn = mean + stretch * (simulation.draw(conditional, len(numbers), rng) - own_mean)
            for part, margin in zip(np.split(drawn, edges), margins, strict=True):
                if margin.added.any():
                    part += np.outer(np.sqrt(margin.added), rng.standard_normal(len(numbers)))
            parts = zip((x.quantity for x in margins), np.split(drawn, edges), noises, strict=True)
            yield numbers, [Batch(q.centre + q.scale * x, q.scale**2 * v) for q, x, v in parts]
            done += len(numbers)
            if on_progress:
                on_progress(done / count)


class _ConditionalSimulation:
    """This simulates the mixture's components, on trees that hold targets and observations."""

    def __init__(self, components: Components, targets: Rows) -> None:
        self._components, self._targets = components, targets
        observed, tree = components.dataset, components.dataset.spec.tree
        rows = Rows.join([observed.rows, targets])
        _check_memory(len(rows.variable), 0)
        order = np.lexsort((*rows.coords.T, rows.variable))
        sites = Sites(*np.pad(observed.sites, [(0, 0), (0, len(targets.variable))])[:, order])
        self.dataset = Dataset(observed.spec, {}, rows.take(order), sites.value, None, sites)
        self._unknown = order >= len(observed.y)
        self._back = np.argsort(order[self._unknown])
        knots = None if tree.levels == 1 else tree.knots
        design = tree.replace(levels=None, knots=knots, memory=None, pull={}, top=[])
        self._tree = cache(partial(components.tree, self.dataset, design))

    def conditionals(self, chosen: Ints) -> Iterator[tuple[int, Conditional]]:
        """Yield some components by their numbers, each conditioned on the observations."""
        components, spec = self._components, self.dataset.spec
        per_turn = spec.parameter_draws // spec.turns
        for turn, own in groupby(chosen.tolist(), lambda component: component // per_turn):
            solver = Solver(self._tree(turn), threads=components.threads, unknown=self._unknown)
            tables = components.tables(turn)
            for component in own:
                yield component, components.condition(solver, tables[component % per_turn])

    def pooled(self, shares: Floats) -> Floats:
        """Return the mean, variance and noise variance, (3, targets), of this mix of components."""
        sums = np.zeros((3, len(self._back)))
        for component, conditional in self.conditionals(np.flatnonzero(shares)):
            mean, variance = conditional.predict(self._targets)
            sums += shares[component] * np.array(
                [mean, variance + mean**2, self.noise(conditional)]
            )
        sums[1] -= sums[0] ** 2
        return sums

    def noise(self, conditional: Conditional) -> Floats:
        return conditional.table.noise[self._targets.variable]

    def draw(self, conditional: Conditional, count: int, rng: np.random.Generator) -> Floats:
        """Return joint draws of the field, (targets, count), on the model's scale."""
        return conditional.draw(count, rng)[self._back]


def _check_memory(rows: int, result_bytes: int) -> None:
    needed, there = rows * _BYTES_PER_ROW + result_bytes, psutil.virtual_memory().total
    if needed > there:
        raise InputError(
            f"These draws need about {needed / 1e9:,.0f} GB of memory, and the machine has"
            f" {there / 1e9:,.0f} GB. Ask for fewer draws, or at fewer places."
        )

"""The posterior predictive distribution at any places."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.data.places import Places
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.covariance.parameters import processes
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.model.transforms import IDENTITY, Transform
from spamtree_engine.parallel import HERE, Site
from spamtree_engine.prediction import notes
from spamtree_engine.prediction.components import TURNS, Components, Question
from spamtree_engine.prediction.mixture import summarise
from spamtree_engine.prediction.roughness import Roughness
from spamtree_engine.prediction.statistics import Statistic
from spamtree_engine.solver.threads import in_parallel
from spamtree_engine.tree.design import TreeDesign

OnProgress = Callable[[float], None]
Wanted = Mapping[str, Sequence[Statistic]]

# Rows predicted at once. Each tile repeats the passes up the trees, which cost far less than this.
_TILE = 2_000_000
_BLOCK = 20_000  # rows summarised by one thread


def part_of(on_progress: OnProgress | None, start: float, share: float) -> OnProgress | None:
    """For a part of the work that begins at `start` and is this share of the whole."""
    return on_progress and (lambda done: on_progress(start + share * done))


class Field(NamedTuple):
    """One predicted quantity. Each statistic is (places,), NaN where a covariate is unknown."""

    name: str
    units: str
    statistics: Mapping[Statistic, Floats]


class Prediction(NamedTuple):
    """notes: on the places at which a covariate is lacking."""

    fields: list[Field]
    notes: list[str]
    noise: bool = True


class Tile(NamedTuple):
    """trouble: at how many places each remark on a covariate applies."""

    fields: list[Field]
    trouble: Counter[str]


class _Quantity(NamedTuple):
    """An outcome (position 0) or one of its varying coefficients, and the way back to its units."""

    name: str
    units: str
    outcome: int
    position: int
    centre: float
    scale: float
    transform: Transform


@dataclass(frozen=True, eq=False)
class Predictor:
    """A mixture over draws of the parameters, each exact for its own turn of the tree.

    The draws carry the uncertainty of the parameters. A tree's prediction jumps at its cuts, so its
    weight falls to zero there, and the maps are continuous. How many components there are depends
    on the data alone, so a place gets the same answer however it is asked for.
    """

    dataset: Dataset
    design: TreeDesign
    posterior: Posterior
    threads: int | None = None
    site: Site = HERE

    @property
    def names(self) -> list[str]:
        """Of what can be predicted: every outcome, and then every varying coefficient."""
        return [quantity.name for quantity in _quantities(self.dataset)]

    @property
    def units(self) -> dict[str, str]:
        return {quantity.name: quantity.units for quantity in _quantities(self.dataset)}

    @cached_property
    def roughness(self) -> Roughness:
        return Roughness(self.dataset, self.posterior, self.threads)

    def tile_size(self, wanted: Wanted) -> int:
        """How many places to predict at once."""
        return max(_TILE, 2 * len(self.dataset.y)) // len(wanted)

    def predict(
        self,
        places: Places,
        wanted: Wanted,
        *,
        noise: bool = True,
        on_progress: OnProgress | None = None,
    ) -> Prediction:
        """Statistics of some of the `names`: of a new observation, or else of the smooth field."""
        size, trouble = self.tile_size(wanted), Counter[str]()
        spans = [slice(start, start + size) for start in range(0, len(places), size)]
        fields = [
            Field(name, units, {statistic: np.empty(len(places)) for statistic in wanted[name]})
            for name, units in self.units.items()
            if name in wanted
        ]
        tiles = self.tiles(
            map(places.take, spans), len(spans), wanted, noise=noise, on_progress=on_progress
        )
        for span, tile in zip(spans, tiles, strict=True):
            trouble += tile.trouble
            for whole, part in zip(fields, tile.fields, strict=True):
                for statistic, values in part.statistics.items():
                    whole.statistics[statistic][span] = values
        return Prediction(fields, notes.worded(trouble, len(places)), noise)

    def tiles(
        self,
        tiles: Iterable[Places],
        count: int,
        wanted: Wanted,
        *,
        noise: bool,
        on_progress: OnProgress | None,
    ) -> Iterator[Tile]:
        """The same for each of `count` tiles, which are taken only when they are about due."""
        dataset, asked = self.dataset, deque[tuple[int, Sequence[Ints], Counter[str]]]()
        quantities = [quantity for quantity in _quantities(dataset) if quantity.name in wanted]

        def ask(places: Places) -> tuple[Rows, Bools]:
            coords, regressors = dataset.regressors.at(places)
            parts = (_rows(dataset, quantity, coords, regressors) for quantity in quantities)
            rows, where = zip(*parts, strict=True)
            asked.append((len(places), where, notes.covariate_trouble(dataset, coords, regressors)))
            noisy = [noise and not quantity.position for quantity in quantities]
            return Rows.join(rows), np.repeat(noisy, list(map(len, where)))

        for moments in self.mixtures(map(ask, tiles), count, on_progress):
            (size, where, trouble), fields = asked.popleft(), []
            parts = np.split(moments, np.cumsum(list(map(len, where)))[:-1], axis=1)
            for quantity, known, own in zip(quantities, where, parts, strict=True):
                statistics = wanted[quantity.name]
                values = np.full((len(statistics), size), np.nan)
                values[:, known] = self._summarise(quantity, own, statistics)
                named = dict(zip(statistics, values, strict=True))
                fields.append(Field(quantity.name, quantity.units, named))
            del moments, parts, own  # or they would last through the next tile
            yield Tile(fields, trouble)

    def mixtures(
        self, tiles: Iterable[tuple[Rows, Bools]], count: int, on_progress: OnProgress | None
    ) -> Iterator[np.ndarray]:
        """The means, variances and weights, (3, rows, components), on the model's scale.

        tiles: `count` sets of rows, and which of them have noise.
        """

        def questions() -> Iterator[Question]:
            for rows, noisy in tiles:
                local = self.roughness.at(rows)
                yield from (Question(turn, rows, noisy, local) for turn in range(TURNS))

        def follow(number: int, done: float) -> None:
            if on_progress:
                on_progress((number + done) / (count * TURNS))

        components = Components(self.dataset, self.design, self.posterior, self.threads)
        with closing(self.site.map(Components.answer, components, questions(), follow)) as answers:
            for _ in range(count):
                yield np.concatenate(list(islice(answers, TURNS)), axis=2)

    def _summarise(
        self, quantity: _Quantity, moments: np.ndarray, statistics: Sequence[Statistic]
    ) -> Floats:
        def block(start: int) -> Floats:
            mean, variance, weight = moments[:, start : start + _BLOCK].astype(float)
            mean, variance = quantity.centre + quantity.scale * mean, quantity.scale**2 * variance
            return summarise(mean, variance, weight, quantity.transform, statistics)

        starts = range(0, moments.shape[1] or 1, _BLOCK)
        return np.hstack(list(in_parallel(block, starts, self.threads)))


def _quantities(dataset: Dataset) -> list[_Quantity]:
    columns, latent = dataset.regressors.varying_columns, iter(processes(dataset))
    outcomes, slopes = [], []
    for i, outcome in enumerate(dataset.outcomes):
        for position, (column, process) in enumerate(zip(columns, latent, strict=False)):
            if not position:
                back = outcome.centre, outcome.scale, outcome.transform
                outcomes.append(_Quantity(outcome.name, outcome.units, i, 0, *back))
            elif outcome.uses[column]:
                back = 0.0, process.scale, IDENTITY
                slopes.append(_Quantity(process.name, process.units, i, position, *back))
    return outcomes + slopes


def _rows(
    dataset: Dataset, quantity: _Quantity, coords: Floats, regressors: Floats
) -> tuple[Rows, Ints]:
    """The quantity as rows of the regression, and the places at which it has one."""
    outcome = dataset.outcomes[quantity.outcome]
    if quantity.position:  # the change in the outcome for a unit of the standardised covariate
        unit = np.eye(len(outcome.uses))[dataset.regressors.varying_columns[quantity.position]]
        centred = outcome.regressor_centre + unit * outcome.regressor_scale
        regressors = np.broadcast_to(centred, regressors.shape)
    return dataset.rows_where_known(quantity.outcome, coords, regressors)

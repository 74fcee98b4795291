"""This module computes the posterior predictive distribution at any places."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.places import Places
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.parallel import HERE, Site
from spamtree_engine.prediction import notes
from spamtree_engine.prediction.cache import PredictionCache
from spamtree_engine.prediction.components import Components, Query
from spamtree_engine.prediction.notes import Remarks
from spamtree_engine.prediction.predictive import Predictive
from spamtree_engine.prediction.quantities import Quantity, quantities
from spamtree_engine.prediction.statistics import EXTRAPOLATION, PERSISTENT, Statistic
from spamtree_engine.progress import OnFraction
from spamtree_engine.solver.threads import in_parallel

Wanted = Mapping[str, Sequence[Statistic]]

# Rows predicted at once. Each tile repeats the passes up the trees, which cost far less than this.
_TILE = 2_000_000
_BLOCK = 20_000  # rows summarised by one thread


class Tile(NamedTuple):
    """A tile holds the predictive distributions at some places, and the remarks on those."""

    quantities: dict[str, Predictive]
    remarks: Remarks


class Targets(NamedTuple):
    """These are the fields of a `Predictive` that are known before it is predicted."""

    where: Ints
    added: Floats
    flags: Ints
    exposure: Floats


class Estimates(NamedTuple):
    """These are the statistics of one quantity: each (places,), NaN without a covariate."""

    name: str
    units: str
    statistics: Mapping[Statistic, Floats]


class Prediction(NamedTuple):
    """A prediction holds the statistics of some quantities, with notes on their covariates."""

    fields: list[Estimates]
    notes: list[str]
    noise: bool = True


@dataclass(frozen=True, eq=False)
class Predictor:
    """A predictor mixes draws of the parameters, each exact for its own turn of the tree.

    The draws carry the uncertainty of the parameters. A tree's prediction jumps at its cuts, so its
    weight falls to zero there, and the maps are continuous. The spec fixes the components, so a
    place gets the same answer however it is asked for. Maps, joint draws, area means and validation
    all start from `tiles`.
    """

    dataset: Dataset
    posterior: Posterior
    threads: int | None = None
    site: Site = HERE
    cache: PredictionCache | None = None

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return quantities(self.dataset.spec, self.posterior.ceilings)

    @cached_property
    def _cache(self) -> PredictionCache:
        return self.cache or PredictionCache(self.dataset, self.posterior, self.threads)

    def components_at(self, places: Places, rows: Rows) -> Components:
        """Return the components from which to draw jointly these rows, of these places."""
        return self._cache.components

    def tile_size(self, quantities: int) -> int:
        """Return at how many places to predict so many quantities at once."""
        return max(_TILE, 2 * len(self.dataset.snapshot.y)) // quantities

    def spans(self, places: Places, quantities: int) -> Sequence[slice | Ints]:
        """Cut a list of places into tiles."""
        size = self.tile_size(quantities)
        return [slice(start, start + size) for start in range(0, len(places), size)]

    def tiles(
        self, requests: Iterable[Mapping[str, Places]], count: int, on_progress: OnFraction | None
    ) -> Iterator[Tile]:
        """Yield the distributions for each of `count` requests, which are read only when due.

        requests: each gives the places at which to predict some of the `quantities`.
        """
        cache, turns = self._cache, self.dataset.spec.turns
        pending = deque[tuple[Rows, dict[str, Targets], Remarks]]()

        def queries() -> Iterator[Query]:
            for request in requests:
                pending.append(self._rows(request))
                rows = pending[-1][0]
                local = cache.roughness.at(rows)
                yield from (Query(turn, rows, local) for turn in range(turns))

        def follow(number: int, done: float) -> None:
            if on_progress:
                on_progress((number + done) / (count * turns))

        answers = self.site.map(Components.evaluate, cache.components, queries(), follow)
        with closing(answers):
            for _ in range(count):
                moments = np.concatenate(list(islice(answers, turns)), 2)
                cache.save()
                yield self._tile(moments, *pending.popleft())

    def predict(
        self,
        places: Places,
        wanted: Wanted,
        *,
        noise: bool = True,
        whole: str = "the set of points",
        on_progress: OnFraction | None = None,
    ) -> Prediction:
        """Return statistics of a new observation, or without noise those of the field.

        whole: what the notes call the places.
        """
        spans, remarks = self.spans(places, len(wanted)), Remarks()
        tables = {name: np.full((len(own), len(places)), np.nan) for name, own in wanted.items()}
        parts = self.summaries(map(places.take, spans), len(spans), wanted, noise, on_progress)
        for span, (found, own_remarks) in zip(spans, parts, strict=True):
            remarks += own_remarks
            for name, values in found.items():
                tables[name][:, span] = values
        fields = [
            Estimates(name, self.quantities[name].units, dict(zip(wanted[name], x, strict=True)))
            for name, x in tables.items()
        ]
        return Prediction(fields, notes.worded(remarks, len(places), whole), noise)

    def summaries(
        self,
        tiles: Iterable[Places],
        count: int,
        wanted: Wanted,
        noise: bool,
        on_progress: OnFraction | None,
    ) -> Iterator[tuple[dict[str, Floats], Remarks]]:
        """Yield for each tile its (statistics, places) table of each quantity, and its remarks."""
        sizes = deque[int]()

        def request(places: Places) -> dict[str, Places]:
            sizes.append(len(places))
            return dict.fromkeys(wanted, places)

        def summary(tile: Tile) -> tuple[dict[str, Floats], Remarks]:
            size = sizes.popleft()
            tables = {name: np.full((len(own), size), np.nan) for name, own in wanted.items()}
            for name, own in tile.quantities.items():
                tables[name][:, own.where] = self.summarise(own, wanted[name], noise=noise)
            return tables, tile.remarks

        return map(summary, self.tiles(map(request, tiles), count, on_progress))

    def summarise(
        self, predictive: Predictive, statistics: Sequence[Statistic], *, noise: bool
    ) -> Floats:
        """Return a (statistics, n) table, computed by blocks of rows in threads."""
        known = {EXTRAPOLATION: predictive.flags, PERSISTENT: predictive.persistent}
        if statistics[-1] in known:
            table = self.summarise(predictive, statistics[:-1], noise=noise)
            return np.vstack([table, known[statistics[-1]]])

        def block(start: int) -> Floats:
            part = predictive.take(slice(start, start + _BLOCK))
            return part.distribution(noise=noise).summarise(statistics)

        starts = range(0, len(predictive.where) or 1, _BLOCK)
        return np.hstack(list(in_parallel(block, starts, self.threads)))

    def _rows(self, request: Mapping[str, Places]) -> tuple[Rows, dict[str, Targets], Remarks]:
        """Return the rows of all the quantities together, where each has some, and the remarks."""
        located = {
            places: self.dataset.locate(places) for places in dict.fromkeys(request.values())
        }
        parts, found, remarks = [], {}, Remarks()
        for at in located.values():
            remarks += notes.covariate_remarks(self.dataset, at)
        for name, places in request.items():
            quantity, at = self.quantities[name], located[places]
            rows, where, added = quantity.rows(self.dataset, at)
            if not (known := np.isfinite(exposure := quantity.exposure_at(places)[where])).all():
                rows, where, added = rows.take(np.flatnonzero(known)), where[known], added[known]
            flags, counts = self._cache.envelopes[quantity.outcome].flag(at.take(where))
            if quantity.column is None:
                remarks.update(counts)
            parts.append(rows)
            found[name] = Targets(where, added, flags, exposure[known])
        return Rows.join(parts), found, remarks

    def _tile(
        self,
        moments: np.ndarray,
        rows: Rows,
        known: dict[str, Targets],
        remarks: Remarks,
        persistent: Floats | None = None,
    ) -> Tile:
        found, start = {}, 0
        for name, (where, added, flags, exposure) in known.items():
            own = slice(start, start := start + len(where))
            share = np.zeros(len(where))
            if persistent is not None:  # the mean is held back alike at every step
                total = moments[1:3, own, 0].sum(axis=0)
                share = (persistent[own] * total + added) / (total + added)
            moments[1, own] += added[:, None]
            parts = where, rows.take(own), moments[:, own], added, flags, exposure, share
            found[name] = Predictive(self.quantities[name], *parts)
        return Tile(found, remarks)

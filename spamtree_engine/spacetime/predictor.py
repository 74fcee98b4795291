"""These predictors answer for a fit over time: at given times, or for a span of steps."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.places import Places
from spamtree_engine.data.steps import Steps, grouped
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.dataset import Rows
from spamtree_engine.prediction import areas
from spamtree_engine.prediction.components import Components
from spamtree_engine.prediction.notes import Remarks
from spamtree_engine.prediction.predictor import Prediction, Predictor, Targets, Tile, Wanted
from spamtree_engine.prediction.support import Support
from spamtree_engine.progress import OnFraction, part_of
from spamtree_engine.spacetime.network import Lookup
from spamtree_engine.spacetime.spans import MOMENTS, Span, Total
from spamtree_engine.spacetime.step_models import StepModels, StepQuery


class _Prepared(NamedTuple):
    """This is a request as the solver takes it."""

    request: Mapping[str, Places]
    found: tuple[Rows, dict[str, Targets], Remarks]
    lookup: Lookup


@dataclass(frozen=True, eq=False, kw_only=True)
class DatedPredictor(Predictor):
    """This predictor takes places with times. Those of one tile are all at the same step.

    A distribution is one Gaussian on the model's scale, at the most probable covariance.
    """

    models: StepModels
    _latest: list[_Prepared] = field(default_factory=list, init=False)

    @property
    def steps(self) -> Steps:
        return self.models.steps

    def spans(self, places: Places, quantities: int) -> Sequence[slice | Ints]:
        """Cut a list of places into tiles, by step. Those whose time is missing are in none."""
        if places.times is None or (places.times == places.times[:1]).all():
            return super().spans(places, quantities)
        size, groups = self.tile_size(quantities), grouped(self._step(places), len(self.steps))
        return [own[start : start + size] for own in groups for start in range(0, len(own), size)]

    def tiles(
        self, requests: Iterable[Mapping[str, Places]], count: int, on_progress: OnFraction | None
    ) -> Iterator[Tile]:
        pending = deque[_Prepared]()

        def queries() -> Iterator[StepQuery]:
            for request in requests:
                pending.append(prepared := self._prepared(request))
                step = max(
                    self._step(own.take(slice(1))).max(initial=0) for own in request.values()
                )
                yield StepQuery(int(step), prepared.found[0], prepared.lookup)

        def follow(number: int, done: float) -> None:
            if on_progress:
                on_progress((number + done) / count)

        with closing(self.site.map(StepModels.evaluate, self.models, queries(), follow)) as answers:
            for found in answers:
                moments = np.vstack([found[:3], np.ones_like(found[:1])])[..., None]
                yield self._tile(moments, *pending.popleft().found, persistent=found[3])

    def components_at(self, places: Places, rows: Rows) -> Components:
        """Return one component, whose errors are correlated in space as those of this step are."""
        models = self.models
        observed = models.observed(int(self._step(places.take(slice(1)))[0]))[0]
        observed = replace(observed, spec=replace(observed.spec, parameter_draws=1))
        is_known = models.network.look_up(rows).place >= 0
        stage = (
            models.estimates.given if 2 * is_known.sum() > len(is_known) else models.estimates.alone
        )
        zeros = np.zeros((1, 1, len(observed.outcomes) * observed.spec.width))
        posterior = Posterior.from_model(observed, stage.values[None, None], zeros)
        return Components(observed, posterior, self.threads)

    def area_means(
        self,
        support: Support,
        times: np.ndarray,
        wanted: Wanted,
        count: int,
        seed: int,
        on_progress: OnFraction | None,
    ) -> Iterator[Prediction]:
        """Yield `areas.area_means` at each time. The steps share out the places that are drawn."""
        for number, time in enumerate(times):
            own = support._replace(places=support.places.at_time(time))
            report = part_of(on_progress, number / len(times), 1 / len(times))
            yield areas.area_means(self, own, wanted, count, seed, report, share=1 / len(times))

    def _step(self, places: Places) -> Ints:
        assert places.times is not None
        return self.steps.index(places.times)

    def _prepared(self, request: Mapping[str, Places]) -> _Prepared:
        """Prepare a request. A map's cells are prepared once for all steps, if they can be."""
        latest = next((own for own in self._latest if _are_alike(own.request, request)), None)
        if latest and not any(x.is_dated for x in self.dataset.covariates_in_use.values()):
            return latest
        found = self._rows(request)
        is_same = latest and np.array_equal(found[0].coords, latest.found[0].coords)
        lookup = latest.lookup if latest and is_same else self.models.network.look_up(found[0])
        self._latest[:] = [_Prepared(request, found, lookup)]
        return self._latest[0]


@dataclass(frozen=True, eq=False, kw_only=True)
class SpanPredictor(DatedPredictor):
    """This predictor gives the statistics of one span, at places that need no times."""

    span: Span

    def summaries(
        self,
        tiles: Iterable[Places],
        count: int,
        wanted: Wanted,
        noise: bool,
        on_progress: OnFraction | None,
    ) -> Iterator[tuple[dict[str, Floats], Remarks]]:
        steps = self.span.steps
        each = (places.at_time(time) for places in tiles for time in steps.times)
        if len(steps) == 1:
            yield from super().summaries(each, count, wanted, noise, on_progress)
            return
        moments = dict.fromkeys(wanted, MOMENTS)
        found = super().summaries(each, count * len(steps), moments, noise, on_progress)
        for _ in range(count):
            totals, remarks = self._totals(wanted), Remarks()
            for position, (tables, own) in zip(steps.positions, found, strict=False):
                remarks |= own
                for name, table in tables.items():
                    totals[name].add(position, table)
            yield {x: totals[x].summarise(wanted[x], self.span.combine) for x in wanted}, remarks

    def area_mean(
        self,
        support: Support,
        wanted: Wanted,
        count: int,
        seed: int,
        on_progress: OnFraction | None,
    ) -> Prediction:
        """Return `areas.area_means` for the span."""
        steps, totals = self.span.steps, self._totals(wanted)
        if len(steps) == 1:
            return next(self.area_means(support, steps.times, wanted, count, seed, on_progress))
        moments, covered = dict.fromkeys(wanted, MOMENTS[:-1]), dict.fromkeys(wanted, np.ones(1))
        each = self.area_means(support, steps.times, moments, count, seed, on_progress)
        for position, found in zip(steps.positions, each, strict=True):
            for name, _, own in found.fields:
                totals[name].add(
                    position, np.array([*(own[x] for x in MOMENTS[:-1]), 0 * own[MOMENTS[0]]])
                )
                covered[name] = np.minimum(covered[name], own[areas.COVERED])
        fields = []
        for last in found.fields:
            table = totals[last.name].summarise(wanted[last.name], self.span.combine)
            statistics = dict(zip(wanted[last.name], table, strict=True))
            fields.append(
                last._replace(statistics=statistics | {areas.COVERED: covered[last.name]})
            )
        return found._replace(fields=fields)

    def _totals(self, names: Iterable[str]) -> dict[str, Total]:
        anomalies, quantities = (
            self.models.estimates.anomalies,
            map(self.quantities.__getitem__, names),
        )
        return {x.name: Total(anomalies[x.outcome].correlation, x.transform) for x in quantities}


def _are_alike(first: Mapping[str, Places], second: Mapping[str, Places]) -> bool:
    """Tell whether two requests differ in their times at most."""
    return list(first) == list(second) and all(
        not (a.columns or a.texts or b.columns or b.texts)
        and a.interior is b.interior
        and np.array_equal(a.x, b.x)
        and np.array_equal(a.y, b.y)
        for a, b in zip(first.values(), second.values(), strict=True)
    )

"""What every prediction from one fit needs is worked out once, and for large data also stored."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.propagation import with_sites
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.prediction.components import Components, Query
from spamtree_engine.prediction.extrapolation import Envelope
from spamtree_engine.prediction.roughness import Roughness
from spamtree_engine.progress import OnFraction
from spamtree_engine.solver.top import TreeTop

Groups = Mapping[str, Mapping[str, np.ndarray]]


class Store:
    """This store holds nothing. A run's has groups of named arrays, for its own draws alone."""

    def read(self) -> Groups:
        return {}

    def write(self, groups: Groups) -> None:
        """Keep these if that can be done."""


@dataclass(eq=False)
class PredictionCache:
    """A cache changes no result, and threads that fill it at once only repeat each other's work."""

    dataset: Dataset
    posterior: Posterior
    threads: int | None
    store: Store = Store()  # noqa: RUF009

    @cached_property
    def envelopes(self) -> list[Envelope]:
        return [Envelope(self.dataset, i) for i in range(len(self.dataset.outcomes))]

    @cached_property
    def components(self) -> Components:
        dataset = with_sites(self.dataset, self.posterior, self.threads)
        tops = {int(name): TreeTop(own) for name, own in self._stored.items() if name.isdigit()}
        return Components(dataset, replace(self.posterior, sites=None), self.threads, tops)

    @cached_property
    def roughness(self) -> Roughness:
        if self._stored:
            return Roughness.from_arrays(self._stored.get("roughness", {}))
        dataset, posterior = self.components.dataset, self.posterior
        table, residuals = posterior.central_table(dataset), partial(posterior.residuals, dataset)
        return Roughness.of(dataset, table, residuals, self.threads)

    def fill(self, on_progress: OnFraction) -> None:
        """Work out now what the first prediction would."""
        rows, turns = self.dataset.rows.take(slice(0)), self.dataset.spec.turns
        for turn in range(turns):
            on_progress(turn / turns)
            self.components.evaluate(Query(turn, rows, self.roughness.at(rows)), lambda _: None)
        self.save()

    def save(self) -> None:
        """Hand the store what it lacks, once every turn has its top."""
        tops = self.components.tops
        if not self._stored and len(tops) == self.dataset.spec.turns:
            groups = {str(turn): top.arrays for turn, top in tops.items()}
            self._stored = groups | {"roughness": self.roughness.to_arrays()}
            self.store.write(self._stored)

    @cached_property
    def _stored(self) -> Groups:
        return self.store.read()

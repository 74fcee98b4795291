"""From layers to the arrays that a model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.data.frame import Frame
from spamtree_engine.data.layer import Layer
from spamtree_engine.model import checks
from spamtree_engine.model.covariate import Covariate
from spamtree_engine.model.observed import Observed, blocks, gather
from spamtree_engine.model.outcome import Outcome
from spamtree_engine.model.regressors import Regressors
from spamtree_engine.model.settings import Model
from spamtree_engine.model.standardise import standardise
from spamtree_engine.model.surroundings import Surroundings


class Rows(NamedTuple):
    """Rows of the regression y = Xβ + Zw + ε, on the model's scale.

    coords: (n, d).
    variable: (n,), the outcome of each row.
    design: (n, p), the row of X for its outcome, scaled so that β is standard normal a priori.
    loadings: (n, r), the row of Z for its outcome. Outcome i owns the latent processes from
        i·r on: its varying intercept, then its varying slopes.
    """

    coords: Floats
    variable: Ints
    design: Floats
    loadings: Floats

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, index: Ints | slice) -> "Rows":
        return Rows(
            self.coords[index], self.variable[index], self.design[index], self.loadings[index]
        )


@dataclass(frozen=True, eq=False)
class Dataset:
    """Every observation of every outcome, in an order that does not depend on the input's.

    y: (n,), standardised; `rows` holds the rest, sorted by outcome and then by place.
    stretched: (outcomes,), which are anisotropic. lenders: which lend their own part to the rest.
        A part of the data keeps the whole's.
    """

    outcomes: Sequence[Outcome]
    regressors: Regressors
    model: Model
    rows: Rows
    y: Floats
    stretched: Bools
    lenders: Bools
    notes: Sequence[str]

    @classmethod
    def build(
        cls,
        outcomes: Sequence[Layer],
        covariates: Sequence[Layer] = (),
        model: Model | None = None,
        *,
        prune: bool = True,
    ) -> Self:
        """Check the layers against each other and standardise them.

        prune: leave out a covariate that is a combination of others.
        """
        model = model or Model()
        variables, given = by_name(outcomes), by_name(covariates)
        notes = checks.check_layers(variables, given, model)
        found = {name: [x.observations() for x in layers] for name, layers in variables.items()}
        frame = Frame.around([places for own in found.values() for places, _ in own])
        checks.check_extent(frame, outcomes)
        sampled = [Covariate(own, frame, name in model.categorical) for name, own in given.items()]
        observed = [
            gather(layers, found.pop(name), frame, sampled, model.covariates.get(name), notes)
            for name, layers in variables.items()
        ]
        varying = list(dict.fromkeys(model.varying))
        around = Surroundings.of(sampled, outcomes) if model.surroundings else []
        classes = _classes(sampled, observed)
        regressors = Regressors(frame, model.trend, sampled, varying, classes, around)
        described, values = zip(
            *(standardise(own, regressors, model, notes, prune=prune) for own in observed),
            strict=True,
        )
        checks.check_overlap(variables, [own.coords for own in observed], frame)
        counts = np.array([len(own) for own in values])
        stretched = model.stretches(counts, frame.dimensions)
        rows, y = _observed_rows(described, observed, regressors), np.concatenate(values)
        return cls(described, regressors, model, rows, y, stretched, model.lenders(counts), notes)

    def rows_at(self, outcome: int, coords: Floats, regressors: Floats) -> Rows:
        """The rows of one outcome at new places, from `self.regressors.at`."""
        return _rows(self.outcomes[outcome], outcome, self.regressors, coords, regressors)

    def rows_where_known(
        self, outcome: int, coords: Floats, regressors: Floats
    ) -> tuple[Rows, Ints]:
        """The same at those places that have all that the outcome needs, and which they are."""
        needed = np.c_[coords, regressors[:, self.outcomes[outcome].uses]]
        where = np.flatnonzero(np.isfinite(needed).all(axis=1))
        return self.rows_at(outcome, coords[where], regressors[where]), where

    def take(self, index: Ints) -> Self:
        """Some of the observations, in increasing order, on the same scales."""
        return replace(self, rows=self.rows.take(index), y=self.y[index])

    @property
    def names(self) -> list[str]:
        return [outcome.name for outcome in self.outcomes]

    @property
    def frame(self) -> Frame:
        return self.regressors.frame

    @property
    def coords(self) -> Floats:
        return self.rows.coords

    @property
    def variable(self) -> Ints:
        return self.rows.variable

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.variable, minlength=len(self.outcomes))


def by_name(layers: Sequence[Layer]) -> dict[str, list[Layer]]:
    """Layers of one name are one variable."""
    groups: dict[str, list[Layer]] = {}
    for layer in layers:
        groups.setdefault(layer.name, []).append(layer)
    return groups


def _classes(covariates: Sequence[Covariate], observed: Sequence[Observed]) -> dict[str, Floats]:
    classes = {}
    for i, covariate in enumerate(covariates):
        if covariate.categorical:
            found = [own.samples[i] for own in observed if covariate.name in own.covariates]
            classes[covariate.name] = np.unique(np.concatenate([[], *found]))
            checks.check_classes(covariate, classes[covariate.name])
    return classes


def _rows(
    outcome: Outcome, index: int, regressors: Regressors, coords: Floats, columns: Floats
) -> Rows:
    standard = outcome.standardise(columns)
    return Rows(
        coords,
        np.full(len(coords), index, dtype=np.int64),
        np.ascontiguousarray(standard * outcome.coefficient_sd),
        np.ascontiguousarray(standard[:, regressors.varying_columns]),
    )


def _observed_rows(
    outcomes: Sequence[Outcome], observed: Sequence[Observed], regressors: Regressors
) -> Rows:
    count, start = sum(len(own.values) for own in observed), 0
    rows = Rows(
        np.empty((count, regressors.frame.dimensions)),
        np.empty(count, dtype=np.int64),
        np.empty((count, len(regressors.names))),
        np.empty((count, len(regressors.varying_columns))),
    )
    for index, (outcome, own) in enumerate(zip(outcomes, observed, strict=True)):
        for block in blocks(len(own.values)):
            columns = regressors.columns(own.coords[block], own.samples[:, block])
            parts = _rows(outcome, index, regressors, own.coords[block], columns)
            for whole, part in zip(rows, parts, strict=True):
                whole[start : start + len(part)] = part
            start += len(columns)
    return rows

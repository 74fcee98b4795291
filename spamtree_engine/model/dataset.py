"""A data set holds the arrays that a model is fitted to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.domain import Domain
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.model.covariate import Covariate, by_name, covariates_of
from spamtree_engine.model.observed import Locations, Observed, blocks
from spamtree_engine.model.omission import retained
from spamtree_engine.model.outcome import Outcome
from spamtree_engine.model.resolve import rescale, resolve
from spamtree_engine.model.settings import Model
from spamtree_engine.model.spec import Spec
from spamtree_engine.model.tree_design import TreeDesign


class Rows(NamedTuple):
    """These are rows of the regression y = Xβ + Zw + ε, on the model's scale.

    coords: (n, d).
    variable: (n,), the outcome of each row.
    design: (n, p), the row of its outcome's X, scaled so that β is standard normal a priori.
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
    """A data set holds every observation of every outcome, on the scales of a spec.

    y: (n,), standardised; `rows` holds the rest, sorted by outcome and then by place.
    notes: on what was assumed or left out, if the spec was resolved from these data.
    """

    spec: Spec
    covariates: Mapping[str, Covariate]
    rows: Rows
    y: Floats
    notes: Sequence[str] = ()

    @classmethod
    def build(
        cls,
        outcomes: Sequence[Layer],
        covariates: Sequence[Layer] = (),
        model: Model | None = None,
        tree: TreeDesign | None = None,
    ) -> Self:
        """Resolve a new spec from some layers, and put them on its scales."""
        model, tree = model or Model(), tree or TreeDesign()
        spec, observed, notes = resolve(retained(outcomes, model), covariates, model, tree)
        given = covariates_of(covariates, spec.domain, spec.model.categorical)
        return cls(spec, given, *_arrays(spec, observed), notes)

    @classmethod
    def of(cls, spec: Spec, outcomes: Sequence[Layer], covariates: Sequence[Layer]) -> Self:
        """Put layers on the scales of a spec that exists, choosing nothing."""
        given = covariates_of(covariates, spec.domain, spec.model.categorical)
        return cls(spec, given, *_arrays(spec, _observed(spec, outcomes, given)))

    @classmethod
    def of_part(
        cls, spec: Spec, outcomes: Sequence[Layer], covariates: Sequence[Layer], *, refit: bool
    ) -> Self:
        """Put a part of a spec's data under the same model, on scales of its own."""
        given = covariates_of(covariates, spec.domain, spec.model.categorical)
        observed = _observed(spec, outcomes, given)
        spec = rescale(spec, observed, refit=refit)
        return cls(spec, given, *_arrays(spec, observed))

    def take(self, index: Ints) -> Self:
        """Return some of the observations, in increasing order, on the same scales."""
        return replace(self, rows=self.rows.take(index), y=self.y[index])

    def origins(self, outcomes: Sequence[Layer]) -> Iterator[tuple[int, Layer, Ints, Ints]]:
        """Trace the rows back to the layers that the data set was made of.

        Yields each layer's outcome, the layer, its rows, and their rising positions in its values.
        """
        start = 0
        for index, own in enumerate(_observed(self.spec, outcomes, self.covariates)):
            order, first = np.argsort(own.origin), 0
            for layer in own.layers:
                valid, origin = np.flatnonzero(np.isfinite(layer.values)), own.origin[order] - first
                inside = (origin >= 0) & (origin < len(valid))
                yield index, layer, start + order[inside], valid[origin[inside]]
                first += len(valid)
            start += len(order)

    def locate(self, places: Places) -> Locations:
        """Return places in model coordinates, with the covariates that are in use."""
        return Locations.of([places], self.domain, self.covariates_in_use)

    def rows_at(self, outcome: int, at: Locations) -> tuple[Rows, Ints]:
        """Return one outcome's rows at the places that have all it needs, and which those are."""
        return self.targets_at(outcome, at)[:2]

    def targets_at(self, outcome: int, at: Locations) -> tuple[Rows, Ints, Floats]:
        """Return the same as `rows_at`, and the variance that each row gains by being held back."""
        design = self.outcomes[outcome].design(at)
        where = np.flatnonzero(np.isfinite(np.c_[at.coords, design]).all(axis=1))
        design = design[where]
        added = self.outcomes[outcome].hold_back(design)
        return regression_rows(self.spec, outcome, at.coords[where], design), where, added

    @property
    def covariates_in_use(self) -> dict[str, Covariate]:
        used = self.spec.covariates_in_use
        return {name: covariate for name, covariate in self.covariates.items() if name in used}

    @property
    def outcomes(self) -> Sequence[Outcome]:
        return self.spec.outcomes

    @property
    def model(self) -> Model:
        return self.spec.model

    @property
    def domain(self) -> Domain:
        return self.spec.domain

    @property
    def names(self) -> list[str]:
        return [outcome.name for outcome in self.outcomes]

    @property
    def coords(self) -> Floats:
        return self.rows.coords

    @property
    def variable(self) -> Ints:
        return self.rows.variable

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.variable, minlength=len(self.outcomes))


def regression_rows(spec: Spec, index: int, coords: Floats, standardised: Floats) -> Rows:
    """Return the rows of one outcome, given its standardised X."""
    outcome, count = spec.outcomes[index], len(coords)
    design, loadings = np.zeros((count, spec.width)), np.zeros((count, spec.processes_per_outcome))
    design[:, : outcome.width] = standardised * outcome.coefficient_sd
    loadings[:, 0] = standardised[:, 0]
    for process, covariate in enumerate(spec.varying, start=1):
        if column := outcome.linear_column(covariate):
            loadings[:, process] = standardised[:, column[0]]
    return Rows(coords, np.full(count, index, dtype=np.int64), design, loadings)


def _observed(
    spec: Spec, layers: Sequence[Layer], covariates: Mapping[str, Covariate]
) -> list[Observed]:
    variables = by_name(layers)
    observed = (
        Observed.of(
            variables[outcome.name], spec.domain, {x: covariates[x] for x in outcome.covariates}
        ).complete(outcome.covariates)
        for outcome in spec.outcomes
    )
    return [own.deduplicated() if own.name in spec.deduplicated else own for own in observed]


def _arrays(spec: Spec, observed: Sequence[Observed]) -> tuple[Rows, Floats]:
    """Return the rows and y, filled a block at a time so that large data are held only once."""
    count, start = sum(len(own.values) for own in observed), 0
    rows = Rows(
        np.empty((count, spec.domain.dimensions)),
        np.empty(count, dtype=np.int64),
        np.empty((count, spec.width)),
        np.empty((count, spec.processes_per_outcome)),
    )
    y = np.empty(count)
    for index, (outcome, own) in enumerate(zip(spec.outcomes, observed, strict=True)):
        for block in blocks(len(own.values)):
            at = own.at.take(block)
            parts = regression_rows(spec, index, at.coords, outcome.design(at))
            values = (outcome.transform.forward(own.values[block]) - outcome.centre) / outcome.scale
            for whole, part in zip((*rows, y), (*parts, values), strict=True):
                whole[start : start + len(at)] = part
            start += len(at)
    return rows, y

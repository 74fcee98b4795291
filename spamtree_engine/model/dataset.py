"""A data set holds the arrays that a model is fitted to."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.data.domain import Domain
from spamtree_engine.data.interior import PARTS
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.steps import Steps, grouped, joined_times
from spamtree_engine.model.covariate import Covariate, by_name, covariates_of
from spamtree_engine.model.likelihood import Measurements, Sites
from spamtree_engine.model.observed import NUGGET_IN_AN_AREA, Locations, Observed, are_plain, blocks
from spamtree_engine.model.outcome import Outcome
from spamtree_engine.model.preparation import prepared
from spamtree_engine.model.resolve import rescale, resolve
from spamtree_engine.model.settings import Model
from spamtree_engine.model.spec import Spec
from spamtree_engine.model.tree_design import TreeDesign

_MOSTLY = 0.95


class Rows(NamedTuple):
    """These are rows of the regression y = Xβ + Zw + ε, on the model's scale.

    coords: (n, d).
    variable: (n,), the outcome of each row.
    design: (n, p), the row of its outcome's X, scaled so that β is standard normal a priori.
    loadings: (n, r), the row of Z for its outcome. Outcome i owns the latent processes from
        i·r on: its varying intercept, then its varying slopes.
    quadrature: (n, m, d), for a row that is the mean over an area, the points over which w is
        averaged; NaN for any other. Where no row is an area, m is zero.
    """

    coords: Floats
    variable: Ints
    design: Floats
    loadings: Floats
    quadrature: Floats

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        most = max(part.quadrature.shape[1] for part in parts)
        widened = (part._replace(quadrature=_padded(part.quadrature, most)) for part in parts)
        return cls(*map(np.concatenate, zip(*widened, strict=True)))

    def take(self, index: Ints | slice) -> "Rows":
        arrays: Iterable[np.ndarray] = self
        return Rows(*(array[index] for array in arrays))

    @property
    def is_area(self) -> Bools:
        return np.isfinite(self.quadrature[:, :1, 0]).sum(axis=1) > 0

    @property
    def nugget_weight(self) -> Floats:
        return np.where(self.is_area, NUGGET_IN_AN_AREA, 1.0)


_FEW_REPLICATES = 0.8  # distinct rows, as a share of all, above which each is taken by itself


@dataclass(frozen=True, eq=False)
class Dataset:
    """A data set holds every observation of every outcome, on the scales of a spec.

    y: (n,), standardised; `rows` holds the rest, sorted by outcome and then by place. Where a
        likelihood is not Gaussian, it is only a rough value of the field to begin from.
    measurements: as each row's likelihood takes them. None if all are plain Gaussian values.
    approximation: the sites that stand in for those: first guesses, or else a fit's.
    notes: on what was assumed or left out, if the spec was resolved from these data.
    step: (n,), of each row among the spec's steps, if it has any.
    offset: (n,), a known part of the field, which has been taken out of y and the sites.
    """

    spec: Spec
    covariates: Mapping[str, Covariate]
    rows: Rows
    y: Floats
    measurements: Measurements | None = None
    approximation: Sites | None = None
    step: Ints | None = None
    offset: Floats | None = None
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
        return cls.of_prepared(*prepared(outcomes, covariates, model), model, tree)

    @classmethod
    def of_prepared(
        cls, outcomes: Sequence[Layer], covariates: Sequence[Layer], model: Model, tree: TreeDesign
    ) -> Self:
        """Do the same with layers that have been `prepared` for the model."""
        spec, observed, notes = resolve(outcomes, covariates, model, tree)
        given = covariates_of(covariates, spec.domain, spec.model)
        return cls(spec, given, *_arrays(spec, observed), notes=notes)

    @classmethod
    def of(cls, spec: Spec, outcomes: Sequence[Layer], covariates: Sequence[Layer]) -> Self:
        """Put layers on the scales of a spec that exists, choosing nothing."""
        given = covariates_of(covariates, spec.domain, spec.model)
        return cls(spec, given, *_arrays(spec, _observed(spec, outcomes, given)))

    @classmethod
    def of_part(
        cls, spec: Spec, outcomes: Sequence[Layer], covariates: Sequence[Layer], *, refit: bool
    ) -> Self:
        """Put a part of a spec's data under the same model, on scales of its own."""
        given = covariates_of(covariates, spec.domain, spec.model)
        observed = _observed(spec, outcomes, given)
        spec = rescale(spec, observed, refit=refit)
        return cls(spec, given, *_arrays(spec, observed))

    def take(self, index: Ints) -> Self:
        """Return some of the observations, in increasing order, on the same scales."""
        return replace(
            self,
            rows=self.rows.take(index),
            y=self.y[index],
            measurements=self.measurements and self.measurements.take(index),
            approximation=self.approximation and self.approximation.take(index),
            step=None if self.step is None else self.step[index],
            offset=None if self.offset is None else self.offset[index],
        )

    def undated(self, index: Ints) -> Self:
        """Return some of the observations as if they were all of one time."""
        return replace(self.take(index), spec=replace(self.spec, steps=None), step=None)

    def at_step(self, step: int) -> Self:
        return self.undated(self.rows_by_step[step])

    @property
    def steps(self) -> Steps:
        """Return the steps of a dated data set."""
        assert self.spec.steps is not None
        return self.spec.steps

    @cached_property
    def rows_by_step(self) -> list[Ints]:
        assert self.step is not None
        return grouped(self.step, len(self.steps))

    @property
    def snapshot(self) -> Self:
        """Return the data of one tree: each outcome at its busiest step, or all if undated."""
        return self if self.step is None else self._busiest

    @cached_property
    def _busiest(self) -> Self:
        assert self.step is not None
        steps = (self.step[self.variable == i] for i in range(len(self.outcomes)))
        busiest = np.array([np.bincount(own, minlength=1).argmax() for own in steps])
        return self.undated(np.flatnonzero(self.step == busiest[self.variable]))

    def with_sites(self, sites: Sites) -> Self:
        return replace(self, approximation=sites)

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

    @cached_property
    def is_on_scale(self) -> Bools:
        """Say of each row whether its y is a measurement of the field, and no mere stand-in."""
        if self.measurements is None:
            return np.ones(len(self.y), dtype=bool)
        has_link = np.array([outcome.likelihood.link is not None for outcome in self.outcomes])
        return (self.measurements.censoring == 0) & ~has_link[self.variable]

    @cached_property
    def shows_covariance(self) -> Bools:
        """Say of each row whether products of residuals there estimate the field's covariance.

        They do not for means over areas, for values of little weight, or where many are stand-ins.
        """
        if self.measurements is None:
            return self.is_on_scale
        usable = self.is_on_scale & ~self.rows.is_area
        shares = np.bincount(self.variable, usable, len(self.counts)) / self.counts.clip(1)
        return usable & (shares > _MOSTLY)[self.variable] & (self.sites.variance < 1)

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
        return regression_rows(self.spec, outcome, at.take(where), design), where, added

    @property
    def sites(self) -> Sites:
        """Return what the solver is to take for the observations."""
        return self.approximation or Sites(self.y, np.zeros_like(self.y), np.ones_like(self.y))

    @cached_property
    def is_gaussian(self) -> Bools:
        """Say of each row whether its site is its exact likelihood."""
        exact = np.ones(len(self.y), dtype=bool)
        for i, outcome in enumerate(self.outcomes):
            if self.measurements:
                own = self.variable == i
                exact[own] = outcome.likelihood.is_gaussian(self.measurements.take(own))
        return exact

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
    def is_first_replicate(self) -> Bools | None:
        """Mark each first of some plain Gaussian rows that differ only in value, if many do."""
        _, variance, weight = self.sites
        if self.measurements is not None or variance.any() or (weight != 1).any():
            return None
        is_first = np.r_[True, np.diff(self.variable) != 0]
        for columns in (self.coords, self.rows.design):
            is_first[1:] |= (columns[1:] != columns[:-1]).any(axis=1)
            if is_first.mean() > _FEW_REPLICATES:
                return None
        return is_first

    @cached_property
    def distinct_counts(self) -> Ints:
        """Count each outcome's rows as a likelihood's cost does, with replicates taken once."""
        if (is_first := self.is_first_replicate) is None:
            return self.counts
        return np.bincount(self.variable[is_first], minlength=len(self.outcomes))

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.variable, minlength=len(self.outcomes))


def regression_rows(spec: Spec, index: int, at: Locations, standardised: Floats) -> Rows:
    """Return the rows of one outcome, given its standardised X."""
    outcome, count = spec.outcomes[index], len(at)
    design, loadings = np.zeros((count, spec.width)), np.zeros((count, spec.processes_per_outcome))
    design[:, : outcome.width] = standardised * outcome.coefficient_sd
    loadings[:, 0] = standardised[:, 0]
    for process, covariate in enumerate(spec.varying, start=1):
        if column := outcome.linear_column(covariate):
            loadings[:, process] = standardised[:, column[0]]
    return Rows(at.coords, np.full(count, index, dtype=np.int64), design, loadings, at.quadrature)


def _padded(quadrature: Floats, points: int) -> Floats:
    count, present, dimensions = quadrature.shape
    return quadrature if present == points else np.full((count, points, dimensions), np.nan)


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


def _arrays(
    spec: Spec, observed: Sequence[Observed]
) -> tuple[Rows, Floats, Measurements | None, Sites | None, Ints | None]:
    """Return the fields of a data set from its rows to its steps."""
    is_plain = all(x.kind == "gaussian" for x in spec.outcomes)
    is_plain &= all(are_plain(own.layers) for own in observed)
    ys, measured, sites = [], [], []
    for outcome, own in zip(spec.outcomes, observed, strict=True):
        data = outcome.likelihood.prepared(own.measurements(spec.model), outcome.transform)
        value, variance, weight = outcome.likelihood.start(data)
        ys.append((value - outcome.centre) / outcome.scale)
        if not is_plain:
            measured.append(data)
            sites.append((ys[-1], variance / outcome.scale**2, weight))
    rows, y = _rows(spec, observed), np.concatenate(ys)
    times = joined_times([own.at.times for own in observed])
    step = None if spec.steps is None or times is None else spec.steps.index(times)
    if is_plain:
        return rows, y, None, None, step
    return rows, y, Measurements(*np.hstack(measured)), Sites(*np.hstack(sites)), step


def _rows(spec: Spec, observed: Sequence[Observed]) -> Rows:
    """Fill the rows a block at a time, so that large data are held only once."""
    count, start = sum(len(own.values) for own in observed), 0
    points = PARTS * any(own.has_areas for own in observed)
    rows = Rows(
        np.empty((count, spec.domain.dimensions)),
        np.empty(count, dtype=np.int64),
        np.empty((count, spec.width)),
        np.empty((count, spec.processes_per_outcome)),
        np.empty((count, points, spec.domain.dimensions)),
    )
    for index, (outcome, own) in enumerate(zip(spec.outcomes, observed, strict=True)):
        for block in blocks(len(own.values)):
            at = own.at.take(block)
            parts = regression_rows(spec, index, at, outcome.design(at))
            parts = parts._replace(quadrature=_padded(parts.quadrature, points))
            for whole, part in zip(rows, parts, strict=True):
                whole[start : start + len(at)] = part
            start += len(at)
    return rows

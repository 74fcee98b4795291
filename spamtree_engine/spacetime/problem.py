"""One step is an ordinary problem for the solver, once its own prior and scale are taken out.

With β ~ N(m, LLᵀ) and the scale c, the solver gets (y − Xm) / c for its values and XL / c for its
design. Every step then has a standard normal β, and the same covariance.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.model.likelihood import Sites
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.solver.solver import Marginal, Solver
from spamtree_engine.spacetime.autoregression import Autoregression, Normals
from spamtree_engine.tree.build import grow_tree

_FIRST_SD = 0.3  # of a step's coefficients, as a share of the prior sd of their common mean
_IGNORED = 1e8  # a variance at which a row has no say


class StepEvidence(NamedTuple):
    """This is what each step's data say of its own coefficients, and of its log c².

    Each is a likelihood as `autoregression` takes it, by step and outcome: precision is
    (steps, q, p, p) and shift (steps, q, p). Those of the scale have p = 1.
    """

    precision: Floats
    shift: Floats
    scale_precision: Floats
    scale_shift: Floats

    def placed(self, steps: Ints, count: int) -> "StepEvidence":
        """Return it among so many steps, of which the others say nothing."""
        arrays = [np.zeros((count, *own.shape[1:])) for own in self]
        for array, own in zip(arrays, self, strict=True):
            array[steps] = own
        return StepEvidence(*arrays)


class StepPriors(NamedTuple):
    """These are the coefficients of each step given the other steps, and its scale given all.

    mean: (steps, q, p). covariance: (steps, q, p, p). scale: (steps, q).
    """

    mean: Floats
    covariance: Floats
    scale: Floats

    @classmethod
    def of(cls, evidence: StepEvidence, positions: Floats, *, carries: bool) -> "StepPriors":
        def smoothed(precision: Floats, shift: Floats) -> Normals:
            own = zip(precision.swapaxes(0, 1), shift.swapaxes(0, 1), strict=True)
            found = [
                Autoregression.fit(positions, *x, carries=carries).priors(positions, *x)
                for x in own
            ]
            return Normals(*(np.stack(parts, axis=1) for parts in zip(*found, strict=True)))

        level = smoothed(*evidence[2:]).given(*evidence[2:])
        scale = np.exp((level.mean[..., 0] + level.covariance[..., 0, 0] / 2) / 2)
        return cls(*smoothed(*evidence[:2]), scale)

    @classmethod
    def first(cls, dataset: Dataset) -> "StepPriors":
        """Return wide priors, around the mean of each step's values."""
        shape, width = (len(dataset.steps), len(dataset.outcomes)), dataset.spec.width
        cell, (totals, counts) = (np.asarray(dataset.step), dataset.variable), np.zeros((2, *shape))
        np.add.at(totals, cell, dataset.y / dataset.rows.design[:, 0])
        np.add.at(counts, cell, 1)
        mean = (totals / counts.clip(1))[..., None] * np.eye(1, width)
        covariance = np.broadcast_to(_FIRST_SD**2 * np.eye(width), (*shape, width, width))
        return cls(mean, covariance, np.ones(shape))

    def of_unit_scale(self) -> "StepPriors":
        """Return priors whose median scale is one, so that a covariance is a usual step's."""
        return self._replace(scale=self.scale / np.median(self.scale, axis=0))

    def with_columns(self, count: int) -> "StepPriors":
        """Return priors with more coefficients, which are about between zero and one."""
        mean = np.pad(self.mean, [(0, 0), (0, 0), (0, count)], constant_values=0.5)
        covariance = np.pad(self.covariance, [(0, 0), (0, 0), (0, count), (0, count)])
        covariance[..., -count:, -count:] = np.eye(count) / 4
        return StepPriors(mean, covariance, self.scale)

    def at(self, step: int) -> "StepPriors":
        return StepPriors(*(array[step] for array in self))


@dataclass(frozen=True, eq=False)
class Problem:
    """A problem is the observations of one step, with that step's prior.

    observed: on the scales of the whole model. Its design is as wide as the prior.
    known: (n,), a part of each value that needs no explaining.
    """

    observed: Dataset
    prior: StepPriors
    known: Floats | float = 0.0

    @cached_property
    def dataset(self) -> Dataset:
        """Return the data as the solver takes them."""
        observed, spec = self.observed, self.observed.spec
        offset, scale = self._offset(observed.rows) + self.known, self._scale(observed.rows)
        value, variance, weight = observed.sites
        pairs = zip(spec.outcomes, self.prior.scale.tolist(), strict=True)
        return replace(
            observed,
            spec=replace(spec, outcomes=[replace(x, scale=x.scale * c) for x, c in pairs]),
            rows=self.rows(observed.rows),
            y=(observed.y - offset) / scale,
            approximation=Sites((value - offset) / scale, variance / scale**2, weight),
            offset=offset / scale,
        )

    def thinned(self, rows: Ints) -> Self:
        known = np.broadcast_to(self.known, len(self.observed.y))[rows]
        return replace(self, observed=self.observed.take(rows), known=known)

    def solver(self, threads: int | None, turn: int = 0) -> Solver:
        """Return a solver on the tree that the requested design makes of these observations."""
        return solver_of(self.dataset, threads, turn)

    def rows(self, rows: Rows) -> Rows:
        """Return rows of the whole model as the solver takes them."""
        design = np.empty_like(rows.design)
        for i, (root, scale) in enumerate(zip(self._roots, self.prior.scale, strict=True)):
            own = rows.variable == i
            design[own] = rows.design[own] @ (root / scale)
        return rows._replace(design=design)

    def restored(self, rows: Rows, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return the solver's mean and variance at some rows on the scales of the whole model."""
        scale = self._scale(rows)
        return self._offset(rows) + scale * mean, scale**2 * variance

    def restored_sites(self, sites: Sites) -> Sites:
        value, variance = self.restored(self.observed.rows, sites.value, sites.variance)
        return Sites(value + self.known, variance, sites.nugget_weight)

    def coefficients(self, marginal: Marginal) -> tuple[Floats, Floats, Floats]:
        """Return the `StepEvidence` on each outcome's β, and how many of its entries are told."""
        (count, width), (mean, covariance) = self.prior.mean.shape, marginal.coefficients()
        covariance = np.einsum("iaib->iab", covariance.reshape(count, width, count, width))
        inverse, back = np.linalg.inv(covariance), np.linalg.inv(self._roots).swapaxes(1, 2)
        precision = back @ (inverse - np.eye(width)) @ back.swapaxes(1, 2)
        shift = back @ inverse @ mean.reshape(count, width, 1)
        shift += precision @ self.prior.mean[..., None]
        is_seen = self.observed.counts > 0
        told = width - np.einsum("iaa->i", covariance)
        return precision * is_seen[:, None, None], shift[..., 0] * is_seen[:, None], told

    @cached_property
    def _roots(self) -> np.ndarray:
        return np.linalg.cholesky(self.prior.covariance)

    def _offset(self, rows: Rows) -> Floats:
        return np.einsum("np,np->n", rows.design, self.prior.mean[rows.variable])

    def _scale(self, rows: Rows) -> Floats:
        return self.prior.scale[rows.variable]


def solver_of(dataset: Dataset, threads: int | None, turn: int = 0) -> Solver:
    """Return a solver for one step's data."""
    counts = tuple(int(float(f"{count:.2g}")) for count in dataset.counts.tolist())
    design = _design(dataset.spec.requested_tree, tuple(dataset.names), counts)
    return Solver(grow_tree(dataset, design, turn * design.blend), threads=threads)


@lru_cache(maxsize=512)
def _design(requested: TreeDesign, names: tuple[str, ...], counts: tuple[int, ...]) -> TreeDesign:
    """Resolve a design once for steps of about one size. Pins are for the variables present."""
    pinned = {name: own for name, own in requested.pinned.items() if counts[names.index(name)]}
    return requested.replace(pinned=pinned).resolve(names, counts)


def or_nothing(observed: Dataset, whole: Dataset) -> Dataset:
    """Return a step's data or, if it has none, one observation that says nothing."""
    if len(observed.y):
        return observed
    nothing = Sites(np.zeros(1), np.full(1, _IGNORED), np.ones(1))
    rows = whole.rows.take(slice(1))
    return replace(observed, rows=rows, y=np.zeros(1), measurements=None, approximation=nothing)

"""This module predicts the field at any place and step of a fit over time.

A step's pattern is read at the places of the network and kriged between them. The step's own data
then add what the pattern leaves. Both parts bring their variance.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.steps import Steps
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.propagation import with_sites
from spamtree_engine.model.covariance.families import family_of
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.prediction.roughness import LocalVariance, Roughness
from spamtree_engine.progress import OnFraction
from spamtree_engine.solver.solver import Solver
from spamtree_engine.solver.threads import serial_blas
from spamtree_engine.spacetime.autoregression import Normals
from spamtree_engine.spacetime.estimates import TimeEstimates
from spamtree_engine.spacetime.kriging import Interpolator, blended, conditioned, turned
from spamtree_engine.spacetime.network import Lookup, Network
from spamtree_engine.spacetime.patterns import Pattern
from spamtree_engine.spacetime.problem import Problem, StepEvidence, StepPriors, or_nothing

_LEAST_SHARE = 0.05  # that a pattern is taken to explain, when variables are kriged together


class StepQuery(NamedTuple):
    """A query asks for some rows at one step."""

    step: int
    rows: Rows
    lookup: Lookup


@dataclass(frozen=True, eq=False)
class StepModels:
    """This is all that a machine needs to predict any step.

    steps: the model's, and any others that are to be predicted.
    """

    dataset: Dataset
    estimates: TimeEstimates
    steps: Steps
    threads: int | None

    @classmethod
    def of(cls, dataset: Dataset, posterior: Posterior, threads: int | None) -> Self:
        estimates = TimeEstimates.from_arrays(posterior.over_time)
        return cls(with_sites(dataset, posterior), estimates, dataset.steps, threads)

    def including(self, times: np.ndarray | None) -> Self:
        """Return models that can also predict at these times."""
        steps = self.steps if times is None else self.steps.including(times)
        return self if len(steps) == len(self.steps) else replace(self, steps=steps)

    def without_field(self, rows: Rows, times: np.ndarray) -> tuple[Floats, Floats, Floats]:
        """Return the mean, variance and noise of each step's regression on the covariates alone."""
        prior, (whole, _) = self._priors[0], self._tables
        mean, covariance = Normals(*prior[:2]).given(*self._evidence[0][:2])
        cell, variable = (self.steps.index(times), rows.variable), rows.variable
        variance = np.einsum("np,npq,nq->n", rows.design, covariance[cell], rows.design)
        variance += prior.scale[cell] ** 2 * (whole.sills - whole.noise)[variable]
        noise = prior.scale[cell] ** 2 * whole.noise[variable]
        return (rows.design * mean[cell]).sum(axis=1), variance, noise

    @cached_property
    def network(self) -> Network:
        return Network.of(self.dataset)

    def evaluate(self, query: StepQuery, _: OnFraction) -> np.ndarray:
        """Return (4, n): the mean, the variances of field and noise, and their persistent share."""
        with serial_blas():
            return self._evaluate(*query).astype(np.float32)

    def observed(self, step: int) -> tuple[Dataset, Ints]:
        """Return a step's data, and where in the network each observation is."""
        own = np.flatnonzero(self._own_steps == step)
        rows = self.dataset.rows_by_step[own[0]] if len(own) else own
        found = or_nothing(self.dataset.undated(rows), self.dataset)
        return found, self.network.place[rows] if len(rows) else self.network.place[:1]

    def _evaluate(self, step: int, rows: Rows, lookup: Lookup) -> Floats:
        (observed, place), width = self.observed(step), self.dataset.spec.width
        prior, scale, evidence = (
            self._priors[1].at(step),
            self._priors[0].scale[step],
            self._evidence[1],
        )
        fitted = Normals(*prior[:2]).given(evidence.precision[step], evidence.shift[step])
        pattern, variable = self._pattern(step), self.network.rows.variable
        values = scale[variable] * (pattern.columns * fitted.mean[variable, width:]).sum(axis=1)
        spread = scale * np.sqrt(pattern.shares.sum(axis=1).clip(_LEAST_SHARE))

        ordinary = StepPriors(
            prior.mean[:, :width], prior.covariance[:, :width, :width], prior.scale
        )
        known = self._spread_out(values, spread, observed.rows, place)[0]
        mean, variance, noise = self._own_part(Problem(observed, ordinary, known), rows)
        factor = self._for_slopes(fitted, pattern, scale / prior.scale)[rows.variable]

        offset, between = self._spread_out(values, spread, rows, lookup.place)
        nugget = self._tables[0].noise[rows.variable] * rows.nugget_weight
        doubts = _doubts(pattern.doubts, lookup, between + nugget)
        excess = (doubts - self._usual_doubts(pattern, place)[rows.variable]).clip(0)
        added = scale[rows.variable] ** 2 * (pattern.shares[rows.variable] * excess).sum(axis=1)
        is_noise = np.minimum(nugget / doubts.max(axis=1).clip(1e-12), 1)
        variance, noise = (
            factor * variance + added * (1 - is_noise),
            factor * noise + added * is_noise,
        )

        persists = np.array([x.correlation.persistent for x in self.estimates.anomalies]) * scale**2
        share = np.minimum(persists[rows.variable] * doubts[:, 0] / (variance + noise), 1)
        # Where a variable was not observed, its level's error is much the same in the next step.
        share[~evidence.precision[step].any(axis=(1, 2))[rows.variable]] = 1.0
        return np.array([mean + offset, variance, noise, share])

    def _pattern(self, step: int) -> Pattern:
        parts = (own.pattern(self.steps.positions[step]) for own in self.estimates.anomalies)
        columns, shares, doubts = map(np.vstack, zip(*parts, strict=True))
        is_used = self.dataset.model.across_dates
        return Pattern(columns * is_used, shares * is_used, doubts)

    def _own_part(self, problem: Problem, rows: Rows) -> tuple[Floats, Floats, Floats]:
        """Return the mean, the variance and the noise that a step's own data give."""
        solvers = turned(lambda turn: problem.solver(self.threads, turn), self.threads)
        mean, variance = blended(solvers, self._tables[1], problem.rows(rows))
        noise = self._tables[1].noise[rows.variable] * rows.nugget_weight
        factor = self._roughness(problem, solvers[0], rows).factor(variance + noise)
        noise *= factor * problem.prior.scale[rows.variable] ** 2
        return *problem.restored(rows, mean, variance * factor), noise

    def _usual_doubts(self, pattern: Pattern, place: Ints) -> Floats:
        """Return the mean doubts at each outcome's observations, which its covariance includes."""
        place, usual = place[place >= 0], np.zeros_like(pattern.shares)
        variable = self.network.rows.variable[place]
        for i in np.unique(variable):
            usual[i] = pattern.doubts[place[variable == i]].mean(axis=0)
        return usual

    def _spread_out(
        self, values: Floats, spread: Floats, rows: Rows, place: Ints
    ) -> tuple[Floats, Floats]:
        """Return a pattern at some rows, and its kriging variance at those that are at no place."""
        found, variance, between = values[place], np.zeros(len(place)), np.flatnonzero(place < 0)
        if len(between):
            unit, rest = values / spread[self.network.rows.variable], rows.take(between)
            mean, variance[between] = self._interpolator(unit, rest)
            found[between] = mean * spread[rest.variable]
        return found, variance

    def _for_slopes(self, fitted: Normals, pattern: Pattern, ratio: Floats) -> Floats:
        """Return the factor on each outcome's variance for not knowing b, as at an empty step."""
        width, factors = self.dataset.spec.width, []
        for i, sill in enumerate(self._tables[1].sills):
            columns = pattern.columns[self.network.span(i)]
            error = np.sum(np.cov(columns.T, ddof=0) * fitted.covariance[i, width:, width:])
            factors.append(1 + error * ratio[i] ** 2 / sill)
        return np.array(factors)

    def _roughness(self, problem: Problem, solver: Solver, rows: Rows) -> LocalVariance:
        dataset, table = problem.dataset, self._tables[1]

        def residuals() -> Floats:
            beta = conditioned(solver, table).coefficients()[0].reshape(len(table.noise), -1)
            return dataset.y - (dataset.rows.design * beta[dataset.variable]).sum(axis=1)

        return Roughness.of(dataset, table, residuals, self.threads).at(rows)

    @cached_property
    def _own_steps(self) -> Ints:
        return self.steps.index(self.dataset.steps.times)

    @cached_property
    def _evidence(self) -> list[StepEvidence]:
        stages = self.estimates.alone, self.estimates.given
        return [stage.evidence.placed(self._own_steps, len(self.steps)) for stage in stages]

    @cached_property
    def _priors(self) -> list[StepPriors]:
        carries = self.dataset.model.across_dates
        return [StepPriors.of(own, self.steps.positions, carries=carries) for own in self._evidence]

    @cached_property
    def _tables(self) -> list[Table]:
        stages = self.estimates.alone, self.estimates.given
        return [family_of(self.dataset).table(stage.values) for stage in stages]

    @cached_property
    def _interpolator(self) -> Interpolator:
        return Interpolator(self.network, self._tables[0], self.threads)


def _doubts(at_places: Floats, lookup: Lookup, between: Floats) -> Floats:
    """Return a pattern's doubts at some rows, (n, 2).

    Between places that is the kriging variance, or more beside places that are themselves in doubt.
    """
    found = at_places[lookup.place]
    if len(off := np.flatnonzero(lookup.place < 0)):
        own, near, weights = between[off], lookup.neighbours[off], lookup.weights[off]
        for k, column in enumerate(at_places.T):
            found[off, k] = np.einsum("nk,nk->n", weights, np.maximum(column[near], own[:, None]))
    return found

"""A fit over time has two stages: each step from its own data, and then given the others.

A stage alternates between sweeps, which find each step's coefficients and scale, and the search for
the covariance that all the steps share. Only its last sweep takes every observation. The others
take a few hundred places, whose spacing is also nearer to the size of a gap than a raster's is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.inference import cost, plan
from spamtree_engine.inference.ceilings import lowered_ceilings
from spamtree_engine.inference.guess import starting_points
from spamtree_engine.inference.log_posterior import LogPosterior
from spamtree_engine.inference.modes import Mode, find_modes
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.optimize import maximize
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.covariance.families import family_of
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.likelihood import Sites
from spamtree_engine.parallel import HERE, Site
from spamtree_engine.solver.threads import serial_blas
from spamtree_engine.spacetime.composite import composite_posterior
from spamtree_engine.spacetime.correlation import Correlogram
from spamtree_engine.spacetime.estimates import Stage, TimeEstimates
from spamtree_engine.spacetime.kriging import Interpolator
from spamtree_engine.spacetime.network import Network, thinned
from spamtree_engine.spacetime.parameters import DRAWS, posterior_of
from spamtree_engine.spacetime.patterns import COLUMNS, Anomalies
from spamtree_engine.spacetime.problem import StepPriors
from spamtree_engine.spacetime.sweep import Solved, Sweeper

_TOLERANCE = 0.3  # in log density, for the covariance of the second stage


def infer_over_time(
    dataset: Dataset,
    settings: Inference,
    monitor: Monitor | None = None,
    site: Site = HERE,
    known: TimeEstimates | None = None,
) -> Posterior:
    """Fit the model of a dated data set.

    known: an earlier fit, whose two covariances are kept. Their draws are then all the same.
    """
    plan.check_method(dataset, settings)
    with serial_blas():
        return _Fit(dataset, settings, monitor or Monitor(), site).run(known)


@dataclass(eq=False)
class _Fit:
    """This is the state of a fit: the data with their latest sites, and the work that is done."""

    dataset: Dataset
    settings: Inference
    monitor: Monitor
    site: Site
    sweeps: int = 0
    spent: float = 0.0

    def run(self, known: TimeEstimates | None) -> Posterior:
        plain, family, rounds = self.dataset, family_of(self.dataset), plan.sweeps(self.dataset)
        rng, network = np.random.default_rng(self.settings.seed), Network.of(plain)
        first = family.values(starting_points(plain.snapshot, family)[0])
        values, mode = known.alone.values if known else first, None
        priors, solved = self._swept(values, StepPriors.first(plain), rounds)
        draws = np.tile(values, (DRAWS, 1))
        if not known:
            density = self._density(priors := priors.of_unit_scale(), self._correlograms(solved))
            mode, *_ = find_modes(density, None, self._reserve(self._work.search))
            values = family.values(mode.best.free)
            draws = family.values(mode.laplace.draw(DRAWS, density.log_density, rng))
        priors, solved = self._swept(values, priors, rounds - 1)
        correlograms = self._correlograms(solved)
        solved = self._sweep(values, priors, None, network)
        alone = Stage(values, solved.evidence)
        anomalies = self._anomalies(network, solved, values, correlograms)

        priors = self._priors(solved)
        between = Interpolator(network, family.table(values), self.settings.threads)
        columns = self._columns(anomalies, between, priors) * plain.model.across_dates
        rows = plain.rows._replace(design=np.c_[plain.rows.design, columns])
        self.dataset = replace(self.dataset, rows=rows)
        priors = self._swept(values, priors.with_columns(COLUMNS), rounds)[0].of_unit_scale()
        if known:
            values = known.given.values
        elif mode:
            values = self._refined(mode, density.terms[0].weight, priors)
        solved = self._sweep(values, self._swept(values, priors, rounds - 1)[0], None)

        given = Stage(values, solved.evidence)
        estimates = TimeEstimates(alone, given, anomalies, correlograms, solved.cavities)
        return replace(
            posterior_of(plain, draws, estimates, rng),
            mode_found=not mode or mode.converged,
            sites=None if plain.is_gaussian.all() else solved.sites,
            ceilings=lowered_ceilings(plain, lambda: list(solved.cavities[:2])),
            over_time=estimates.to_arrays(),
        )

    @cached_property
    def _thin(self) -> Ints:
        return thinned(self.dataset, plan.PLACES_OF_A_STEP)

    @cached_property
    def _work(self) -> cost.WorkOverTime:
        return cost.WorkOverTime.of(self.dataset, self.dataset.spec.tree)

    def _reserve(self, work: float) -> float:
        """Count some work as begun, and return what is left after it."""
        self.spent += work
        return max(self._work.total - self.spent, 0.0)

    def _priors(self, solved: Solved) -> StepPriors:
        positions, carries = self.dataset.steps.positions, self.dataset.model.across_dates
        return StepPriors.of(solved.evidence, positions, carries=carries)

    def _sweep(
        self, values: Floats, priors: StepPriors, rows: Ints | None, network: Network | None = None
    ) -> Solved:
        """Solve every step for these observations, or for all, and keep their new sites."""
        whole, work = self.dataset, self._work.whole if rows is None else self._work.thin
        is_second = whole.rows.design.shape[1] > whole.spec.width
        stage = "Fitting each step given the others" if is_second else "Fitting each step alone"
        self.monitor.plan(stage, work, self._reserve(work))
        table, self.sweeps = family_of(whole).table(values), self.sweeps + 1
        dataset = whole if rows is None else whole.take(rows)
        sweeper = Sweeper(dataset, table, priors, self.settings.threads, network)
        solved = sweeper.run(f"sweep {self.sweeps}", self.monitor, self.site, work)
        if not whole.is_gaussian.all():
            sites = np.array(whole.sites)
            sites[:, slice(None) if rows is None else rows] = solved.sites
            self.dataset = whole.with_sites(Sites(*sites))
        return solved

    def _swept(self, values: Floats, priors: StepPriors, count: int) -> tuple[StepPriors, Solved]:
        """Return the priors after so many sweeps of the thinned data, and the last of those."""
        for _ in range(count):
            priors = self._priors(solved := self._sweep(values, priors, self._thin))
        return priors, solved

    def _density(
        self, priors: StepPriors, correlograms: Sequence[Correlogram] = ()
    ) -> LogPosterior:
        seen = self.dataset.steps.positions[np.unique(np.asarray(self.dataset.step))]
        worth = min((own.fitted().effective_steps(seen) for own in correlograms), default=np.inf)
        return composite_posterior(self.dataset, priors, worth, self.settings.threads, self.monitor)

    def _refined(self, first: Mode, weight: float, priors: StepPriors) -> Floats:
        """Return the most probable covariance of what the patterns leave.

        weight: that the likelihoods had in the first stage.
        """
        work, density, scale = self._work.search, self._density(priors), first.laplace.scale
        self.monitor.plan("Finding the covariance given the other steps", work, self._reserve(work))
        precision = np.linalg.inv(scale @ scale.T) / weight
        top = maximize(density.with_gradient, first.best.free, precision, _TOLERANCE)
        return density.family.values(top.x)

    def _correlograms(self, solved: Solved) -> list[Correlogram]:
        """Return each outcome's, from a sweep of the thinned data."""
        thin, (value, own, weight) = self.dataset.take(self._thin), solved.sites
        mean, variance, noise = solved.cavities
        total, positions = variance + weight * noise + own, thin.steps.positions[thin.step]
        scores = (value - mean) / np.sqrt(total) * (1 - own / total)
        members = (thin.variable == i for i in range(len(thin.outcomes)))
        return [Correlogram.of(thin.coords[x], positions[x], scores[x]) for x in members]

    def _anomalies(
        self, network: Network, solved: Solved, values: Floats, correlograms: Sequence[Correlogram]
    ) -> list[Anomalies]:
        dataset, table = self.dataset, family_of(self.dataset).table(values)
        is_seen = np.zeros((len(dataset.steps), len(dataset.outcomes)), dtype=bool)
        is_seen[dataset.step, dataset.variable] = True
        seen, found = np.nonzero(is_seen)[1], []
        outcome = seen.astype(np.int8).repeat(network.dataset.counts[seen])
        for i, (sill, own) in enumerate(zip(table.sills.tolist(), correlograms, strict=True)):
            positions = dataset.steps.positions[is_seen[:, i]]
            mean, sd, residual = solved.fields[:, outcome == i].reshape(3, len(positions), -1)
            found.append(Anomalies(positions, mean, sd, residual, sill, own.fitted()))
        return found

    def _columns(
        self, anomalies: Sequence[Anomalies], between: Interpolator, priors: StepPriors
    ) -> Floats:
        """Return the patterns at each observation, on the model's scale."""
        dataset, columns = self.dataset, np.zeros((len(self.dataset.y), COLUMNS))
        for step, rows in (x for x in enumerate(dataset.rows_by_step) if len(x[1])):
            position, place = dataset.steps.positions[step], between.network.place[rows]
            known = np.vstack([own.pattern(position).columns for own in anomalies])
            columns[rows], lacking = known[place], rows[place < 0]
            for k in range(COLUMNS if len(lacking) else 0):
                targets = dataset.rows.take(lacking)
                columns[lacking, k] = between(known[:, k], targets, blend=False)[0]
            columns[rows] *= priors.scale[step, dataset.variable[rows], None]
            self.monitor.advance(0.0)
        return columns

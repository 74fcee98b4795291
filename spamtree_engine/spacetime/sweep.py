"""A sweep solves every step under its present prior, on threads or on a cluster."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.propagation import FOR_VALUE, Propagation, cavities
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.likelihood import Sites
from spamtree_engine.model.spec import MOST_TURNS
from spamtree_engine.parallel import Site
from spamtree_engine.progress import OnFraction
from spamtree_engine.solver.solver import Solver, Sweep
from spamtree_engine.solver.threads import in_parallel, one_thread
from spamtree_engine.spacetime.autoregression import Normals
from spamtree_engine.spacetime.kriging import singular
from spamtree_engine.spacetime.network import Network
from spamtree_engine.spacetime.problem import Problem, StepEvidence, StepPriors

# A batch is what a worker takes and the journal keeps: so many steps, or steps of so many rows.
_BATCH, _ROWS_IN_A_BATCH = 64, 100_000
_SHARED_FROM = 1000  # rows of a step; threads would only take turns at Python with fewer
_LARGEST_CHANGE = 10.0  # of c², as a factor


class Solved(NamedTuple):
    """This is what some steps gave, on the scales of the whole model.

    The first four are as in `StepEvidence`. The next two have a column for each observation.
    sites: (3, n). cavities: (3, n), as in `TimeEstimates`.
    fields: (3, any), if asked for: the mean, sd and residual of `Anomalies`, step after step, at
        the places of the variables that the step has.
    """

    precision: Floats
    shift: Floats
    scale_precision: Floats
    scale_shift: Floats
    sites: Floats
    cavities: Floats
    fields: Floats

    @property
    def evidence(self) -> StepEvidence:
        return StepEvidence(*self[:4])


@dataclass(frozen=True, eq=False)
class Sweeper:
    """This is all that a machine needs to solve any step.

    network: at whose places to map each step's anomaly, if that is wanted.
    """

    dataset: Dataset
    table: Table
    priors: StepPriors
    threads: int | None
    network: Network | None = None

    def run(self, name: str, monitor: Monitor, site: Site, work: float) -> Solved:
        """Solve every step. The monitor's journal keeps each batch under the name of the sweep."""
        counts = np.array([len(rows) for rows in self.dataset.rows_by_step])
        seen = np.flatnonzero(counts)
        size = int(np.clip(_ROWS_IN_A_BATCH // counts[seen].mean(), 4, _BATCH))
        batches = np.split(seen, range(size, len(seen), size))
        keys = [f"{name} {number}".encode() for number in range(len(batches))]
        stored = [monitor.journal.read(key) for key in keys]
        due = [batch for batch, known in zip(batches, stored, strict=True) if known is None]
        fresh, parts = site.map(Sweeper.solve, self, due, lambda *_: monitor.advance(0.0)), []
        for key, known, batch in zip(keys, stored, batches, strict=True):
            parts.append(next(fresh) if known is None else _unpacked(known))
            if known is None:
                monitor.journal.write(key, _packed(parts[-1]))
            monitor.advance(work * counts[batch].sum() / counts.sum())
        fresh.close()
        found = _joined(parts)
        back = np.argsort(np.concatenate(self.dataset.rows_by_step))
        by_row = found.sites[:, back], found.cavities[:, back]
        return Solved(*found.evidence.placed(seen, len(counts)), *by_row, found.fields)

    def solve(self, steps: Ints, _: OnFraction) -> Solved:
        if np.mean([len(self.dataset.rows_by_step[step]) for step in steps]) >= _SHARED_FROM:
            return _joined(list(in_parallel(self._solved, steps.tolist(), self.threads)))
        with one_thread():
            return _joined([self._solved(step) for step in steps.tolist()])

    def _solved(self, step: int) -> Solved:
        problem = Problem(self.dataset.at_step(step), self.priors.at(step))
        # Each step has another turn of the tree, so that no cut shows in their mean.
        solver, rows = problem.solver(self.threads, step % MOST_TURNS), problem.observed.rows
        if solver.dataset.is_gaussian.all():
            sites, sweep = solver.dataset.sites, solver.leave_one_out(self.table)
            gradient = sweep.gradient
        else:
            gradient = (propagation := Propagation(solver)).run(self.table, FOR_VALUE).gradient
            solver = solver.with_sites(sites := propagation.sites)
            sweep = solver.leave_one_out(self.table)
        if gradient is None or sweep.gradient is None:
            raise singular()
        precision, shift, told = problem.coefficients(sweep.marginal)
        of_scale = self._of_scale(problem, 1 - sites.variance / sweep.variance, gradient, told)
        noise = (self.table.noise * problem.prior.scale**2)[rows.variable]
        by_row = (
            problem.restored_sites(sites),
            [*problem.restored(rows, *cavities(sweep, sites)), noise],
        )
        fields: np.ndarray = np.empty((3, 0), dtype=np.float32)
        if self.network:
            beta = Normals(*problem.prior[:2]).given(precision, shift).mean
            fields = self._fields(step, problem, solver, sweep, sites, beta)
        by_step = (x[None] for x in (precision, shift, *of_scale))
        return Solved(*by_step, *map(np.array, by_row), fields)  # type: ignore[call-arg]

    def _of_scale(
        self, problem: Problem, shares: Floats, gradient: Table, told: Floats
    ) -> tuple[Floats, Floats]:
        """Return the evidence on each log c², by a step of Fisher's scoring on c².

        shares: of each row's variance given the others, that grows with c².
        told: how many of each outcome's rows its coefficients use up.
        """
        count, table = len(told), self.table
        products = (table.amplitude * gradient.amplitude).sum(axis=0)
        by_process = (products.sum(axis=0) + products.sum(axis=1)) / 2
        score = by_process.reshape(count, -1).sum(axis=1) + table.noise * gradient.noise
        information = (np.bincount(problem.observed.variable, shares**2, count) - told).clip(0) / 2
        change = (1 + score / information.clip(0.5)).clip(1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        estimate = np.log(problem.prior.scale**2 * change)
        return information[:, None, None], (information * estimate)[:, None]

    def _fields(
        self, step: int, problem: Problem, solver: Solver, sweep: Sweep, sites: Sites, beta: Floats
    ) -> Floats:
        """Return the anomaly at the network's places. Where it was observed, it has the nugget."""
        assert self.network is not None
        places, rows, scale = self.network.rows, problem.observed.rows, problem.prior.scale
        place = self.network.place[self.dataset.rows_by_step[step]]
        kept, fields = place >= 0, np.full((3, len(places.variable)), np.nan)
        residual = sweep.residual * (1 - sites.variance / sweep.variance)
        variance = sites.variance * (1 - sites.variance / sweep.variance)
        value = problem.restored(rows, sites.value - sweep.residual + residual, variance)[0]
        anomaly = (value - (rows.design * beta[rows.variable]).sum(axis=1)) / scale[rows.variable]
        visits = np.bincount(place[kept], minlength=fields.shape[1])
        for out, own in zip(fields, (anomaly, variance, residual), strict=True):
            np.divide(np.bincount(place[kept], own[kept], len(out)), visits, out, where=visits > 0)
        gaps = np.flatnonzero((visits == 0) & (problem.observed.counts > 0)[places.variable])
        if len(gaps):
            missed = places.take(gaps)
            mean, variance = solver.condition(self.table).predict(problem.rows(missed))
            mean = problem.restored(missed, mean, variance)[0]
            mean -= (missed.design * beta[missed.variable]).sum(axis=1)
            fields[0, gaps] = mean / scale[missed.variable]
            fields[1, gaps] = variance + self.table.noise[missed.variable] * missed.nugget_weight
        fields[1] = np.sqrt(fields[1].clip(0))
        is_present = (problem.observed.counts > 0)[places.variable]
        return fields[:, is_present].astype(np.float32)


def _joined(parts: Sequence[Solved]) -> Solved:
    *by_step, sites, by_row, fields = zip(*parts, strict=True)
    return Solved(*map(np.concatenate, by_step), *map(np.hstack, (sites, by_row, fields)))


def _packed(solved: Solved) -> bytes:
    np.savez(buffer := io.BytesIO(), *solved)
    return buffer.getvalue()


def _unpacked(stored: bytes) -> Solved:
    with np.load(io.BytesIO(stored), allow_pickle=False) as arrays:
        return Solved(*arrays.values())

"""Values are predicted from one step's data, or from a network's, with one covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.errors import InputError
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Rows
from spamtree_engine.solver.solver import Conditional, Solver
from spamtree_engine.solver.threads import in_parallel
from spamtree_engine.spacetime.network import Network
from spamtree_engine.spacetime.problem import solver_of

_TURNS = 3  # enough to hide the cuts; a single map has more only for its draws of the parameters


def turned(solver_at: Callable[[int], Solver], threads: int | None) -> list[Solver]:
    """Return the solvers of every turn, or only the first if there are no cuts to hide."""
    first = solver_at(0)
    if not (first.tree.cuts and first.tree.design.blend):
        return [first]
    return [first, *in_parallel(solver_at, range(1, _TURNS), threads)]


def conditioned(solver: Solver, table: Table) -> Conditional:
    conditional = solver.condition(table)
    if conditional.log_likelihood == -np.inf:
        raise singular()
    return conditional


def singular() -> InputError:
    return InputError(
        "The covariance is numerically singular at one of the steps. Check for variables that are"
        " copies of each other, or fit with a lower smoothness."
    )


def blended(solvers: Sequence[Solver], table: Table, rows: Rows) -> tuple[Floats, Floats]:
    """Return the mean and the variance at some rows, with each tree weighted away from its cuts."""

    def moments(solver: Solver) -> Floats:
        weight = solver.tree.clearance(rows.coords) if solvers[1:] else np.ones(len(rows.coords))
        return np.array([*conditioned(solver, table).predict(rows), weight.clip(1e-300)])

    means, variances, weights = np.stack([moments(solver) for solver in solvers], axis=1)
    mean = np.average(means, 0, weights)
    return mean, np.average(variances + (means - mean) ** 2, 0, weights)


@dataclass(frozen=True, eq=False)
class Interpolator:
    """An interpolator carries values from the places of a network to any others."""

    network: Network
    table: Table
    threads: int | None

    def __call__(self, values: Floats, rows: Rows, *, blend: bool = True) -> tuple[Floats, Floats]:
        """Return the kriged mean and variance of the field, for values with this covariance."""
        sites = self.network.dataset.sites._replace(nugget_weight=self.network.rows.nugget_weight)
        solvers = self._turned if blend else [self._first]
        solvers = [solver.with_sites(sites._replace(value=values)) for solver in solvers]
        return blended(solvers, self.table, self.network.fixed(rows))

    @cached_property
    def _first(self) -> Solver:
        return solver_of(self.network.dataset, self.threads)

    @cached_property
    def _turned(self) -> list[Solver]:
        dataset, threads = self.network.dataset, self.threads
        return turned(lambda x: solver_of(dataset, threads, x) if x else self._first, threads)

"""A term of the log posterior is a multiple of the log-likelihood of one solver's data."""

from collections.abc import Callable

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.plan import PROPAGATION_COST
from spamtree_engine.inference.propagation import FOR_GRADIENT, FOR_VALUE, Propagation
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.likelihood import Sites
from spamtree_engine.solver.replicates import Replicates
from spamtree_engine.solver.solver import Marginal, Solver


def term_of(solver: Solver, weight: float = 1.0) -> "Term":
    """Return the term of a solver's data: exact if they are Gaussian, or else propagated."""
    if replicates := Replicates.of(solver):
        return ReplicatedTerm(solver, weight, replicates)
    return (Term if solver.dataset.is_gaussian.all() else PropagatedTerm)(solver, weight)


class Term:
    """This term is exact. Its passes go through the monitor's journal."""

    def __init__(self, solver: Solver, weight: float) -> None:
        self.solver, self.weight = solver, weight

    @property
    def flops(self) -> float:
        """Count the operations in one evaluation without the gradient."""
        return self.solver.layout.flops

    def integrate(self, table: Table, monitor: Monitor) -> Marginal:
        found = monitor.journal.recall(
            b"integrate", self.solver, table, lambda: _packed(self.solver.integrate(table))
        )
        return Marginal(self.solver, table, float(found[0]), found[1:])

    def differentiate(self, table: Table, monitor: Monitor) -> tuple[float, list[Floats]]:
        """Return the log-likelihood, and its slopes in each of the table's arrays, flat."""
        found = monitor.journal.recall(
            b"gradient", self.solver, table, lambda: _flat(table, *self.solver.differentiate(table))
        )
        return _slopes(table, found)


class ReplicatedTerm(Term):
    """This term is exact too, but its passes take only the mean at each site."""

    def __init__(self, solver: Solver, weight: float, replicates: Replicates) -> None:
        super().__init__(solver, weight)
        self._replicates, self._means = replicates, Term(replicates.means, weight)

    @property
    def flops(self) -> float:
        return self._means.flops

    def integrate(self, table: Table, monitor: Monitor) -> Marginal:
        found, (within, _) = (
            self._means.integrate(table, monitor),
            self._replicates.within_sites(table),
        )
        return Marginal(self.solver, table, found.log_likelihood + within, found.kept)

    def differentiate(self, table: Table, monitor: Monitor) -> tuple[float, list[Floats]]:
        height, (*slopes, of_noise) = self._means.differentiate(table, monitor)
        within, more = self._replicates.within_sites(table)
        return height + within, [*slopes, of_noise + more]


class PropagatedTerm(Term):
    """This term is approximated by expectation propagation, on one thread at a time.

    Each evaluation begins from the sites of the one before. So the journal also has the sites after
    the last two, and a fit that is resumed takes them up where its other entries end.
    """

    def __init__(self, solver: Solver, weight: float) -> None:
        super().__init__(solver, weight)
        self._propagation, self._count, self._is_behind = Propagation(solver), 0, False

    @property
    def flops(self) -> float:
        return PROPAGATION_COST * super().flops

    def integrate(self, table: Table, monitor: Monitor) -> Marginal:
        found = self._recall(table, FOR_VALUE, monitor)
        return Marginal(self.solver, table, float(found[0]), found[-self._kept :])

    def differentiate(self, table: Table, monitor: Monitor) -> tuple[float, list[Floats]]:
        return _slopes(table, self._recall(table, FOR_GRADIENT, monitor)[: -self._kept])

    def sites(self, table: Table, monitor: Monitor) -> Sites:
        """Return the sites at their fixed point for a table."""

        def compute() -> Floats:
            self._run(table, FOR_GRADIENT, monitor)
            return np.ravel(self._propagation.sites)

        return Sites(*self._journalled(table, compute, monitor).reshape(len(Sites._fields), -1))

    @property
    def _kept(self) -> int:
        return self.solver.layout.nodes.columns**2

    def _recall(self, table: Table, tolerance: float, monitor: Monitor) -> Floats:
        return self._journalled(table, lambda: self._run(table, tolerance, monitor), monitor)

    def _journalled(self, table: Table, compute: Callable[[], Floats], monitor: Monitor) -> Floats:
        self._count, was_behind, self._is_behind = self._count + 1, self._is_behind, True

        def catching_up() -> Floats:
            self._is_behind = False
            if was_behind and (stored := monitor.journal.read(self._slot(self._count - 1))):
                self._propagation.sites = Sites(
                    *np.frombuffer(stored).reshape(len(Sites._fields), -1)
                )
            return compute()

        return monitor.journal.recall(b"step %d" % self._count, self.solver, table, catching_up)

    def _run(self, table: Table, tolerance: float, monitor: Monitor) -> Floats:
        marginal, gradient = self._propagation.run(table, tolerance, lambda: monitor.advance(0.0))
        monitor.journal.write(self._slot(self._count), np.array(self._propagation.sites).tobytes())
        return np.r_[_flat(table, marginal.log_likelihood, gradient), marginal.kept]

    def _slot(self, count: int) -> bytes:
        return b"sites %d %b" % (count % 2, self.solver.layout.digest)


def _packed(marginal: Marginal) -> Floats:
    return np.r_[marginal.log_likelihood, marginal.kept]


def _flat(table: Table, height: float, gradient: Table | None) -> Floats:
    if gradient is None:
        return np.full(1 + sum(array.size for array in table.arrays), -np.inf)
    return np.concatenate([[height], *(array.ravel() for array in gradient.arrays)])


def _slopes(table: Table, flat: Floats) -> tuple[float, list[Floats]]:
    height, *slopes = np.split(flat, np.cumsum([1, *(array.size for array in table.arrays)])[:-1])
    return float(height[0]), slopes

"""The log posterior of the unconstrained parameters is all that inference sees of a model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Bools, Floats
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.plan import GRADIENT_COST
from spamtree_engine.model.covariance.families import family_of
from spamtree_engine.model.covariance.family import Family
from spamtree_engine.solver.solver import Marginal, Solver

# f(x + ih) = f(x) + ih·f′(x) to rounding error for so small an h, with no difference taken.
_COMPLEX_STEP = 1e-30
# Beyond this a free value has no prior mass to speak of, and its exponential may overflow.
_LARGEST_FREE_VALUE = 60.0


def is_plausible(free: Floats) -> Bools:
    """Say whether the model can be computed at one point, or at each of (n, d)."""
    return np.abs(free).max(axis=-1) < _LARGEST_FREE_VALUE


class Evaluation(NamedTuple):
    """An evaluation is a point, the log density there, and its gradient if that was computed."""

    free: Floats
    log_density: float
    gradient: Floats | None = None


@dataclass(frozen=True, eq=False)
class LogPosterior:
    """This is log p(θ) + Σ_k weight_k · log p(y_k | θ), with w and β integrated out.

    The exact posterior has one term, of weight one. The monitor hears of every pass of a solver,
    and its journal has those that a resumed fit made before.
    """

    family: Family
    terms: Sequence[tuple[float, Solver]]
    monitor: Monitor = field(default_factory=Monitor)

    @classmethod
    def of(cls, solver: Solver, monitor: Monitor | None = None) -> "LogPosterior":
        return cls(family_of(solver.tree.dataset), [(1.0, solver)], monitor or Monitor())

    @property
    def solver(self) -> Solver:
        return self.terms[0][1]

    @property
    def flops(self) -> float:
        """Count the operations in one evaluation without the gradient."""
        return sum(solver.layout.flops for _, solver in self.terms)

    def evaluate(self, free: Floats) -> tuple[float, Marginal | None]:
        """Return the log density and the posterior of β, or −inf and None."""
        if not is_plausible(free):
            return -np.inf, None
        table, journal = self.family.table(self.family.values(free)), self.monitor.journal
        passes = [(weight, journal.integrate(solver, table)) for weight, solver in self.terms]
        self.monitor.advance(self.flops)
        total = float(self.family.log_prior(free))
        total += sum(weight * marginal.log_likelihood for weight, marginal in passes)
        return (total, passes[0][1]) if np.isfinite(total) else (-np.inf, None)

    def log_density(self, free: Floats) -> Floats:
        """Return the log density at each of (n, d) points."""
        return np.array([self.evaluate(row)[0] for row in free])

    def with_gradient(self, free: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient, which is zero where the density is −inf.

        The solver differentiates with respect to the covariance table, and the complex-step
        method carries that to the free values.
        """
        if not is_plausible(free):
            return -np.inf, np.zeros_like(free)
        family, stepped = self.family, free + 1j * _COMPLEX_STEP * np.eye(len(free))
        table, tables = family.table(family.values(free)), family.table(family.values(stepped))
        prior = family.log_prior(stepped)
        total, gradient = float(prior[0].real), prior.imag
        for weight, solver in self.terms:
            log_likelihood, by_array = self.monitor.journal.gradient(solver, table)
            self.monitor.advance(GRADIENT_COST * solver.layout.flops)
            if log_likelihood == -np.inf:
                return -np.inf, np.zeros_like(free)
            total += weight * log_likelihood
            for entries, slopes in zip(tables.arrays, by_array, strict=True):
                gradient = gradient + weight * entries.imag.reshape(len(free), -1) @ slopes
        return total, gradient / _COMPLEX_STEP

"""The posterior density of the free parameters, with w and β integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.journal import Journal
from spamtree_engine.inference.spectrum import Spectrum
from spamtree_engine.model.covariance.families import family_of
from spamtree_engine.model.covariance.family import Family
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.solver.solver import Marginal, Solver

# f(x + ih) = f(x) + ih·f′(x) to rounding error for so small an h, with no difference taken.
_COMPLEX_STEP = 1e-30
# Beyond this a free value has no prior mass to speak of, and its exponential may overflow.
WILDEST = 60.0
_FORGETFUL = Journal()


def is_plausible(free: Floats) -> bool:
    return bool(np.abs(free).max() < WILDEST)


@dataclass(frozen=True, eq=False)
class Target:
    """The log prior plus a weighted sum of log-likelihoods: one with weight 1, or a stand-in.

    spectrum: of the data that the sum stands for.
    journal: has the passes that a resumed fit made before.
    """

    spectrum: Spectrum
    likelihoods: Sequence[tuple[float, Solver]]
    journal: Journal = _FORGETFUL

    @classmethod
    def exact(cls, solver: Solver, journal: Journal = _FORGETFUL) -> "Target":
        spectrum = Spectrum(solver.dataset, family_of(solver.tree.dataset))
        return cls(spectrum, [(1.0, solver)], journal)

    @property
    def family(self) -> Family:
        return self.spectrum.family

    @property
    def solver(self) -> Solver:
        return self.likelihoods[0][1]

    @property
    def dataset(self) -> Dataset:
        return self.solver.dataset

    @property
    def flops(self) -> float:
        """Of one evaluation without the gradient."""
        return sum(solver.layout.flops for _, solver in self.likelihoods)

    def evaluate(self, free: Floats) -> tuple[float, Marginal | None]:
        """The log density up to a constant, and the first solver's pass; or −inf and None."""
        if not is_plausible(free):
            return -np.inf, None
        table = self.family.table(self.family.values(free))
        passes = [(weight, self.journal.integrate(own, table)) for weight, own in self.likelihoods]
        total = float(self.family.log_prior(free))
        total += sum(weight * marginal.log_likelihood for weight, marginal in passes)
        return (total, passes[0][1]) if np.isfinite(total) else (-np.inf, None)

    def log_density(self, free: Floats) -> Floats:
        """For (n, d) free values."""
        return np.array([self.evaluate(row)[0] for row in free])

    def with_gradient(self, free: Floats) -> tuple[float, Floats]:
        """The log density and its gradient, which is zero where the density is −inf."""
        if not is_plausible(free):
            return -np.inf, np.zeros_like(free)
        family = self.family
        nudged = free + 1j * _COMPLEX_STEP * np.eye(len(free))
        table, tables = family.table(family.values(free)), family.table(family.values(nudged))
        prior = family.log_prior(nudged)
        total, gradient = float(prior[0].real), prior.imag
        for weight, solver in self.likelihoods:
            log_likelihood, by_array = self.journal.gradient(solver, table)
            if log_likelihood == -np.inf:
                return -np.inf, np.zeros_like(free)
            total += weight * log_likelihood
            for entries, slopes in zip(tables.arrays, by_array, strict=True):
                gradient = gradient + weight * entries.imag.reshape(len(free), -1) @ slopes
        return total, gradient / _COMPLEX_STEP

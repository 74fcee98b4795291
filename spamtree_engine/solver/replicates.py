"""Gaussian measurements that are repeated at a site tell the field no more than their mean does.

With m of them at each of s sites, n in all, and S their sum of squares about the sites' means,

    log p(y) = log p(means, with nuggets τ²/m) − ½ [(n − s) log 2πτ² + S/τ² + Σ log m].
"""

from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.likelihood import Sites
from spamtree_engine.solver.solver import Solver


class Replicates(NamedTuple):
    """These are a solver for the means, and each outcome's n − s and S, with Σ log m."""

    means: Solver
    freedom: Ints
    squares: Floats
    log_counts: float

    @classmethod
    def of(cls, solver: Solver) -> Self | None:
        """Return them if many rows of plain Gaussian data differ in nothing but their values."""
        dataset = solver.dataset
        if (is_first := dataset.is_first_replicate) is None:
            return None
        value = dataset.sites.value
        first, site = np.flatnonzero(is_first), is_first.cumsum() - 1
        counts, outcomes = np.bincount(site), len(dataset.outcomes)
        means = np.bincount(site, value) / counts
        fewer = solver.sibling(solver.tree, first if solver.only is None else solver.only[first])
        return cls(
            fewer.with_sites(Sites(means, np.zeros(len(first)), 1 / counts)),
            dataset.counts - fewer.dataset.counts,
            np.bincount(dataset.variable, (value - means[site]) ** 2, outcomes).astype(float),
            float(np.log(counts).sum()),
        )

    def within_sites(self, table: Table) -> tuple[float, Floats]:
        """Return the second part of log p(y), and its gradient in each τ²."""
        noise = table.noise
        deviance = self.freedom * np.log(2 * np.pi * noise) + self.squares / noise
        slopes = (self.squares / noise - self.freedom) / (2 * noise)
        return -float(deviance.sum() + self.log_counts) / 2, slopes

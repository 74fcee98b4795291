"""A journal caches a fit's passes of the solver, so that the fit can be resumed.

A fit is a function of its seed. Resuming starts it again from the beginning, and looks up whatever
was expensive before, so it retraces its steps quickly and ends on the very same draws.
"""

import hashlib
from collections.abc import Callable

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.solver.solver import Marginal, Solver


class Journal:
    """This journal stores nothing. A run overrides `read` and `write`, which any thread calls."""

    def read(self, key: bytes) -> bytes | None:
        return None

    def write(self, key: bytes, value: bytes) -> None:
        """Store an entry, which must never be lost before one that is written after it."""

    def integrate(self, solver: Solver, table: Table) -> Marginal:
        """Return `solver.integrate(table)`, from the journal if it is there."""

        def compute() -> Floats:
            marginal = solver.integrate(table)
            return np.r_[marginal.log_likelihood, marginal.kept]

        found = self._recall("integrate", solver, table, compute)
        return Marginal(solver, table, float(found[0]), found[1:])

    def gradient(self, solver: Solver, table: Table) -> tuple[float, list[Floats]]:
        """Return the log-likelihood, and its slopes in each of the table's arrays, flat."""
        edges = np.cumsum([1, *(array.size for array in table.arrays)])

        def compute() -> Floats:
            height, gradient = solver.differentiate(table)
            if gradient is None:
                return np.full(edges[-1], -np.inf)
            return np.concatenate([[height], *(array.ravel() for array in gradient.arrays)])

        height, *slopes = np.split(self._recall("gradient", solver, table, compute), edges[:-1])
        return float(height[0]), slopes

    def _recall(
        self, kind: str, solver: Solver, table: Table, compute: Callable[[], Floats]
    ) -> Floats:
        """Look a pass up by the table and by the solver's tree, values and variances."""
        asked = f"{kind} {table.smoothness}".encode() + solver.layout.digest
        asked += b"".join(array.tobytes() for array in table.arrays)
        key = hashlib.blake2b(asked, digest_size=16).digest()
        if (value := self.read(key)) is None:
            self.write(key, value := compute().tobytes())
        return np.frombuffer(value).copy()

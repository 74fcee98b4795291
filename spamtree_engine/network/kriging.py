"""Dense kriging gives the posterior covariance between all the places of a coarse map.

Observations that share a small square are replaced by their weighted mean at their centre, as few
as make the algebra affordable. For a network of stations that merges only repeats. The covariance
is the mean over the draws of the parameters that the maps mix.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.solver.threads import in_parallel

MOST_GROUPS = 3000  # of observations, over all the variables
_SAME_PLACE, _GROWTH = 1e-6, 1.2  # the side of a square, in diameters, and from one try to the next
_BLOCK = 128  # rows of a covariance that are filled at once


class Groups(NamedTuple):
    """Groups of observations stand in for the data.

    noise: (groups,), the variance of each one's mean.
    is_exact: for each outcome, whether its groups are single places.
    """

    rows: Rows
    noise: Floats
    is_exact: list[bool]

    @classmethod
    def of(cls, dataset: Dataset, noise: Floats) -> Self:
        """Group a data set's rows, whose outcomes have these noise variances."""
        sites, rows = dataset.sites, dataset.rows
        precision = 1 / (sites.variance + sites.nugget_weight * noise[rows.variable])
        group, is_exact, used = np.empty(len(precision), np.int64), [True] * len(noise), 0
        for done, i in enumerate(np.argsort(dataset.counts).tolist()):
            own, room = rows.variable == i, (MOST_GROUPS - used) // (len(noise) - done)
            squares, is_exact[i] = _squares(rows.coords[own], room)
            group[own], used = used + squares, used + int(squares.max(initial=-1)) + 1
        total = np.bincount(group, precision)
        means = sparse.csr_array((precision / total[group], (group, np.arange(len(group)))))
        variable = rows.variable[np.unique(group, return_index=True)[1]]
        merged = means @ rows.coords, variable, means @ rows.design, means @ rows.loadings
        return cls(Rows(*merged, np.empty((used, 0, rows.coords.shape[1]))), 1 / total, is_exact)


class DenseKriging(NamedTuple):
    """With K the covariance of the groups and k theirs with some targets, this holds three things.

    covariance: (targets, targets), the posterior's. weights: kᵀK⁻¹. precision: K⁻¹.
    """

    covariance: Floats
    weights: Floats
    precision: Floats

    @classmethod
    def of(
        cls, groups: Groups, targets: Rows, tables: Sequence[Table], threads: int | None
    ) -> Self:
        count = len(groups.noise)
        prior = _prior(Rows.join([groups.rows, targets]), tables, threads)
        factor = cho_factor(prior[:count, :count] + np.diag(groups.noise), lower=True)
        weights = cho_solve(factor, prior[:count, count:]).T
        covariance = prior[count:, count:] - weights @ prior[:count, count:]
        return cls(covariance, weights, cho_solve(factor, np.eye(count)))


def _squares(coords: Floats, most: int) -> tuple[Ints, bool]:
    """Return each place's square, among at most so many, and whether those are mere points."""
    side = _SAME_PLACE
    while True:
        keys = np.floor(coords / side).astype(np.int64) @ 2 ** (21 * np.arange(coords.shape[1]))
        squares = np.unique(keys, return_inverse=True)[1]
        if (count := squares.max(initial=0) + 1) <= most:
            return squares, side == _SAME_PLACE
        side = max(side * max(_GROWTH, np.sqrt(count / most)), 0.1 / np.sqrt(most))


def _prior(rows: Rows, tables: Sequence[Table], threads: int | None) -> Floats:
    """Return the covariance of xβ + zw among some rows, as the mean over some tables."""
    total, each = np.zeros((len(rows.variable),) * 2), rows.loadings.shape[1]
    runs = np.split(np.arange(len(total)), 1 + np.flatnonzero(np.diff(rows.variable)))
    blocks = [run[start : start + _BLOCK] for run in runs for start in range(0, len(run), _BLOCK)]

    def fill(number: int) -> None:
        for first, second in product(blocks[number : number + 1], blocks[: number + 1]):
            a, b = rows.take(first), rows.take(second)
            block = a.design @ b.design.T * (a.variable[0] == b.variable[0])
            for j, k in product(range(each), repeat=2):
                pair = a.coords, each * a.variable[:1] + j, b.coords, each * b.variable[:1] + k
                field = sum(table.between(*pair) for table in tables) / len(tables)
                block += np.outer(a.loadings[:, j], b.loadings[:, k]) * field
            total[np.ix_(first, second)], total[np.ix_(second, first)] = block, block.T

    list(in_parallel(fill, range(len(blocks)), threads))
    return total

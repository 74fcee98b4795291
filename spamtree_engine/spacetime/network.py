"""A network is the places at which each variable is observed, whatever the step."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.model.dataset import Dataset, Rows

# Fields are kept for every step at every place. A survey that never returns to a place would make
# that grow as the square of its steps, so there are at most so many values for each observation.
_VALUES_EACH, _VALUES_ANYWAY = 8, 500_000
# A target is at a place if it is this near, both in diameters of the data and in its spacings.
_NEAR, _NEAR_IN_SPACINGS = 3e-5, 0.01
_NEIGHBOURS = 4


class Lookup(NamedTuple):
    """A lookup says where some rows are in a network.

    place: (n,), which place each is at, or −1.
    neighbours, weights: (n, k), of the places around it. The weights sum to one, and vary smoothly.
    """

    place: Ints
    neighbours: Ints
    weights: Floats


@dataclass(frozen=True, eq=False)
class Network:
    """A network has a row for each variable and place, sorted as the observations are.

    dataset: of those rows, with no values. Columns of the design that change in time are zero.
    is_fixed: (q, p), which columns do not.
    place: of each observation; −1 if its place was not kept.
    """

    dataset: Dataset
    is_fixed: Bools
    place: Ints

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        assert dataset.step is not None
        rows, (first, place) = dataset.rows, _places(dataset.rows)
        visits, kept, is_fixed = np.bincount(place), [], []
        for i, outcome in enumerate(dataset.outcomes):
            own = np.random.default_rng(0).permutation(np.flatnonzero(rows.variable[first] == i))
            steps = len(np.unique(dataset.step[rows.variable == i]))
            most = max(_VALUES_EACH * dataset.counts[i], _VALUES_ANYWAY) // steps
            kept.append(np.sort(own[np.argsort(-visits[own], kind="stable")[:most]]))
            is_fixed.append(np.ones(dataset.spec.width, dtype=bool))
            for term, start in zip(outcome.terms, outcome.starts, strict=True):
                is_dated = term.covariate and dataset.covariates[term.covariate].is_dated
                is_fixed[i][start : start + term.width] = not is_dated
        numbers, chosen = np.full(len(first), -1), np.concatenate(kept)
        numbers[chosen] = np.arange(len(chosen))
        places = rows.take(first[chosen])
        places.design[~np.array(is_fixed)[places.variable]] = 0.0
        empty = Dataset(replace(dataset.spec, steps=None), {}, places, np.zeros(len(chosen)))
        return cls(empty, np.array(is_fixed), numbers[place])

    @property
    def rows(self) -> Rows:
        return self.dataset.rows

    def span(self, outcome: int) -> slice:
        """Return the places of one variable."""
        return slice(*np.searchsorted(self.rows.variable, [outcome, outcome + 1]).tolist())

    def fixed(self, rows: Rows) -> Rows:
        """Return rows with only the columns that the places have."""
        return rows._replace(design=rows.design * self.is_fixed[rows.variable])

    def look_up(self, rows: Rows) -> Lookup:
        """Find rows among the places. The weights are Franke and Nielson's (1980)."""
        count = len(rows.variable)
        found = Lookup(np.full(count, -1), *np.zeros((2, count, _NEIGHBOURS)))
        found = found._replace(neighbours=found.neighbours.astype(np.int64))
        for i, (index, reach) in enumerate(self._indexes):
            own, start = np.flatnonzero(rows.variable == i), self.span(i).start
            distance, near = index.query(rows.coords[own], _NEIGHBOURS + 1)
            distance, near = distance.clip(1e-12, 1e6), start + near.clip(max=index.n - 1)
            weights = (1 / distance[:, :-1] - 1 / distance[:, -1:] + 1e-9) ** 2
            found.neighbours[own] = near[:, :-1]
            found.weights[own] = weights / weights.sum(axis=1, keepdims=True)
            is_alike = (rows.loadings[own, 0] != 0) & (
                rows.is_area[own] == self.rows.is_area[near[:, 0]]
            )
            found.place[own] = np.where(is_alike & (distance[:, 0] < reach), near[:, 0], -1)
        return found

    @cached_property
    def _indexes(self) -> list[tuple[KDTree, float]]:
        found = []
        for outcome in range(len(self.is_fixed)):
            index = KDTree(self.rows.coords[self.span(outcome)], balanced_tree=False)
            spacing = np.median(index.query(index.data[:: 1 + index.n // 1000], k=[2])[0])
            found.append((index, min(_NEAR, _NEAR_IN_SPACINGS * float(spacing))))
        return found


def thinned(dataset: Dataset, most: int) -> Ints:
    """Choose the observations at random places, so that a step has about so many of a variable."""
    first, place = _places(dataset.rows)
    chance = (most / dataset.snapshot.counts.clip(1))[dataset.variable[first]]
    return np.flatnonzero((np.random.default_rng(0).uniform(size=len(first)) < chance)[place])


def _places(rows: Rows) -> tuple[Ints, Ints]:
    """Return the first of the sorted rows at each place of a variable, and each row's place."""
    is_new = np.ones(len(rows.variable), dtype=bool)
    is_new[1:] = (rows.coords[1:] != rows.coords[:-1]).any(axis=1) | (np.diff(rows.variable) > 0)
    return np.flatnonzero(is_new), is_new.cumsum() - 1

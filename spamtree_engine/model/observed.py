"""This module gathers places with their covariates, and a variable's observations at them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.data.domain import Domain
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.model.covariate import Covariate

_BLOCK = 2**15  # rows


def blocks(count: int) -> Iterator[slice]:
    """Yield spans of rows so short that the arithmetic on them stays in the processor's cache."""
    return (slice(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK))


@dataclass(frozen=True, eq=False)
class Locations:
    """Locations are places in model coordinates, with all that a mean term may ask of them.

    coords: (n, d), NaN where a place has none.
    values: of each covariate, (n,), NaN where it is unknown.
    covariates: the same covariates, to be read at other places.
    """

    domain: Domain
    coords: Floats
    values: Mapping[str, Floats]
    covariates: Mapping[str, Covariate]

    @classmethod
    def of(
        cls, groups: Sequence[Places], domain: Domain, covariates: Mapping[str, Covariate]
    ) -> Self:
        """Locate groups of places, one after another, and read the covariates there."""
        count, start = sum(map(len, groups)), 0
        coords = np.empty((count, domain.dimensions))
        values = {name: np.empty(count) for name in covariates}
        for places in groups:
            for block in blocks(len(places)):
                here, rows = places.take(block), slice(start + block.start, start + block.stop)
                coords[rows] = domain.coords(here)
                for name, covariate in covariates.items():
                    values[name][rows] = covariate.sample(here)
            start += len(places)
        return cls(domain, coords, values, covariates)

    def __len__(self) -> int:
        return len(self.coords)

    def take(self, index: Ints | slice) -> Self:
        values = {name: own[index] for name, own in self.values.items()}
        return replace(self, coords=self.coords[index], values=values)


class Observed(NamedTuple):
    """These are the observations of one variable, in the user's units.

    origin: the position of each among the valid values of the layers, end to end.
    """

    layers: Sequence[Layer]
    at: Locations
    values: Floats
    origin: Ints

    @classmethod
    def of(
        cls, layers: Sequence[Layer], domain: Domain, covariates: Mapping[str, Covariate]
    ) -> "Observed":
        """Gather the valid values of a variable's layers, with these covariates at each."""
        places, values = zip(*(layer.observations() for layer in layers), strict=True)
        at = Locations.of(places, domain, covariates)
        return cls(layers, at, np.concatenate(values), np.arange(len(at)))

    @property
    def name(self) -> str:
        return self.layers[0].name

    def complete(self, covariates: Sequence[str]) -> "Observed":
        """Keep only these covariates, and the observations at which all of them are known.

        The result is sorted by place and then by value, so it does not depend on the input's order.
        """
        at = replace(self.at, values={name: self.at.values[name] for name in covariates})
        known = np.all([np.isfinite(x) for x in (at.coords[:, 0], *at.values.values())], axis=0)
        return self._replace(at=at).take(_in_order(np.flatnonzero(known), at.coords, self.values))

    def take(self, index: Ints) -> "Observed":
        return Observed(self.layers, self.at.take(index), self.values[index], self.origin[index])

    def revisits(self) -> tuple[Bools, Bools]:
        """Return which sorted observations have the place of the one before; and its value too."""
        coords, values = self.at.coords, self.values
        again = np.zeros(len(values), dtype=bool)
        again[1:] = (coords[1:] == coords[:-1]).all(axis=1)
        return again, again & (values == np.roll(values, 1))

    def deduplicated(self) -> "Observed":
        """Return sorted observations without those that repeat another in place and value."""
        return self.take(np.flatnonzero(~self.revisits()[1]))


def _in_order(rows: Ints, coords: Floats, values: Floats) -> Ints:
    """Sort rows by the last coordinate, and only where that ties by the slower sort on the rest."""
    rows = rows[np.argsort(coords[rows, -1])]
    same = np.diff(coords[rows, -1], prepend=np.nan, append=np.nan) == 0
    ties = same[1:] | same[:-1]
    tied = np.sort(rows[ties])
    rows[ties] = tied[np.lexsort((values[tied], *coords[tied].T))]
    return rows

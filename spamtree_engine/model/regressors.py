"""The columns of X."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.data.frame import Frame
from spamtree_engine.data.places import Places
from spamtree_engine.model.covariate import Covariate
from spamtree_engine.model.surroundings import CONTRASTS, Surroundings


@dataclass(frozen=True, eq=False)
class Regressors:
    """Intercept, trend and covariates, before standardisation.

    classes: for each categorical covariate, those found at an observation. It has a column for
        each, and a last one for any other class.
    surroundings: their columns come last.
    """

    frame: Frame
    trend: bool
    covariates: Sequence[Covariate]
    varying: Sequence[str]
    classes: Mapping[str, Floats]
    surroundings: Sequence[Surroundings] = ()

    @property
    def names(self) -> list[str]:
        axes = [f"trend_{axis}" for axis in "xyz"[: self.first_covariate - 1]]
        own = [label for each in self.covariates for label in self._labels(each.name)]
        around = [f"{each.covariate.name} {how}" for each in self.surroundings for how in CONTRASTS]
        return ["intercept", *axes, *own, *around]

    @property
    def units(self) -> list[str]:
        axes = [self.frame.unit] * (self.first_covariate - 1)
        own = [each.units for each in self.covariates for _ in self._labels(each.name)]
        around = [each.covariate.units for each in self.surroundings for _ in CONTRASTS]
        return ["", *axes, *own, *around]

    @property
    def first_covariate(self) -> int:
        return 1 + self.frame.dimensions * self.trend

    @property
    def first_contrast(self) -> int:
        return len(self.names) - len(CONTRASTS) * len(self.surroundings)

    @cached_property
    def spans(self) -> dict[str, slice]:
        """The columns of each covariate."""
        names = [covariate.name for covariate in self.covariates]
        edges = np.cumsum([self.first_covariate, *(len(self._labels(name)) for name in names)])
        return {n: slice(*span) for n, span in zip(names, pairwise(edges.tolist()), strict=True)}

    @property
    def varying_columns(self) -> list[int]:
        """The columns that also load on a latent process, the intercept first."""
        return [0, *(self.spans[name].start for name in self.varying)]

    def at(self, places: Places) -> tuple[Floats, Floats]:
        """Model coordinates (n, d) and regressors (n, p), NaN where unknown."""
        coords = self.frame.coords(places)
        return coords, self.columns(coords, [each.sample(places) for each in self.covariates])

    def columns(self, coords: Floats, samples: Sequence[Floats] | Floats) -> Floats:
        """The regressors (n, p), given each covariate's (n,) values."""
        columns = [np.ones(len(coords)), *[coords * self.frame.diameter] * self.trend]
        for covariate, values in zip(self.covariates, samples, strict=True):
            if covariate.categorical:
                known = values[:, None] == self.classes[covariate.name]
                flags = np.column_stack([known, ~known.any(axis=1)])
                columns.append(np.where(np.isnan(values)[:, None], np.nan, flags))
            else:
                columns.append(values)
        for each in self.surroundings:
            columns.append(each.contrasts(coords, samples[self.covariates.index(each.covariate)]))
        return np.column_stack(columns)

    def _labels(self, name: str) -> list[str]:
        if name not in self.classes:
            return [name]
        return [*(f"{name}={code:.0f}" for code in self.classes[name]), f"{name}=other"]

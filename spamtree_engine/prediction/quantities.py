"""Each outcome can be predicted, and so can each coefficient that varies in space."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.places import Places
from spamtree_engine.model.dataset import Dataset, Rows, regression_rows
from spamtree_engine.model.likelihood import Likelihood
from spamtree_engine.model.likelihood.gaussian import Gaussian
from spamtree_engine.model.observed import Locations
from spamtree_engine.model.spec import Spec
from spamtree_engine.model.transforms import IDENTITY, TRANSFORMS, Transform


class Quantity(NamedTuple):
    """A quantity that can be predicted is transform⁻¹(centre + scale · (xβ + zw)).

    column: None for the outcome itself; for a varying coefficient, its column of the outcome's X.
    exposure: the column of some places that has its exposure, if it has one.
    """

    name: str
    units: str
    outcome: int
    column: int | None
    centre: float
    scale: float
    transform: Transform
    likelihood: Likelihood = Gaussian()
    exposure: str | None = None

    def exposure_at(self, places: Places) -> Floats:
        """Return the places' own exposure, or else one."""
        return places.columns.get(self.exposure or "", np.ones(len(places)))

    def rows(self, dataset: Dataset, at: Locations) -> tuple[Rows, Ints, Floats]:
        """Return it as rows of the regression, their places, and the variance that damping adds."""
        if self.column is None:
            return dataset.targets_at(self.outcome, at)
        where = np.flatnonzero(np.isfinite(at.coords).all(axis=1))
        unit = np.zeros((len(where), dataset.outcomes[self.outcome].width))
        unit[:, self.column] = 1.0
        rows = regression_rows(dataset.spec, self.outcome, at.take(where), unit)
        return rows, where, np.zeros(len(where))


def quantities(spec: Spec, ceilings: Mapping[str, float] | None = None) -> dict[str, Quantity]:
    """Return every outcome and then every varying coefficient, by name.

    ceilings: of the counts for which a fit has lowered theirs.
    """
    outcomes, slopes, processes = [], [], spec.processes
    for i, own in enumerate(spec.outcomes):
        ceiling = (ceilings or {}).get(own.name)
        transform = TRANSFORMS["log"].linear_above(ceiling) if ceiling else own.transform
        observed = transform, own.likelihood, spec.model.exposures.get(own.name)
        outcomes.append(Quantity(own.name, own.units, i, None, own.centre, own.scale, *observed))
        for k, covariate in enumerate(spec.varying, start=1 + i * spec.processes_per_outcome):
            if column := own.linear_column(covariate):
                name, units, scale = processes[k]
                slopes.append(Quantity(name, units, i, column[0], 0.0, scale, IDENTITY))
    return {quantity.name: quantity for quantity in outcomes + slopes}

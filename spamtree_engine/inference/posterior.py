"""A posterior holds draws of the parameters, in the user's units."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.diagnostics import (
    LEAST_ESS,
    MOST_RHAT,
    TAIL_SHARE,
    are_sound,
    rhat_and_ess,
)
from spamtree_engine.model.covariance.families import family_of
from spamtree_engine.model.covariance.family import Family
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.mean.smooth import SPLINE
from spamtree_engine.model.spec import Spec


@dataclass(frozen=True, eq=False)
class Posterior:
    """The draws are named, and hold no reference to the model's internal scales.

    draws: (chains, draws, parameters).
    rhat, ess_bulk, ess_tail: (parameters,), or None for draws that are not from MCMC. Runs of
        formats 1 and 2 have no `ess_tail`.
    pareto_k, ess_importance: of the importance weights, if `quick` could afford any.
    mode_found: false if the draws rest on a search for the mode that failed.
    sites: (3, rows), of the data that were fitted, if some are not Gaussian. See `propagation`.
    ceilings: of the counts whose own has been lowered, by name. See `ceilings`.
    over_time: what a fit over time keeps of its steps. See `spacetime.estimates`.
    """

    names: list[str]
    units: list[str]
    draws: Floats
    rhat: Floats | None = None
    ess_bulk: Floats | None = None
    ess_tail: Floats | None = None
    pareto_k: float | None = None
    ess_importance: float | None = None
    mode_found: bool = True
    sites: Floats | None = None
    ceilings: dict[str, float] = field(default_factory=dict)
    over_time: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def from_model(cls, dataset: Dataset, values: Floats, coefficients: Floats) -> Self:
        """Convert (chains, draws, …) arrays of the family's values and the solver's β."""
        parameters = family_of(dataset).parameters
        names, units, scales = map(list, zip(*parameters, strict=True))
        columns = [values * scales]
        by_outcome = np.split(coefficients, len(dataset.outcomes), axis=-1)
        for outcome, own in zip(dataset.outcomes, by_outcome, strict=True):
            columns.append(outcome.to_coefficients(own))
            for name, unit in outcome.coefficients:
                names.append(name)
                units.append(unit)
        return cls(names, units, np.concatenate(columns, axis=-1))

    def diagnosed(self, fixed: ArrayLike = ()) -> Self:
        """Return a copy with the diagnostics of MCMC. fixed: the parameters that need not move."""
        (rhat, bulk, tail), still = rhat_and_ess(self.draws), np.asarray(fixed, dtype=int)
        rhat[still], bulk[still], tail[still] = 1.0, *[self.draws[..., 0].size] * 2
        return type(self)(self.names, self.units, self.draws, rhat, bulk, tail)

    @property
    def converged(self) -> bool | None:
        return None if self.rhat is None else self.is_within(rhat=MOST_RHAT, ess=LEAST_ESS)

    @property
    def has_unsound_weights(self) -> bool:
        if self.pareto_k is None or self.ess_importance is None:
            return False
        return not are_sound(self.pareto_k, self.ess_importance)

    def is_within(self, *, rhat: float, ess: float) -> bool:
        """Say whether every parameter's chains have at most this R-hat, and at least this ESS."""
        if self.rhat is None or self.ess_bulk is None:
            return False
        tails = self.ess_tail is None or self.ess_tail.min() >= TAIL_SHARE * ess
        return bool(self.rhat.max() <= rhat and self.ess_bulk.min() >= ess and tails)

    def summary(self) -> dict[str, Any]:
        """Return the diagnostics, and a row for each parameter but a spline's, as plain values."""
        pooled = self.draws.reshape(-1, len(self.names))
        low, median, high = np.quantile(pooled, [0.025, 0.5, 0.975], axis=0).tolist()
        missing = [None] * len(self.names)
        columns = {
            "name": self.names,
            "mean": pooled.mean(axis=0).tolist(),
            "sd": pooled.std(axis=0, ddof=1).tolist(),
            "q025": low,
            "q975": high,
            "units": self.units,
            "rhat": missing if self.rhat is None else self.rhat.tolist(),
            "ess_bulk": missing if self.ess_bulk is None else self.ess_bulk.tolist(),
            "ess_tail": missing if self.ess_tail is None else self.ess_tail.tolist(),
            "median": median,
        }
        rows = (row for row in zip(*columns.values(), strict=True) if not row[0].startswith(SPLINE))
        return {
            "max_rhat": None if self.rhat is None else float(self.rhat.max()),
            "min_ess_bulk": None if self.ess_bulk is None else float(self.ess_bulk.min()),
            "min_ess_tail": None if self.ess_tail is None else float(self.ess_tail.min()),
            "converged": self.converged,
            "pareto_k": self.pareto_k,
            "ess_importance": self.ess_importance,
            "parameters": [dict(zip(columns, row, strict=True)) for row in rows],
        }

    def tables(self, dataset: Dataset, count: int) -> list[Table]:
        """Return the covariances of `count` evenly spaced draws, on the data set's scales."""
        family = family_of(dataset)
        values = self._values(family)
        return [family.table(row) for row in values[np.arange(count) * len(values) // count]]

    def batch(self, spec: Spec, most: int) -> Table:
        """Return the covariances of at most so many evenly spaced draws, as one batch."""
        family = spec.family(spec)
        values = self._values(family)
        return family.table(values[:: 1 + (len(values) - 1) // most])

    def central_table(self, dataset: Dataset) -> Table:
        """Return the covariance of the draw nearest the medians, which need not form one."""
        family = family_of(dataset)
        values = self._values(family)
        offsets = np.abs(values.argsort(axis=0).argsort(axis=0) - len(values) / 2)
        return family.table(values[np.argmin((offsets**2).sum(axis=1))])

    def residuals(self, dataset: Dataset) -> Floats:
        """Return y − Xβ at the posterior mean of β, on the data set's scales."""
        means = dict(zip(self.names, self.draws.mean(axis=(0, 1)), strict=True))
        residuals = dataset.y.copy()
        for i, outcome in enumerate(dataset.outcomes):
            beta = outcome.from_coefficients(np.array([means[n] for n, _ in outcome.coefficients]))
            own = dataset.variable == i
            residuals[own] -= dataset.rows.design[own, : len(beta)] @ beta
        return residuals

    def _values(self, family: Family) -> Floats:
        pooled = self.draws.reshape(-1, len(self.names))
        columns = [pooled[:, self.names.index(p.name)] / p.scale for p in family.parameters]
        return np.column_stack(columns)

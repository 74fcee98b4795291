"""A fit over time reports the covariance of a usual step, the mean coefficients, and R."""

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.spacetime.autoregression import Autoregression, Normals
from spamtree_engine.spacetime.estimates import TimeEstimates
from spamtree_engine.spacetime.problem import StepPriors

DRAWS, _BOOTSTRAP = 1024, 256
OF_TIME = "persistent_share", "carried_share", "time_range"  # in the order of `TimeCorrelation`


def posterior_of(
    dataset: Dataset, values: Floats, estimates: TimeEstimates, rng: np.random.Generator
) -> Posterior:
    """Return these draws of the covariance's parameters, with draws of all the others."""
    coefficients = [_common(dataset, estimates, i, rng) for i in range(len(dataset.outcomes))]
    found = Posterior.from_model(dataset, values[None], np.hstack(coefficients)[None])
    drawn = np.hstack([own.draws(_BOOTSTRAP, rng) for own in estimates.correlograms])
    return Posterior(
        [*found.names, *(f"{kind}[{name}]" for name in dataset.names for kind in OF_TIME)],
        [*found.units, *["", "", dataset.steps.lag_unit] * len(dataset.names)],
        np.dstack([found.draws, np.tile(drawn, (1, DRAWS // _BOOTSTRAP, 1))]),
    )


def _common(
    dataset: Dataset, estimates: TimeEstimates, outcome: int, rng: np.random.Generator
) -> Floats:
    """Draw the mean of an outcome's β over the steps.

    Steps that carry over count for fewer, and the error from what persists never averages out.
    """
    precision, shift = (own[:, outcome] for own in estimates.alone.evidence[:2])
    model = Autoregression.fit(dataset.steps.positions, precision, shift, carries=True)
    seen = estimates.anomalies[outcome].positions
    repeats = (1 + 2 * model.time_scale * len(seen) / (np.ptp(seen) or 1)).clip(max=len(seen))
    covariance = model.common.covariance * np.sqrt(np.outer(repeats, repeats))
    typical = precision.sum(axis=0) / len(seen) + np.eye(len(covariance))
    covariance += estimates.anomalies[outcome].correlation.persistent * np.linalg.inv(typical)
    root = np.linalg.cholesky((covariance + covariance.T) / 2)
    return model.common.mean + rng.standard_normal((DRAWS, len(root))) @ root.T


def scaled_residuals(dataset: Dataset, posterior: Posterior) -> Floats:
    """Return (y − Xβ) / c with each step's own β and c, and a root of its posterior covariance.

    The first row is the mean. The products of two columns add up to the reported covariance; those
    of the means alone would fall short, since each step's β takes up some of its field.
    """
    evidence = TimeEstimates.from_arrays(posterior.over_time).alone.evidence
    priors = StepPriors.of(evidence, dataset.steps.positions, carries=dataset.model.across_dates)
    (beta, covariance), design = Normals(*priors[:2]).given(*evidence[:2]), dataset.rows.design
    cell, roots = (dataset.step, dataset.variable), np.linalg.cholesky(covariance)
    mean, *errors = ((design * x[cell]).sum(axis=1) for x in (beta, *np.moveaxis(roots, -1, 0)))
    return np.array([dataset.y - mean, *errors]) / priors.scale[cell]

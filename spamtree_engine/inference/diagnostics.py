"""These diagnostics say whether Markov chains have converged."""

import numpy as np

from spamtree_engine.arrays import Floats

# A fit has converged if every parameter is within both.
MOST_RHAT = 1.05
LEAST_ESS = 100


def rhat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """Return each parameter's rank-normalised split R-hat and bulk effective sample size.

    Both are ArviZ's, after Vehtari et al. (2021). draws: (chains, draws, parameters).
    """
    from arviz_stats.base import array_stats  # slow to import, and only MCMC needs it

    by_parameter = np.moveaxis(draws, -1, 0)
    with np.errstate(all="ignore"):
        rhat, ess = array_stats.rhat(by_parameter), array_stats.ess(by_parameter)
    # A chain that never moved has no diagnostics, and must not pass for converged.
    stuck = (np.ptp(by_parameter, axis=-1) == 0).any(axis=-1) | ~np.isfinite(rhat + ess)
    return np.where(stuck, 99.0, rhat), np.where(stuck, 1.0, ess)

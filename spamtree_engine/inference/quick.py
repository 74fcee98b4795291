"""`quick`: draws from the Laplace approximation."""

import numpy as np

from spamtree_engine.inference.modes import find_modes
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.settings import Inference
from spamtree_engine.inference.target import Target
from spamtree_engine.solver.solver import Solver

_DRAWS = 1024


def quick(solver: Solver, settings: Inference, monitor: Monitor) -> Posterior:
    """Draws come in mirrored pairs half the sample apart, so any even thinning stays centred."""
    target, rng = Target.exact(solver), np.random.default_rng(settings.seed)
    laplace = find_modes(target, monitor, later=target.flops)[0]
    normal = rng.standard_normal((_DRAWS // 2, len(laplace.mode)))
    free = laplace.mode + np.vstack([normal, -normal]) @ laplace.scale.T
    marginal = target.evaluate(laplace.mode)[1]
    assert marginal is not None
    coefficients = np.array([marginal.draw_coefficients(rng) for _ in free])
    values = target.family.values(free)
    return Posterior.from_model(solver.tree.dataset, values[None], coefficients[None])

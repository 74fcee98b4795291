"""`infer` is the one entry to every method."""

import numpy as np

from spamtree_engine.inference import whittle
from spamtree_engine.inference.log_posterior import LogPosterior
from spamtree_engine.inference.mcmc.collapsed import collapsed
from spamtree_engine.inference.mcmc.gibbs import gibbs
from spamtree_engine.inference.modes import find_modes
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.settings import Inference
from spamtree_engine.inference.surrogate import Accelerator
from spamtree_engine.parallel import HERE, Site
from spamtree_engine.solver.threads import serial_blas
from spamtree_engine.tree.tree import Tree

_QUICK_DRAWS = 1024


def infer(
    tree: Tree, settings: Inference, monitor: Monitor | None = None, site: Site = HERE
) -> Posterior:
    """Fit the model of the tree's data set."""
    with serial_blas():
        density = LogPosterior.of(site.solver(tree, settings.threads), monitor)
        accelerator = whittle.accelerator(tree.dataset, density.family)
        return _METHODS[settings.method](density, accelerator, settings)


def quick(density: LogPosterior, accelerator: Accelerator | None, settings: Inference) -> Posterior:
    """Draw the parameters from the Laplace approximation, and the coefficients at the mode."""
    rng = np.random.default_rng(settings.seed)
    laplace, _, surrogate = next(find_modes(density, accelerator, density.flops, for_maps=True))
    free = laplace.draw(_QUICK_DRAWS, (surrogate or density).log_density, rng)
    marginal = density.evaluate(laplace.mode)[1]
    assert marginal is not None
    coefficients = np.array([marginal.draw_coefficients(rng) for _ in free])
    values = density.family.values(free)
    return Posterior.from_model(density.solver.dataset, values[None], coefficients[None])


_METHODS = {"quick": quick, "collapsed": collapsed, "gibbs": gibbs}

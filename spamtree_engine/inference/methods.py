"""`infer` is the one entry to every method."""

from dataclasses import replace

import numpy as np

from spamtree_engine.inference import plan, whittle
from spamtree_engine.inference.ceilings import lowered_ceilings
from spamtree_engine.inference.log_posterior import LogPosterior
from spamtree_engine.inference.mcmc.collapsed import collapsed
from spamtree_engine.inference.mcmc.gibbs import gibbs
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.propagation import cavities
from spamtree_engine.inference.quick import quick
from spamtree_engine.inference.settings import Inference
from spamtree_engine.inference.subsample import sparse_apart
from spamtree_engine.inference.terms import PropagatedTerm
from spamtree_engine.parallel import HERE, Site
from spamtree_engine.solver.threads import serial_blas
from spamtree_engine.tree.tree import Tree

_METHODS = {"quick": quick, "collapsed": collapsed, "gibbs": gibbs}


def infer(
    tree: Tree, settings: Inference, monitor: Monitor | None = None, site: Site = HERE
) -> Posterior:
    """Fit the model of the tree's data set."""
    plan.check_method(tree.dataset, settings)
    with serial_blas():
        density = whole = LogPosterior.of(site.solver(tree, settings.threads), monitor)
        if plan.can_split(tree.dataset, tree.design, settings):
            density = sparse_apart(whole)
        posterior = _METHODS[settings.method](density, whittle.accelerator(density), settings)
        if not isinstance(term := whole.terms[0], PropagatedTerm):
            return posterior
        table = posterior.central_table(tree.dataset)
        sites = term.sites(table, whole.monitor)
        solver = term.solver.with_sites(sites)
        ceilings = lowered_ceilings(
            solver.dataset, lambda: cavities(solver.leave_one_out(table), sites)
        )
        return replace(posterior, sites=np.array(sites), ceilings=ceilings)

"""Subsamples give cheap approximations of a large data set's posterior, to start the search on.

Thinning keeps the broad patterns and loses the fine ones; a few dense patches do the reverse. With
C a thin sample and P the patches, the composite likelihood

    log p(y) = log p(C) + log p(rest | C) ≈ log p(C) + (|rest| / |P|) · log p(P | C),

has about the same mode and curvature as the whole.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from spamtree_engine.arrays import Ints
from spamtree_engine.inference import plan
from spamtree_engine.inference.log_posterior import LogPosterior
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree

_PATCHES = 32
_PATCH_SHARE, _MOST_IN_PATCHES = 0.1, 100_000  # of all the observations
_NEIGHBOURS = 6  # of each other variable, kept around every observation of a sparse one


def subsamples(exact: LogPosterior) -> list[LogPosterior]:
    """Return the posterior of the thin sample and then the composite one, as far as they pay."""
    solver = exact.solver
    tree, dataset = solver.tree, solver.dataset
    rng = np.random.default_rng(0)
    if not plan.is_large(dataset, tree.design):
        return []

    thin = _thin(dataset, rng)
    few = plan.thin_design(dataset)
    thinned = Solver(build_tree(dataset.take(thin), few), threads=solver.threads)
    stages = [replace(exact, terms=[(1.0, thinned)])]
    if len(dataset.y) > plan.VERY_LARGE:
        both = np.union1d(thin, _patches(solver, rng))
        # One tree serves both terms, or the weight would magnify the difference between two trees.
        alike = TreeDesign(knots=tree.design.knots, memory=tree.design.memory)
        tree = build_tree(dataset.take(both), alike)
        coarse = solver.sibling(tree, only=np.searchsorted(both, thin))
        weight = (len(dataset.y) - len(thin)) / (len(both) - len(thin))
        terms = [(weight, solver.sibling(tree)), (1 - weight, coarse)]
        stages.append(replace(exact, terms=terms))
    return stages


def _thin(dataset: Dataset, rng: np.random.Generator) -> Ints:
    """Choose a random sample of each variable.

    A sparse one is kept whole, with its nearest neighbours among the others, so that its few
    observations in the patches are not blown up by their weight.
    """
    members = [np.flatnonzero(dataset.variable == i) for i in range(len(dataset.outcomes))]
    kept = [rng.choice(own, min(plan.THIN, len(own)), replace=False) for own in members]
    if sparse := [own for own in members if len(own) <= plan.THIN]:
        around = dataset.coords[np.concatenate(sparse)]
        count = int(np.clip(2 * plan.THIN // len(around), 1, _NEIGHBOURS))
        for own in members:
            if len(own) > plan.THIN:
                index = KDTree(dataset.coords[own], balanced_tree=False, compact_nodes=False)
                kept.append(own[index.query(around, k=count)[1].ravel()])
    return np.unique(np.concatenate(kept))


def _patches(solver: Solver, rng: np.random.Generator) -> Ints:
    """Choose runs of consecutive leaves, which lie close together, evenly through the tree."""
    tree, leaves = solver.tree, len(solver.tree.leaf_parent)
    wanted = min(_PATCH_SHARE, _MOST_IN_PATCHES / len(tree.leaf_of)) * leaves / _PATCHES
    run = 2 ** max(round(np.log2(wanted)), 0)  # whole subtrees, if the tree is binary
    chosen = (np.arange(_PATCHES) + rng.uniform(size=_PATCHES)) / _PATCHES * leaves // run
    return np.flatnonzero(np.isin(tree.leaf_of // run, chosen))

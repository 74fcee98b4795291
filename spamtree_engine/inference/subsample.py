"""Subsamples stand in for a large data set: around its sparse variables, and to start the search.

Sparse variables S are knots of the dense ones D, whose many observations would then choose S's
parameters for how well those knots serve them. So with N a sample of D, chiefly near S,

    log p(y) ≈ log p(D) + log p(S | N),

after Vecchia (1988), where p(D) comes from a tree without S.

Thinning keeps the broad patterns and loses the fine ones; a few dense patches do the reverse. With
C a thin sample of D and P the patches, the composite likelihood

    log p(D) = log p(C) + log p(rest | C) ≈ log p(C) + (|rest| / |P|) · log p(P | C)

has about the same mode and curvature as the whole.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.inference import plan
from spamtree_engine.inference.log_posterior import LogPosterior
from spamtree_engine.inference.terms import term_of
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree

_IN_CLUSTER, _PATCHES = 4, 32
_PATCH_SHARE, _MOST_IN_PATCHES = 0.1, 100_000  # of all the observations
# Of each dense variable, the most neighbours of one sparse observation, and of all of them.
_NEIGHBOURS, _ALL_NEIGHBOURS = 32, 2000


def sparse_apart(whole: LogPosterior) -> LogPosterior:
    """Return the posterior with the sparse variables of large data conditioned on the rest."""
    solver, dataset = whole.solver, whole.solver.dataset
    sparse = plan.sparse(dataset, solver.tree.design)
    is_dense = ~sparse[dataset.variable]
    dense = build_tree(
        dataset.take(np.flatnonzero(is_dense)), solver.tree.design.replace(pinned={})
    )
    places = dataset.coords[~is_dense]
    count = int(np.clip(_ALL_NEIGHBOURS // len(places), 3, _NEIGHBOURS))
    around = _around(dataset, places, count, np.flatnonzero(~sparse))
    sample = np.unique(
        np.r_[np.flatnonzero(~is_dense), around, clustered(dense.dataset, plan.THIN)]
    )
    near = build_tree(dataset.take(sample), TreeDesign(knots=solver.tree.design.knots))
    given = solver.sibling(near, only=np.flatnonzero(is_dense[sample]))
    terms = term_of(solver.sibling(dense)), term_of(solver.sibling(near)), term_of(given, -1.0)
    return replace(whole, terms=terms)


def subsamples(exact: LogPosterior) -> list[LogPosterior]:
    """Return the posterior of the thin sample and then the composite one, as far as they pay."""
    solver, dataset, design = exact.solver, exact.solver.dataset, exact.solver.tree.design
    if not plan.is_large(dataset, design):
        return []
    thin, few = clustered(dataset, plan.THIN), plan.thin_design(dataset)
    thinned = Solver(build_tree(dataset.take(thin), few), threads=solver.threads)
    stages = [replace(exact, solver=thinned, terms=[term_of(thinned)])]
    if len(dataset.y) > plan.VERY_LARGE:
        both = np.union1d(thin, _patches(solver))
        # One tree serves both terms, or the weight would magnify the difference between two trees.
        alike = TreeDesign(knots=design.knots, memory=design.memory)
        tree = build_tree(dataset.take(both), alike)
        coarse = solver.sibling(tree, only=np.searchsorted(both, thin))
        weight = (len(dataset.y) - len(thin)) / (len(both) - len(thin))
        terms = [term_of(solver.sibling(tree), weight), term_of(coarse, 1 - weight)]
        stages.append(replace(exact, terms=terms))
    return stages


def clustered(dataset: Dataset, most: int) -> Ints:
    """Choose at most so many rows of each variable, in clusters that they all have in common.

    Clusters show both broad and fine patterns. A variable with no more rows is kept whole.
    """
    counts, rng = dataset.counts, np.random.default_rng(0)
    chance = 1 / counts[dataset.variable]
    centres = rng.choice(dataset.coords, most // _IN_CLUSTER, p=chance / chance.sum())
    around = _around(dataset, centres, _IN_CLUSTER, np.flatnonzero(counts > most))
    return np.union1d(around, np.flatnonzero(counts[dataset.variable] <= most))


def _around(dataset: Dataset, places: Floats, count: int, variables: Ints) -> Ints:
    """Choose so many neighbours of each place in each variable: the nearest, then ever fewer."""
    kept = [np.empty(0, dtype=np.int64)]
    for own in (np.flatnonzero(dataset.variable == i) for i in variables):
        if not np.diff(dataset.coords[own], axis=0).any(axis=1).all():
            # Repeats at a place are in the order of their values, which must not choose among them.
            own = np.random.default_rng(0).permutation(own)
        furthest = np.clip(len(own) / len(places), count, count**2)
        ranks = np.maximum(np.geomspace(1, furthest, count).astype(int), 1 + np.arange(count))
        index = KDTree(dataset.coords[own], balanced_tree=False, compact_nodes=False)
        kept.append(own[index.query(places, k=ranks)[1].ravel()])
    return np.unique(np.concatenate(kept))


def _patches(solver: Solver) -> Ints:
    """Choose runs of consecutive leaves, which lie close together, evenly through the tree."""
    tree, leaves, rng = solver.tree, len(solver.tree.leaf_parent), np.random.default_rng(0)
    wanted = min(_PATCH_SHARE, _MOST_IN_PATCHES / len(tree.leaf_of)) * leaves / _PATCHES
    run = 2 ** max(round(np.log2(wanted)), 0)  # whole subtrees, if the tree is binary
    chosen = (np.arange(_PATCHES) + rng.uniform(size=_PATCHES)) / _PATCHES * leaves // run
    return np.flatnonzero(np.isin(tree.leaf_of // run, chosen))

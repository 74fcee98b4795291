"""This module computes the correlation with one place, under a tree and under the full process.

Given the knots P that a node depends on, its sites follow the full process. So the covariance of a
site t with the chosen one s is C(t, P) α, with α = C(P, P)⁻¹ Cov(P, s). Only the branches above s
need Cov(P, s) worked out. Any other inherits its parent's α, until it forgets some of P.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.diagnostics.nodes import Lineage, SiteList, covariance
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.solver.kernels.fill import SMOOTH_JITTER
from spamtree_engine.solver.layout import latent_points
from spamtree_engine.solver.threads import serial_blas
from spamtree_engine.tree.tree import Tree


def correlations(
    tree: Tree,
    table: Table,
    origin: SiteList,
    targets: SiteList,
    on_progress: Callable[[float], None] | None = None,
) -> tuple[Floats, Floats]:
    """Return the correlations of one site with others: under the tree, and exactly.

    The sites are new ones, which hang from the leaves.
    """
    each, source = tree.dataset.rows.loadings.shape[1], len(tree.knot_index)
    coords = np.r_[tree.dataset.coords[tree.knot_index], origin[0]]
    variable = np.r_[tree.dataset.variable[tree.knot_index], origin[1]]

    def between(rows: Ints, columns: Ints) -> Floats:
        """Return the covariances of knots, among which the origin counts as one more."""
        return covariance(tree, table, *((coords[i], variable[i]) for i in (rows, columns)))

    def solve(knots: Ints, right: Floats) -> Floats:
        matrix = between(knots, knots) + SMOOTH_JITTER * np.eye(each * len(knots))
        return np.asarray(np.linalg.solve(matrix, right), dtype=float)

    @cache
    def weights(branch: int, with_origin: bool = False) -> tuple[Ints, Floats]:
        """Return P and α for the children of a branch."""
        knots = np.r_[tree.knots_below(branch), [source] * with_origin].astype(np.int64)
        if branch in path or branch == home:
            return knots, solve(knots, to_origin[latent_points(place[knots], each)])
        if branch < 0 or tree.parent[branch] < 0:
            return knots[:0], np.empty(0)
        inherited, alpha = weights(int(tree.parent[branch]))
        if np.isin(inherited, knots).all():
            return inherited, alpha
        return knots, solve(knots, between(knots, inherited) @ alpha)

    with serial_blas():
        leaf = tree.locate(*origin)[0]
        home = int(tree.leaf_parent[leaf])
        path = Lineage.of(tree, home, is_leaf=True).ancestors.tolist() if home >= 0 else []
        groups = [np.arange(*tree.knot_start[b : b + 2]) for b in path] + [np.array([source])]
        place = np.empty(source + 1, dtype=np.int64)
        place[np.concatenate(groups)] = np.arange(sum(map(len, groups)))
        joint = np.empty((0, 0))
        for own, above in zip(groups, [-1, *path], strict=True):
            given = tree.knots_below(above)
            gain = solve(given, between(given, own)).T
            earlier = gain @ joint[latent_points(place[given], each)]
            joint = np.block([[joint, earlier.T], [earlier, between(own, own)]])
        to_origin = joint[:, -each]

        leaves, treed = tree.locate(*targets), np.empty(len(targets[1]))
        beside = leaves == leaf
        if tree.design.independent_leaves:
            beside &= (targets[0] == origin[0]).all(axis=1) & (targets[1] == origin[1])
        keys, key = np.unique(2 * tree.leaf_parent[leaves] + beside, return_inverse=True)
        for number, value in enumerate(keys.tolist()):
            if on_progress:
                on_progress(number / len(keys))
            knots, alpha = weights(value // 2, bool(value % 2))
            sites = targets[0][key == number], targets[1][key == number]
            across = covariance(tree, table, sites, (coords[knots], variable[knots]))
            treed[key == number] = across[::each] @ alpha
    sd = np.sqrt(table.amplitude.sum(axis=0).diagonal()[::each])
    scale = sd[origin[1]] * sd[targets[1]]
    return treed / scale, covariance(tree, table, targets, origin)[::each, 0] / scale

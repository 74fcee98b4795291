"""The paper sees a tree as nodes that hold sites and depend on one another."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.solver.layout import latent_points
from spamtree_engine.tree.tree import Tree

SiteList = tuple[Floats, Ints]  # coordinates and variables

_LARGEST_STRIP = 192  # sites


def covariance(tree: Tree, table: Table, first: SiteList, second: SiteList) -> Floats:
    """Return the full process's covariance of the latent points of two lists of sites."""
    each = tree.dataset.rows.loadings.shape[1]
    a, b = ((at.repeat(each, axis=0), latent_points(own, each)) for at, own in (first, second))
    return table.between(*a, *b)


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes hold every observed site once: the branches level by level, then the leaves.

    sites: positions in the data set. Within a strip they are shuffled, so no variable comes first.
    start: (nodes + 1,), spans of `sites`. strip_start: the same, with large nodes cut into strips.
    above: (nodes,), the branch that each hangs from, or −1.
    level: (nodes,), with the leaves one below the lowest branches.
    """

    tree: Tree
    sites: Ints
    start: Ints
    strip_start: Ints
    above: Ints
    level: Ints

    @classmethod
    def of(cls, tree: Tree) -> Self:
        order = np.argsort(tree.level, kind="stable")
        rest = np.flatnonzero((tree.site_of == np.arange(len(tree.site_of))) & (tree.branch_of < 0))
        leaves, leaf = np.unique(tree.leaf_of[rest], return_inverse=True)
        sites = np.r_[tree.knot_index, rest]
        node = np.r_[np.argsort(order)[tree.knot_branch], len(order) + leaf]
        by_place = np.lexsort((tree.dataset.coords[sites, 0], node))
        sites, node = sites[by_place], node[by_place]
        start = np.searchsorted(node, np.arange(len(order) + len(leaves) + 1))
        opens = (np.arange(len(node)) - start[node]) % _LARGEST_STRIP == 0
        shuffled = np.argsort(opens.cumsum() + np.random.default_rng(0).uniform(size=len(node)))
        return cls(
            tree,
            sites[shuffled],
            start,
            np.r_[np.flatnonzero(opens), len(node)],
            np.r_[tree.parent[order], tree.leaf_parent[leaves]],
            np.r_[tree.level[order], np.full(len(leaves), tree.levels)],
        )

    def parents(self, node: int) -> Ints:
        """Return the places in `sites` of the knots on which a node depends directly."""
        return self._knot_place[self.tree.knots_below(int(self.above[node]))]

    def is_independent(self, node: int) -> bool:
        """Tell whether a node stands for a batch of the paper's one-site leaves."""
        return self.tree.design.independent_leaves and self.level[node] == self.tree.levels

    def at(self, places: Ints | slice) -> SiteList:
        dataset, sites = self.tree.dataset, self.sites[places]
        return dataset.coords[sites], dataset.variable[sites]

    def sparsity(self, side: int = 1) -> "Sparsity":
        """Count the non-zeros of the precision matrix of w at the sites, in this order."""
        count, each = len(self.sites), self.tree.dataset.rows.loadings.shape[1]
        side = min(side, count)
        nonzeros, pattern = 0, np.zeros((side, side), dtype=bool)
        for node in range(len(self.above)):
            own, parents = np.arange(*self.start[node : node + 2]), self.parents(node)
            rows, independent = np.unique(own * side // count), self.is_independent(node)
            nonzeros += len(own) * (2 * len(parents) + (1 if independent else len(own)))
            pattern[rows[:, None], parents * side // count] = True
            pattern[rows if independent else rows[:, None], rows] = True
        return Sparsity(each * count, each**2 * nonzeros, pattern | pattern.T)

    @cached_property
    def _knot_place(self) -> Ints:
        place = np.empty(len(self.tree.site_of), dtype=np.int64)
        place[self.sites] = np.arange(len(self.sites))
        return place[self.tree.knot_index]


class Sparsity(NamedTuple):
    """This describes the non-zeros of a precision matrix.

    points: the side of the matrix. pattern: which of its equal squares are not all zero.
    """

    points: int
    nonzeros: int
    pattern: Bools


class Lineage(NamedTuple):
    """A lineage holds the relatives of a branch, or of the leaves that hang from it.

    ancestors: the branches above it, from the root. parents: those that it depends on directly.
    knots: the entries of `knot_index` that it depends on directly.
    below: the branches whose leaves are its own or its descendants'.
    """

    branch: int
    is_leaf: bool
    ancestors: Ints
    parents: Ints
    knots: Ints
    below: range

    @classmethod
    def of(cls, tree: Tree, branch: int, *, is_leaf: bool = False) -> "Lineage":
        chain = [branch]
        while tree.parent[chain[0]] >= 0:
            chain.insert(0, int(tree.parent[chain[0]]))
        ancestors = np.array(chain if is_leaf else chain[:-1], dtype=np.int64)
        knots = tree.knots_below(branch if is_leaf else int(tree.parent[branch]))
        deeper = np.r_[tree.level[branch + 1 :] > tree.level[branch], False]
        below = range(branch, branch + 1 + (0 if is_leaf else int(deeper.argmin())))
        return cls(branch, is_leaf, ancestors, np.unique(tree.knot_branch[knots]), knots, below)

    def observations(self, tree: Tree) -> Ints:
        """Return the observations in its leaves that are not knots."""
        above = tree.leaf_parent[tree.leaf_of]
        inside = (above >= self.below.start) & (above < self.below.stop)
        return np.flatnonzero(inside & (tree.branch_of < 0))

"""A built tree says where any point hangs, and on which knots it depends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.tree.knots import SAME_SITE
from spamtree_engine.tree.memory import Retained, forgets, nearest, shares
from spamtree_engine.tree.outline import trace_cuts
from spamtree_engine.tree.partition import Cell, Cut, Planes, find_slots

_BATCH = 32  # sites


@dataclass(frozen=True, eq=False)
class Tree:
    """A tree has branches that hold knots, and leaves that hold every observation.

    A site is a place and a variable. An observation at a knot's site lies in a leaf that depends
    on that knot, which is the same model as leaving it in the branch. If the design's leaves are
    independent, a leaf here is a batch of the paper's one-site leaves.

    design: with its open choices made.
    parent, level: (branches,), in depth-first order; a root's parent is −1.
    box: (branches, 2, d), the least and greatest corner of each branch's cell, after the rotation.
    knot_start: (branches + 1,), spans of `knot_index`, which points into the data set.
    rotation: (d, d), from model coordinates to those in which the cuts are axis-parallel.
    cell_slot, cell_branch: (cells,), for each lowest cell its slot in the tree of cuts and the
        lowest branch around it (−1 if a root's cell is empty).
    """

    dataset: Dataset
    design: TreeDesign
    levels: int
    parent: Ints
    level: Ints
    box: Floats
    knot_start: Ints
    knot_index: Ints
    rotation: Floats
    whole: Cell
    cuts: list[Cut]
    cell_slot: Ints
    cell_branch: Ints

    @property
    def first_nested_level(self) -> int:
        """Return M − δ. Down to this level, a branch's children depend on that branch alone."""
        return self.levels - (self.design.depth or self.levels)

    @cached_property
    def planes(self) -> Planes:
        return Planes.of(self.cuts)

    @cached_property
    def knot_branch(self) -> Ints:
        """Return the branch of each entry of `knot_index`."""
        return np.repeat(np.arange(len(self.parent)), np.diff(self.knot_start))

    @cached_property
    def terminal(self) -> Bools:
        """Return the branches that have only leaves below them."""
        return ~np.isin(np.arange(len(self.parent)), self.parent)

    def parents_below(self, branch: int) -> list[int]:
        """Return the branches on whose knots a child of `branch` may depend, from the top."""
        chain = []
        while branch >= 0:
            chain.append(branch)
            branch = self.parent[branch] if self.level[branch] > self.first_nested_level else -1
        return chain[::-1]

    def knots_below(self, branch: int) -> Ints:
        """Return the entries of `knot_index` on which a child of `branch` (or −1) depends."""
        spans = []
        while branch >= 0 and branch not in self.restarts:
            spans.append(np.arange(*self.knot_start[branch : branch + 2]))
            branch = int(self.parent[branch])
        retained = self.restarts[branch].knots if branch >= 0 else np.arange(0)
        return np.concatenate([retained, *reversed(spans)])

    @cached_property
    def restarts(self) -> dict[int, Retained]:
        """Return the branches whose children keep fewer knots than the branch sees, and which."""
        coords = self.dataset.coords[self.knot_index] @ self.rotation
        variable, starts = self.dataset.variable[self.knot_index], self.knot_start.tolist()
        memory = 0 if self.first_nested_level else self.design.memory or 0
        restarts, path, share = {}, [np.arange(0)], shares(self.dataset.counts)
        for branch, level in enumerate(self.level.tolist()):
            own = np.arange(starts[branch], starts[branch + 1])
            seen, kept = np.concatenate([path[level], own]), None
            if 0 < level <= self.first_nested_level:
                kept = np.arange(len(path[level]), len(seen))
            elif forgets(self.levels - 1 - level, len(seen), memory):
                kept = nearest(coords[seen], variable[seen], share, self.box[branch], memory)
            if kept is not None:
                seen = seen[kept]
                restarts[branch] = Retained(seen, kept)
            path[level + 1 :] = [seen]
        return restarts

    @property
    def leaf_parent(self) -> Ints:
        """Return the branch that each leaf hangs from, or −1."""
        return self._leaves[0]

    @property
    def leaf_of(self) -> Ints:
        """Return the leaf of each observation."""
        return self._leaves[1]

    def locate(self, coords: Floats, variable: Ints) -> Ints:
        """Return the leaf of each new point: the paper's map η."""
        leaves = self._pick(coords, variable)
        if not self.leaves_are_cells:
            observed = self._find_site(slice(None), coords, variable)
            leaves[observed >= 0] = self.leaf_of[observed[observed >= 0]]
        return leaves

    def branch_at(self, coords: Floats, level: int) -> int:
        """Return the branch of a level, or else the lowest, around a place; −1 in an empty root."""
        branch = int(self.leaf_parent[self.locate(coords[None], np.zeros(1, dtype=np.int64))[0]])
        while branch >= 0 and self.level[branch] > level:
            branch = int(self.parent[branch])
        return branch

    def clearance(self, coords: Floats) -> Floats:
        """Return a smooth measure of each point's distance from the cuts: zero on a cut."""
        return find_slots(self.planes, coords @ self.rotation)[1]

    def knot_at(self, coords: Floats, variable: Ints) -> Ints:
        """Return for each point the entry of `knot_index` that has its site, or −1."""
        return self._find_site(self.knot_index, coords, variable)

    @cached_property
    def site_of(self) -> Ints:
        """Return for each observation the first one at the same site."""
        return np.maximum.accumulate(np.where(self._repeats, 0, np.arange(len(self._repeats))))

    @cached_property
    def branch_of(self) -> Ints:
        """Return for each observation the branch that has its site as a knot, or −1."""
        by_site = np.full(len(self.site_of), -1)
        by_site[self.site_of[self.knot_index]] = self.knot_branch
        return by_site[self.site_of]

    def knots(self, level: int) -> tuple[Floats, Ints]:
        """Return the coordinates and the variables of the knots of one level."""
        index = self.knot_index[self.level[self.knot_branch] == level]
        return self.dataset.coords[index], self.dataset.variable[index]

    def knot_counts(self) -> Ints:
        """Count each variable's knots by level, and last the points that are left to the leaves."""
        counts = np.zeros((self.levels + 1, len(self.dataset.outcomes)), dtype=np.int64)
        np.add.at(counts, (self.level[self.knot_branch], self.dataset.variable[self.knot_index]), 1)
        counts[-1] = self.dataset.counts - counts.sum(axis=0)
        return counts

    def cut_lines(self, level: int) -> Floats:
        """Return the borders that first appear at a level, as (m, d) lines between NaN rows."""
        cuts = [cut for cut in self.cuts if cut.level == level]
        outline = self.whole if level == 0 else None
        return trace_cuts(cuts, outline, self.dataset.domain, self.rotation)

    @property
    def leaves_are_cells(self) -> bool:
        design = self.design
        whole_cells = design.leaf_rule == "cell" and not design.independent_leaves
        return whole_cells and self.first_nested_level == 0

    @cached_property
    def _repeats(self) -> Bools:
        steps = np.linalg.norm(np.diff(self.dataset.coords, axis=0), axis=1)
        return np.r_[False, (steps <= SAME_SITE) & (np.diff(self.dataset.variable) == 0)]

    @cached_property
    def _leaves(self) -> tuple[Ints, Ints]:
        """Return each leaf's parent, and each observation's leaf.

        There is one leaf a cell; then one a branch, for knots that the cells' leaves do not depend
        on; then, if leaves are independent and so may be of any size, those cut into batches.
        """
        coords = self.dataset.coords
        parents, leaf_of = self.cell_branch, self._pick(coords, self.dataset.variable)
        if self.leaves_are_cells:
            return parents, leaf_of
        at_knot = self.branch_of >= 0
        leaf_of[at_knot] = self._cells(coords[at_knot])
        hidden = at_knot & (self.level[self.branch_of] < self.first_nested_level)
        branches, number = np.unique(self.branch_of[hidden], return_inverse=True)
        leaf_of[hidden] = len(parents) + number
        parents = np.r_[parents, branches]
        if self.design.independent_leaves:
            sites, site = np.unique(self.site_of, return_inverse=True)
            order = np.argsort(leaf_of[sites], kind="stable")
            anchor = leaf_of[sites[order]]
            opens = (np.arange(len(order)) - np.searchsorted(anchor, anchor)) % _BATCH == 0
            leaf_of = (len(parents) + opens.cumsum() - 1)[np.argsort(order)][site]
            parents = np.r_[parents, parents[anchor[opens]]]
        return parents, leaf_of

    def _cells(self, coords: Floats) -> Ints:
        cell_in = np.empty(2 * len(self.cuts) + 1, dtype=np.int64)
        cell_in[self.cell_slot] = np.arange(len(self.cell_slot))
        return cell_in[find_slots(self.planes, coords @ self.rotation)[0]]

    def _pick(self, coords: Floats, variable: Ints) -> Ints:
        """Return the cell whose leaf takes each point that is not a knot."""
        if self.design.leaf_rule == "cell":
            return self._cells(coords)
        candidates = self.knot_index[self.terminal[self.knot_branch]]
        cells = np.empty(len(coords), dtype=np.int64)
        for own in np.unique(variable):
            # A variable that was pulled wholly into the upper levels follows the others' knots.
            knots = candidates[self.dataset.variable[candidates] == own]
            if self.design.leaf_rule == "any_variable" or not len(knots):
                knots = candidates
            knot_coords = self.dataset.coords[knots]
            nearest = KDTree(knot_coords).query(coords[variable == own])[1]
            cells[variable == own] = self._cells(knot_coords)[nearest]
        return cells

    def _find_site(self, among: Ints | slice, coords: Floats, variable: Ints) -> Ints:
        """Return which of some observations is at the site of each point, or −1."""
        sites = KDTree(np.c_[self.dataset.coords[among], self.dataset.variable[among]])
        _, found = sites.query(np.column_stack([coords, variable]), distance_upper_bound=SAME_SITE)
        return np.where(found < sites.n, found, -1)

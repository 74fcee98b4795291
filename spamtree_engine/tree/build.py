"""This module grows a tree on a data set."""

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.data.domain import MOST_AXES, Domain
from spamtree_engine.data.places import LONLAT, Places
from spamtree_engine.errors import InputError
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.tree import knots
from spamtree_engine.tree.partition import Cell, Partition, Points
from spamtree_engine.tree.tree import Tree

# Turned trees also move their top cuts, which would otherwise all cross at the centre.
_SHIFTED_LEVELS = 3
_LARGEST_SHIFT = 0.3
_PULL_TO_TOP = 1e30
_PIN_REACH = 0.5  # diameters of the data
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def build_tree(dataset: Dataset, design: TreeDesign | None = None, *, turn: int = 0) -> Tree:
    """Build the tree of a design, by default the spec's. Each `turn` but 0 turns and shifts it.

    A dated data set has a tree for each step. This is the one for its busiest steps.
    """
    dataset = dataset.snapshot
    design = (design or dataset.spec.tree).resolve(dataset.names, dataset.counts.tolist())
    return grow_tree(dataset, design, turn)


def grow_tree(dataset: Dataset, design: TreeDesign, turn: int) -> Tree:
    """Do the same for a design whose open choices are made."""
    count, dimensions = dataset.coords.shape
    rng = np.random.default_rng(turn)
    rotation = _rotation(dataset.domain, turn, rng)
    coords = np.zeros((MOST_AXES, count))
    coords[:dimensions] = (dataset.coords @ rotation).T
    points = Points(coords, np.arange(count), dataset.variable.copy(), np.full(count, 2.0))
    partition = Partition(points, dimensions, design.partition == "regular")
    pull = np.array([design.pull[name] for name in dataset.names], dtype=np.float64)
    pull[np.isin(dataset.names, design.top)] = _PULL_TO_TOP
    pinned = _pinned(dataset, design)
    levels, splits, per_node = design.levels, design.splits, design.knots
    assert levels is not None
    assert per_node is not None
    on_grid = design.knot_rule == "grid"

    parents: list[int] = []
    branch_levels: list[int] = []
    boxes: list[tuple[tuple[float, ...], ...]] = []
    branch_knots: list[Ints] = []
    lowest: list[tuple[int, int]] = []

    def divide(cell: Cell, parts: int, level: int) -> list[Cell]:
        shifted = turn != 0 and level <= _SHIFTED_LEVELS
        shift = rng.uniform(-_LARGEST_SHIFT, _LARGEST_SHIFT) if shifted else 0.0
        return partition.divide(cell, parts, level, shift)

    def grow(cell: Cell, parent: int, level: int) -> None:
        free = np.count_nonzero(points.clearance[cell.start : cell.stop] > knots.SAME_SITE)
        if not free:
            lowest.append((cell.slot, parent))
            return
        branch, known_cuts = len(parents), len(partition.cuts)
        divisible = level + 1 < levels and free > per_node
        parts = divide(cell, splits, level + 1) if divisible else [cell]
        first = knots.take(points, cell, pinned) if level == 0 else pinned[:0]
        if on_grid:
            chosen = knots.from_grid(points, cell, pull, per_node, dimensions, rng)
        else:
            cuts = [(cut.axis, cut.position) for cut in partition.cuts[known_cuts:]]
            planes = np.array(cuts, dtype=np.float64).reshape(-1, 2)
            chosen = knots.along_cuts(points, cell.start, cell.stop, planes, pull, per_node)
        parents.append(parent)
        branch_levels.append(level)
        boxes.append((cell.low, cell.high))
        branch_knots.append(np.concatenate([first, chosen]))
        if len(parts) == 1:
            lowest.append((cell.slot, branch))
        else:
            for part in parts:
                grow(part, branch, level + 1)

    whole = partition.whole()
    for root in divide(whole, design.roots, 0):
        grow(root, -1, 0)
    cell_slot, cell_branch = np.array(lowest).T
    return Tree(
        dataset=dataset,
        design=design,
        levels=levels,
        parent=np.array(parents),
        level=np.array(branch_levels),
        box=np.array(boxes)[..., :dimensions],
        knot_start=np.cumsum([0, *map(len, branch_knots)]),
        knot_index=np.concatenate(branch_knots),
        rotation=rotation,
        whole=whole,
        cuts=partition.cuts,
        cell_slot=cell_slot,
        cell_branch=cell_branch,
    )


def _pinned(dataset: Dataset, design: TreeDesign) -> Ints:
    """Return the observations nearest to the places that are pinned to the root."""
    found, crs = set(), LONLAT if dataset.domain.has_crs else None
    for name, places in design.pinned.items():
        own = np.flatnonzero(dataset.variable == dataset.names.index(name))
        x, y = np.reshape(places, (-1, 2)).T.astype(float)
        for place in dataset.domain.coords(Places(x, y, crs)):
            distance = np.linalg.norm(dataset.coords[own] - place, axis=1)
            if not distance.min() < _PIN_REACH:
                raise InputError(
                    f"A place that is pinned for '{name}' is near none of its observations. Give"
                    f" {'longitude and latitude' if crs else 'x and y'}, in that order."
                )
            found.add(own[np.argmin(distance)])
    return np.array(sorted(found), dtype=np.int64)


def _rotation(domain: Domain, turn: int, rng: np.random.Generator) -> Floats:
    """Return the rotation of a turn: of east and north if the domain has them, else of all axes."""
    rotation = np.eye(domain.dimensions)
    if turn and not domain.has_compass:
        return np.linalg.qr(rng.normal(size=rotation.shape))[0]
    if angle := turn * _GOLDEN_RATIO * np.pi / 2:  # any number of turns covers the angles evenly
        rotation[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return rotation

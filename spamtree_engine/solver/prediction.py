"""A pass down some tasks of a tree predicts the targets in their leaves."""

from collections.abc import Iterable
from itertools import pairwise, product
from typing import TYPE_CHECKING

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Rows
from spamtree_engine.solver.kernels.down import walk_down
from spamtree_engine.solver.layout import Task, TreeLayout, sort_into_nodes
from spamtree_engine.solver.tasks import start_down
from spamtree_engine.solver.threads import in_parallel
from spamtree_engine.solver.workspace import Workspaces

if TYPE_CHECKING:
    from spamtree_engine.solver.share import Share

_FEWEST_TARGETS, _MOST_PIECES = 4000, 32


def predict(
    layout: "TreeLayout | Share",
    workspaces: Workspaces,
    table: Table,
    kept: Floats,
    targets: Rows,
    leaves: Ints,
    threads: int | None,
) -> tuple[Floats, Floats]:
    """Return the mean and variance of xβ + zw for each target. leaves: their nodes."""
    order, edges = sort_into_nodes(leaves, len(layout.end))
    out = np.empty((2, len(order)))

    def visit(piece: tuple[Task, int, int]) -> None:
        task, first, last = piece
        own, nodes = edges.clip(first, last) - first, task.steps[:, 1]
        steps = task.steps[own[layout.end[nodes]] > own[nodes]]
        rows, found = targets.take(order[first:last]), np.empty((2, last - first))
        with workspaces.borrow(table) as workspace:
            start_down(workspace, layout.nodes.columns, kept)
            walk_down(steps, layout.nodes, table, workspace, kept, rows, own, found)
        found[1] = np.maximum(_prior_variance(table, rows) + found[1], 0.0)
        out[:, order[first:last]] = found

    pieces = [(task, *span) for task in layout.tasks for span in _spans(task, edges)]
    for _ in in_parallel(visit, pieces, threads):
        pass
    return out[0], out[1]


def _prior_variance(table: Table, targets: Rows) -> Floats:
    outcomes, per_site = len(table.noise), targets.loadings.shape[1]
    at_zero = table.amplitude.sum(axis=0).reshape(outcomes, per_site, outcomes, per_site)
    blocks = np.einsum("isit->ist", at_zero)[targets.variable]
    for outcome in np.unique(targets.variable[targets.is_area]):
        own = targets.is_area & (targets.variable == outcome)
        for s, t in product(range(per_site), repeat=2):
            pair = outcome * per_site + s, outcome * per_site + t
            blocks[own, s, t] = table.within(targets.quadrature[own], *pair)
    return np.einsum("ns,nst,nt->n", targets.loadings, blocks, targets.loadings)


def _spans(task: Task, edges: Ints) -> Iterable[tuple[int, int]]:
    """Cut a task's targets into pieces, so that even a tree of one leaf keeps every thread busy."""
    first, last = edges[task.own_nodes.min()], edges[task.own_nodes.max() + 1]
    size = max(_FEWEST_TARGETS, edges[-1] // _MOST_PIECES)
    return pairwise([*range(first, last, size), last])

"""A share is some tasks of a tree, cut out with their data for a worker or a prediction."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.likelihood import Sites
from spamtree_engine.solver.layout import ENTER, LEAF, NodeArrays, Task, TreeLayout
from spamtree_engine.solver.tasks import Descent, Message, Result, send_up
from spamtree_engine.solver.threads import serial_blas
from spamtree_engine.solver.workspace import Workspaces


@dataclass(frozen=True, eq=False)
class Share:
    """A share has the fields of a `TreeLayout`, with the nodes numbered afresh.

    What it keeps begins with what the top of the tree keeps for β and for the paths to its tasks.

    numbers: that its nodes have in the layout.
    """

    nodes: NodeArrays
    numbers: Ints
    end: Ints
    tasks: list[Task]
    kept_size: int
    deepest: int
    widest: int
    tallest: int

    @classmethod
    def of(
        cls, layout: TreeLayout, tasks: list[Task], order: Ints | None = None
    ) -> tuple[Self, Ints, Ints]:
        """Return the share, where the layout keeps what its `descend` needs, and its rows there.

        order: of the layout's rows, if they are not leaf by leaf already.
        """
        whole, steps = layout.nodes, np.vstack([task.steps for task in tasks])
        # A node's first step tells its kind.
        chosen, first = np.unique(steps[:, 1], return_index=True)
        kind, start = steps[first, 0], whole.start[chosen]
        size, is_leaf = whole.stop[chosen] - start, kind == LEAF
        rows, knots = (_spans(start[own], size[own]) for own in (is_leaf, ~is_leaf))
        rows = rows if order is None else order[rows].astype(np.int64)
        start = np.where(is_leaf, _offsets(size * is_leaf), _offsets(size * ~is_leaf))

        keeps = (kind == ENTER) * size * (whole.columns + whole.above[chosen] + size)
        on_top = np.isin(chosen, np.concatenate([task.steps[: task.path, 1] for task in tasks]))
        inherited = inherited_by(whole, tasks)
        kept = np.where(
            on_top,
            whole.columns**2 + _offsets(keeps * on_top),
            len(inherited) + _offsets(keeps * ~on_top),
        )
        nodes = whole._replace(
            frame=whole.frame[chosen],
            above=whole.above[chosen],
            start=start,
            stop=start + size,
            observed=start + size,
            kept=kept,
            rows=whole.rows.take(rows),
            sites=whole.sites.take(rows),
            knot_coords=whole.knot_coords[knots],
            knot_process=whole.knot_process[knots].astype(np.int64),
            knot_origin=whole.knot_origin[knots].astype(np.int64),
        )
        renumbered = [
            task._replace(
                steps=np.c_[task.steps[:, 0], chosen.searchsorted(task.steps[:, 1])],
                lead=task.lead[:0],
            )
            for task in tasks
        ]
        sizes = whole.columns**2 + int(keeps.sum()), layout.deepest, layout.widest, layout.tallest
        end = chosen.searchsorted(layout.end[chosen])
        return cls(nodes, chosen, end, renumbered, *sizes), inherited, rows

    def with_sites(self, sites: Sites) -> Self:
        """Return the same share with other sites. The two have their workspaces in common."""
        other = replace(self, nodes=self.nodes._replace(sites=sites))
        vars(other)["_workspaces"] = self._workspaces
        return other

    def integrate(self, table: Table) -> list[Message]:
        return self._up(table, np.empty(0))

    def condition(self, table: Table) -> tuple[list[Message], Floats]:
        """Return each task's message, and what the way back down needs."""
        kept = np.empty(self.kept_size)
        return self._up(table, kept), kept

    def descend(
        self, work: Descent[Result], table: Table, kept: Floats, inherited: Floats
    ) -> list[Result]:
        """Return each task's result of a pass down the tree."""
        kept[: len(inherited)] = inherited
        with serial_blas(), self._workspaces.borrow(table) as workspace:
            return [work(task, self.nodes, table, workspace, kept) for task in self.tasks]

    def _up(self, table: Table, kept: Floats) -> list[Message]:
        with serial_blas(), self._workspaces.borrow(table) as workspace:
            return [send_up(task, self.nodes, table, workspace, kept) for task in self.tasks]

    @cached_property
    def _workspaces(self) -> Workspaces:
        return Workspaces(self)


def inherited_by(nodes: NodeArrays, tasks: list[Task]) -> Ints:
    """Return where the top of a tree keeps what it has for β and for the paths to some tasks."""
    paths = np.vstack([task.steps[: task.path] for task in tasks])
    branches = np.unique(paths[paths[:, 0] == ENTER, 1])
    size = (nodes.stop - nodes.start)[branches]
    keeps = size * (nodes.columns + nodes.above[branches] + size)
    return np.r_[: nodes.columns**2, _spans(nodes.kept[branches], keeps)]


def _offsets(sizes: Ints) -> Ints:
    return sizes.cumsum() - sizes


def _spans(starts: Ints, sizes: Ints) -> Ints:
    """Return the ranges with these starts and sizes, end to end."""
    return np.repeat(starts - _offsets(sizes), sizes) + np.arange(sizes.sum())

"""The likelihood, its gradient and the posterior of one tree, parallel over subtrees."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Rows
from spamtree_engine.solver.kernels.down import walk_down
from spamtree_engine.solver.kernels.draw import walk_draw
from spamtree_engine.solver.kernels.up import absorb, walk_up
from spamtree_engine.solver.layout import Layout, Skeleton, Task, sort_into_nodes
from spamtree_engine.solver.tasks import (
    Message,
    data_moments,
    differentiate,
    receive,
    send_up,
    start_down,
    total,
)
from spamtree_engine.solver.threads import in_parallel, serial_blas
from spamtree_engine.solver.workspace import Workspaces
from spamtree_engine.tree.tree import Tree

_FEWEST_TARGETS, _MOST_PIECES = 4000, 32


class Solver:
    """Exact algebra for y = Xβ + Zw + ε, with w on a tree and both w and β integrated out.

    Its methods may be called from several threads at once.

    only: the observations to use, if not all. The knots stay as they are.
    unknown: rows of the data set that are not observations but are to be drawn. Their y is zero.
    """

    def __init__(
        self,
        tree: Tree,
        *,
        threads: int | None = None,
        only: Ints | None = None,
        unknown: Bools | None = None,
    ) -> None:
        self.tree, self.dataset = tree, tree.dataset
        skeleton = Skeleton.of(tree)
        if only is not None:
            self.dataset = tree.dataset.take(only)
            skeleton = skeleton._replace(leaf_of=tree.leaf_of[only])
        self.layout = Layout.of(skeleton, self.dataset, unknown)
        self.unknown = unknown
        self.threads = threads
        self.workspaces = Workspaces(self.layout)

    def sibling(self, tree: Tree, only: Ints | None = None) -> "Solver":
        """A solver for another tree, which works where this one does."""
        return Solver(tree, threads=self.threads, only=only)

    def integrate(self, table: Table) -> "Marginal":
        """The likelihood and the posterior of β, in one pass that stores next to nothing."""
        kept = np.empty(self.layout.nodes.columns**2)
        return Marginal(self, table, self._up(table, kept), kept)

    def condition(self, table: Table) -> "Conditional":
        """The same pass, keeping what it takes to go back down the tree."""
        kept = np.empty(self.layout.kept_size)
        return Conditional(self, table, self._up(table, kept), kept)

    def differentiate(self, table: Table) -> tuple[float, Table | None]:
        """The log-likelihood and, unless that is −inf, its gradient."""
        conditional = self.condition(table)
        height = conditional.log_likelihood
        return height, None if height == -np.inf else conditional.gradient()

    def join(self, table: Table, messages: Iterable[Message], kept: Floats) -> float:
        """Walk the top of the tree, with a message from each task. Returns the log-likelihood."""
        layout, k = self.layout, self.layout.nodes.columns
        with serial_blas(), self.workspaces.borrow(table) as top, np.errstate(all="ignore"):

            def walk(steps: Ints) -> float:
                return walk_up(steps, layout.nodes, table, top, kept)

            root, log_determinant = top.frames.message[0], 0.0
            root[:k, :k] = 0.0
            for task, message in zip(layout.tasks, messages, strict=True):
                log_determinant += message.log_determinant + walk(task.lead)
                receive(task, message, top)
            log_determinant += walk(layout.tail) + absorb(root, 1, k - 1, kept)
            deviance = layout.observations * np.log(2 * np.pi) + log_determinant + root[0, 0]
        return float(-deviance / 2) if np.isfinite(deviance) else -np.inf

    def _up(self, table: Table, kept: Floats) -> float:
        def subtrees(task: Task) -> Message:
            with self.workspaces.borrow(table) as workspace:
                return send_up(task, self.layout.nodes, table, workspace, kept)

        return self.join(table, in_parallel(subtrees, self.layout.tasks, self.threads), kept)


@dataclass(frozen=True, eq=False)
class Marginal:
    """What follows from one table and the data, with w integrated out.

    log_likelihood: log p(y); −inf where the table is numerically singular, and then the rest is
        meaningless.
    """

    solver: Solver
    table: Table
    log_likelihood: float
    kept: Floats

    def coefficients(self) -> tuple[Floats, Floats]:
        """The mean and covariance of β, outcome by outcome: (q·p,) and (q·p, q·p)."""
        moments = data_moments(self.solver.layout.nodes.columns, self.kept)
        mean = -moments[1:, 0]
        return mean, moments[1:, 1:] - np.outer(mean, mean)

    def draw_coefficients(self, rng: np.random.Generator) -> Floats:
        """One exact draw of β."""
        k = self.solver.layout.nodes.columns
        kept = self.kept[: (k - 1) * k].reshape(k - 1, k)
        shifted = kept[:, 0] + rng.standard_normal(k - 1)
        return solve_triangular(kept[:, 1:], shifted, lower=True, trans="T", check_finite=False)


class Conditional(Marginal):
    """The distribution of w and β given the data."""

    def gradient(self) -> Table:
        """Of the log-likelihood, with the two halves of the table counted as separate entries."""
        solver = self.solver

        def share(task: Task) -> Table:
            with solver.workspaces.borrow(self.table) as workspace:
                return differentiate(task, solver.layout.nodes, self.table, workspace, self.kept)

        return total(in_parallel(share, solver.layout.tasks, solver.threads))

    def predict(self, targets: Rows) -> tuple[Floats, Floats]:
        """The mean and variance of xβ + zw for each row, without noise."""
        solver, layout = self.solver, self.solver.layout
        leaves = solver.tree.locate(targets.coords, targets.variable)
        order, edges = sort_into_nodes(layout.node_of_leaf[leaves], len(layout.end))
        ordered, out = targets.take(order), np.empty((2, len(order)))

        def visit(piece: tuple[Task, int, int]) -> None:
            task, own = piece[0], edges.clip(*piece[1:])
            nodes = task.steps[:, 1]
            steps = task.steps[own[layout.end[nodes]] > own[nodes]]
            with solver.workspaces.borrow(self.table) as space:
                start_down(space, layout.nodes.columns, self.kept)
                walk_down(steps, layout.nodes, self.table, space, self.kept, ordered, own, out)

        pieces = [(task, *span) for task in layout.tasks for span in _spans(task, edges)]
        for _ in in_parallel(visit, pieces, solver.threads):
            pass
        mean, change = np.empty_like(out)
        mean[order], change[order] = out
        return mean, np.maximum(self._prior_variance(targets) + change, 0.0)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Joint draws of xβ + zw at the solver's unknown rows, in order: (rows, count)."""
        solver, layout = self.solver, self.solver.layout
        assert solver.unknown is not None
        nodes, k = layout.nodes._replace(stop=layout.whole_stop), layout.nodes.columns
        top = np.array([np.r_[1.0, -self.draw_coefficients(rng)] for _ in range(count)]).T
        at_knots = rng.standard_normal((len(nodes.knot_process), count))
        out, where = np.zeros((len(nodes.y), count)), np.argsort(layout.order)[solver.unknown]
        out[where] = rng.standard_normal((len(where), count))

        def visit(task: Task) -> None:
            paths = np.zeros((nodes.frame.max() + 1, k + layout.deepest, count))
            paths[0, :k] = top
            with solver.workspaces.borrow(self.table) as workspace:
                walk_draw(task.steps, nodes, self.table, workspace, self.kept, paths, at_knots, out)

        for _ in in_parallel(visit, layout.tasks, solver.threads):
            pass
        return out[where]

    def _prior_variance(self, targets: Rows) -> Floats:
        outcomes, per_site = len(self.table.noise), targets.loadings.shape[1]
        at_zero = self.table.amplitude.sum(axis=0).reshape(outcomes, per_site, outcomes, per_site)
        blocks = np.einsum("isit->ist", at_zero)[targets.variable]
        return np.einsum("ns,nst,nt->n", targets.loadings, blocks, targets.loadings)


def _spans(task: Task, edges: Ints) -> Iterable[tuple[int, int]]:
    """A task's targets in pieces, so that even a tree of one leaf keeps every thread busy."""
    first, last = edges[task.own_nodes.min()], edges[task.own_nodes.max() + 1]
    size = max(_FEWEST_TARGETS, edges[-1] // _MOST_PIECES)
    return pairwise([*range(first, last, size), last])

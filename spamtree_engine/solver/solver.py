"""The solver gives the likelihood, its gradient and the posterior on a tree, in parallel."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular

from spamtree_engine.arrays import Bools, Floats, Ints
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Rows
from spamtree_engine.model.likelihood import Sites
from spamtree_engine.solver.kernels.draw import walk_draw
from spamtree_engine.solver.kernels.up import absorb, walk_up
from spamtree_engine.solver.layout import Skeleton, Task, TreeLayout
from spamtree_engine.solver.prediction import predict
from spamtree_engine.solver.tasks import (
    Descent,
    Message,
    Result,
    data_moments,
    differentiate,
    leave_one_out,
    receive,
    send_up,
    total,
)
from spamtree_engine.solver.threads import in_parallel, serial_blas
from spamtree_engine.solver.workspace import Workspaces
from spamtree_engine.tree.tree import Tree


class Solver:
    """A solver integrates w and β out of y = Xβ + Zw + ε exactly, with w on a tree.

    Each row has its own value y and variance of ε. They are the data set's `Sites`, or those given
    to `with_sites`. The methods may be called from several threads at once.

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
        self.layout = TreeLayout.of(skeleton, self.dataset, unknown)
        self.only, self.unknown = only, unknown
        self.threads = threads
        self.workspaces = Workspaces(self.layout)

    @property
    def scores(self) -> int:
        """Return the number of standard normal scores in a joint draw of the unknown rows."""
        nodes, unknown = self.layout.nodes, len(self.layout.order) - self.layout.observations
        return nodes.columns - 1 + len(nodes.knot_process) + unknown

    def with_sites(self, sites: Sites) -> Self:
        """Return a solver for the same tree and other sites, which are in the data set's order."""
        other, layout = copy.copy(self), self.layout
        ordered = Sites(*(np.asarray(array, dtype=float) for array in sites)).take(layout.order)
        other.layout = replace(layout, nodes=layout.nodes._replace(sites=ordered))
        return other

    def sibling(self, tree: Tree, only: Ints | None = None) -> "Solver":
        """Return a solver for another tree, which works where this one does."""
        return Solver(tree, threads=self.threads, only=only)

    def integrate(self, table: Table) -> "Marginal":
        """Find the likelihood and the posterior of β, in one pass that stores next to nothing."""
        kept = np.empty(self.layout.nodes.columns**2)
        return Marginal(self, table, self._up(table, kept), kept)

    def condition(self, table: Table) -> "Conditional":
        """Make the pass of `integrate`, and keep what it takes to go back down the tree."""
        kept = np.empty(self.layout.kept_size)
        return Conditional(self, table, self._up(table, kept), kept)

    def differentiate(self, table: Table) -> tuple[float, Table | None]:
        """Return the log-likelihood and, unless that is −inf, its gradient."""
        marginal, shares = self._up_and_down(differentiate, table)
        return marginal.log_likelihood, total(shares) if shares else None

    def leave_one_out(self, table: Table) -> "Sweep":
        """Predict each row from the others, in the same pass that gives the gradient."""
        marginal, parts = self._up_and_down(leave_one_out, table)
        by_row = np.full((len(self.layout.order), 2), np.nan)
        if parts:
            by_row[self.layout.order] = np.concatenate([rows for _, rows in parts])
        gradient = total(share for share, _ in parts) if parts else None
        return Sweep(by_row[:, 0] / by_row[:, 1], 1 / by_row[:, 1], marginal, gradient)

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

    def _up_and_down(self, work: Descent[Result], table: Table) -> tuple["Marginal", list[Result]]:
        """Return the marginal and, unless its table is singular, each task's result of `work`."""
        conditional = self.condition(table)
        height, top = conditional.log_likelihood, conditional.kept[: self.layout.nodes.columns**2]
        results = [] if height == -np.inf else conditional.descend(work)
        return Marginal(self, table, height, top.copy()), results

    def _up(self, table: Table, kept: Floats) -> float:
        def subtrees(task: Task) -> Message:
            with self.workspaces.borrow(table) as workspace:
                return send_up(task, self.layout.nodes, table, workspace, kept)

        return self.join(table, in_parallel(subtrees, self.layout.tasks, self.threads), kept)


@dataclass(frozen=True, eq=False)
class Marginal:
    """A marginal holds the likelihood and the posterior of β for one table, with w integrated out.

    log_likelihood: log p(y); −inf where the table is numerically singular, and then the rest is
        meaningless.
    """

    solver: Solver
    table: Table
    log_likelihood: float
    kept: Floats

    def coefficients(self) -> tuple[Floats, Floats]:
        """Return the mean and covariance of β, outcome by outcome: (q·p,) and (q·p, q·p)."""
        moments = data_moments(self.solver.layout.nodes.columns, self.kept)
        mean = -moments[1:, 0]
        return mean, moments[1:, 1:] - np.outer(mean, mean)

    def draw_coefficients(self, rng: np.random.Generator) -> Floats:
        """Draw β from its exact posterior."""
        scores = rng.standard_normal((self.solver.layout.nodes.columns - 1, 1))
        return self.coefficients_at(scores)[:, 0]

    def coefficients_at(self, scores: Floats) -> Floats:
        """Return the β that standard normal scores stand for, a draw in each column."""
        k = self.solver.layout.nodes.columns
        kept = self.kept[: (k - 1) * k].reshape(k - 1, k)
        shifted = kept[:, :1] + scores
        return solve_triangular(kept[:, 1:], shifted, lower=True, trans="T", check_finite=False)


class Sweep(NamedTuple):
    """This is all that one pass up the tree and one down can tell.

    residual, variance: each row's value less its prediction from the other rows, and the variance
        of that. With Q = Cov(y)⁻¹ they are (Q y)_i / Q_ii and 1 / Q_ii, by the inverse of a
        partitioned matrix. They are NaN, and there is no gradient, if the table is singular.
    """

    residual: Floats
    variance: Floats
    marginal: Marginal
    gradient: Table | None


class Conditional(Marginal):
    """A conditional is the distribution of w and β given the data."""

    def gradient(self) -> Table:
        """Return the log-likelihood's gradient. Entries (i, j) and (j, i) count as separate."""
        return total(self.descend(differentiate))

    def descend(self, work: Descent[Result]) -> list[Result]:
        """Return each task's result of a pass down the tree."""
        solver = self.solver

        def share(task: Task) -> Result:
            with solver.workspaces.borrow(self.table) as workspace:
                return work(task, solver.layout.nodes, self.table, workspace, self.kept)

        return list(in_parallel(share, solver.layout.tasks, solver.threads))

    def predict(self, targets: Rows) -> tuple[Floats, Floats]:
        """Return the mean and variance of xβ + zw for each row, without noise."""
        solver, layout = self.solver, self.solver.layout
        leaves = layout.node_of_leaf[solver.tree.locate(targets.coords, targets.variable)]
        given = solver.workspaces, self.table, self.kept
        return predict(layout, *given, targets, leaves, solver.threads)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw xβ + zw jointly at the solver's unknown rows, in order: (rows, count)."""
        return self.at(rng.standard_normal((self.solver.scores, count)))

    def at(self, scores: Floats) -> Floats:
        """Return the draws that standard normal scores stand for. The map is affine.

        scores: (solver.scores, draws): for β, then for the knots, then for the unknown rows.
        """
        solver, layout, count = self.solver, self.solver.layout, scores.shape[1]
        nodes, k = layout.nodes._replace(stop=layout.whole_stop), layout.nodes.columns
        of_beta, at_knots, at_rows = np.split(scores, np.cumsum([k - 1, len(nodes.knot_process)]))
        top = np.vstack([np.ones(count), -self.coefficients_at(of_beta)])
        out, where = np.zeros((len(layout.order), count)), np.argsort(layout.order)[solver.unknown]
        out[where], at_knots = at_rows, np.ascontiguousarray(at_knots)

        def visit(task: Task) -> None:
            paths = np.zeros((nodes.frame.max() + 1, k + layout.deepest, count))
            paths[0, :k] = top
            with solver.workspaces.borrow(self.table) as workspace:
                walk_draw(task.steps, nodes, self.table, workspace, self.kept, paths, at_knots, out)

        for _ in in_parallel(visit, layout.tasks, solver.threads):
            pass
        return out[where]

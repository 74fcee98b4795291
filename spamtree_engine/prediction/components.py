"""The components of the predictive mixture: a draw of the parameters and a turn of the tree."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Bools
from spamtree_engine.errors import InputError
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.prediction.roughness import Local
from spamtree_engine.solver.solver import Conditional, Solver
from spamtree_engine.tree.build import build_tree
from spamtree_engine.tree.design import TreeDesign

TURNS = 8


def component_count(dataset: Dataset) -> int:
    """Two for each tree, where a variable's few observations leave its parameters uncertain."""
    return 2 * TURNS if dataset.counts.min() <= 1000 else TURNS


class Question(NamedTuple):
    """noisy: which rows are new observations, and not the smooth field."""

    turn: int
    rows: Rows
    noisy: Bools
    local: Local


@dataclass(frozen=True, eq=False)
class Components:
    """All that a machine needs to answer for any turn."""

    dataset: Dataset
    design: TreeDesign
    posterior: Posterior
    threads: int | None

    def answer(self, question: Question, on_progress: Callable[[float], None]) -> np.ndarray:
        """The means, variances and weights, (3, rows, components of the turn).

        Draws that share a tree, and so a weight, are half the sample apart. Those of `quick` are
        then mirror images, whose errors cancel.
        """
        turn, rows, noisy, local = question
        tables = self.posterior.tables(self.dataset, component_count(self.dataset))[turn::TURNS]
        tree = build_tree(self.dataset, self.design, turn=turn if self.design.blend else 0)
        solver = Solver(tree, threads=self.threads)
        moments = np.empty((3, len(noisy), len(tables)), dtype=np.float32)
        moments[2] = tree.clearance(rows.coords)[:, None]
        for i, table in enumerate(tables):
            conditional = self._condition(solver, table)
            moments[0, :, i], variance = conditional.predict(rows)
            noise = conditional.table.noise[rows.variable]
            moments[1, :, i] = (variance + noisy * noise) * local.factor(variance + noise)
            on_progress((i + 1) / len(tables))
        return moments

    def _condition(self, solver: Solver, table: Table) -> Conditional:
        conditional = solver.condition(table)
        if conditional.log_likelihood == -np.inf:  # a far draw, singular on this tree
            conditional = solver.condition(self.posterior.central_table(self.dataset))
        if conditional.log_likelihood == -np.inf:
            raise InputError(
                "The fitted covariance is numerically singular, so nothing can be predicted."
                " Check for variables that are copies of each other, and fit again."
            )
        return conditional

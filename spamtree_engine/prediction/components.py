"""Each component of the predictive mixture is a draw of the parameters on a turned tree."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.errors import InputError
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.prediction.roughness import LocalVariance
from spamtree_engine.progress import OnFraction
from spamtree_engine.solver.replicates import Replicates
from spamtree_engine.solver.solver import Conditional, Solver
from spamtree_engine.solver.top import TreeTop
from spamtree_engine.tree.build import build_tree
from spamtree_engine.tree.tree import Tree


class Query(NamedTuple):
    """A query asks the components of one turn to predict some rows."""

    turn: int
    rows: Rows
    local: LocalVariance


@dataclass(frozen=True, eq=False)
class Components:
    """This is all that a machine needs to evaluate any component. They are numbered by turn.

    tops: of the turns that have been evaluated before.
    """

    dataset: Dataset
    posterior: Posterior
    threads: int | None
    tops: dict[int, TreeTop] = field(default_factory=dict)

    def tables(self, turn: int) -> list[Table]:
        """Return the draws of the parameters that go with a turn.

        They are half the sample apart, which makes Gaussian draws antithetic.
        """
        spec = self.dataset.spec
        return self.posterior.tables(self.dataset, spec.parameter_draws)[turn :: spec.turns]

    @staticmethod
    def tree(dataset: Dataset, design: TreeDesign, turn: int) -> Tree:
        """Build the tree of a turn. Unless the design blends them, all turns have the same."""
        return build_tree(dataset, design, turn=turn if design.blend else 0)

    def evaluate(self, query: Query, on_progress: OnFraction) -> np.ndarray:
        """Return the means, variances, noise variances and weights: (4, rows, tables)."""
        (turn, rows, local), tables = query, self.tables(query.turn)
        moments = np.empty((4, len(rows.variable), len(tables)), dtype=np.float32)
        found: Iterable[tuple[Table, tuple[Floats, Floats, Floats]]]
        if top := self.tops.get(turn):
            found = zip(tables, top.predict(self.dataset, tables, rows, self.threads), strict=True)
        else:
            found = self._on_the_whole_tree(turn, tables, rows)
        for i, (table, (mean, variance, weight)) in enumerate(found):
            noise = table.noise[rows.variable] * rows.nugget_weight
            factor = local.factor(variance + noise)
            moments[:, :, i] = mean, variance * factor, noise * factor, weight
            on_progress((i + 1) / len(tables))
        return moments

    def _on_the_whole_tree(
        self, turn: int, tables: list[Table], rows: Rows
    ) -> Iterator[tuple[Table, tuple[Floats, Floats, Floats]]]:
        """Yield each table that is used, with its results. Keep the tree's top if that will do."""
        tree = self.tree(self.dataset, self.dataset.spec.tree, turn)
        solver, weight = Solver(tree, threads=self.threads), tree.clearance(rows.coords)
        replicates = Replicates.of(solver)
        top = TreeTop.of(solver) if tree.leaves_are_cells and not replicates else None
        for table in tables:
            conditional = self.condition(replicates.means if replicates else solver, table)
            top = top.with_pass(conditional.kept) if top and conditional.table is table else None
            yield conditional.table, (*conditional.predict(rows), weight)
        if top:
            self.tops[turn] = top

    def condition(self, solver: Solver, table: Table) -> Conditional:
        """Condition on the data. A far draw that is singular here yields to the central one."""
        conditional = solver.condition(table)
        if conditional.log_likelihood == -np.inf:
            conditional = solver.condition(self.posterior.central_table(self.dataset))
        if conditional.log_likelihood > -np.inf:
            return conditional
        if solver.unknown is not None:
            raise InputError(
                "The fitted covariance is numerically singular at these places, so they cannot be"
                " drawn together. Use a coarser grid, or fit with a lower smoothness."
            )
        raise InputError(
            "The fitted covariance is numerically singular, so nothing can be predicted."
            " Check for variables that are copies of each other, and fit again."
        )

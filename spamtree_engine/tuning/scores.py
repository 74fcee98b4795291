"""A tree design is scored by how close it is to the full process, and by its cost."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from spamtree_engine.diagnostics.divergence import Divergence, divergence
from spamtree_engine.diagnostics.nodes import Nodes, Sparsity
from spamtree_engine.inference.cost import Cost, estimate
from spamtree_engine.inference.guess import starting_points
from spamtree_engine.inference.settings import Inference
from spamtree_engine.model.covariance.families import family_of
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.runs.run import Run
from spamtree_engine.solver.solver import Solver
from spamtree_engine.tree.build import build_tree

OnProgress = Callable[[float], None] | None

_PATTERN_SIDE = 110
_GUESSED_FROM = 5000  # observations of each variable


class TreeScore(NamedTuple):
    """A score says what a resolved design loses of the full process, and what it costs."""

    design: TreeDesign
    divergence: Divergence
    sparsity: Sparsity
    cost: Cost

    @property
    def loss(self) -> float:
        """Return the divergence in nats for every thousand sites."""
        return 1000 * float(self.divergence.nats.sum() / self.divergence.sites.sum())


@dataclass(frozen=True, eq=False)
class TreeScorer:
    """A scorer compares tree designs on some data, under a fitted or a guessed covariance."""

    dataset: Dataset
    table: Table
    fitted: bool

    @classmethod
    def of(cls, dataset: Dataset, run: Run | None = None) -> Self:
        """Return a scorer with a run's parameters if it is of the same data, or else a guess."""
        dataset = dataset.snapshot  # a tree is for one step
        if run is not None and run.has_results and _are_alike(dataset, run.dataset.snapshot):
            posterior = run.fitted.posterior
            return cls(dataset, posterior.central_table(run.dataset), fitted=True)
        rng, family = np.random.default_rng(0), family_of(dataset)
        members = (np.flatnonzero(dataset.variable == i) for i in range(len(dataset.outcomes)))
        thin = np.sort(np.concatenate([rng.permutation(own)[:_GUESSED_FROM] for own in members]))
        guess = starting_points(dataset.take(thin), family)[0]
        return cls(dataset, family.table(family.values(guess)), fitted=False)

    def score(
        self, design: TreeDesign, inference: Inference, on_progress: OnProgress = None
    ) -> TreeScore:
        nodes = Nodes.of(build_tree(self.dataset, design))
        return TreeScore(
            nodes.tree.design,
            divergence(nodes, self.table, on_progress),
            nodes.sparsity(_PATTERN_SIDE),
            estimate(self.dataset, design, inference),
        )

    def held_out_error(self, design: TreeDesign, name: str, folds: int = 5) -> float:
        """Return one tree's cross-validated RMSE, on a variable's transformed scale."""
        dataset, number = self.dataset, self.dataset.names.index(name)
        shuffled = np.random.default_rng(0).permutation(np.flatnonzero(dataset.variable == number))
        errors = []
        for held in np.array_split(shuffled, folds):
            tree = build_tree(dataset.take(np.delete(np.arange(len(dataset.y)), held)), design)
            mean, _ = Solver(tree).condition(self.table).predict(dataset.rows.take(held))
            errors.append(mean - dataset.y[held])
        return dataset.outcomes[number].scale * float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def _are_alike(first: Dataset, second: Dataset) -> bool:
    return (
        first.names == second.names
        and (first.model.transforms, first.model.varying)
        == (second.model.transforms, second.model.varying)
        and np.array_equal(first.coords, second.coords)
    )

"""One covariance is estimated for all the steps, from the sum of their log-likelihoods.

That is a composite likelihood, since the steps are not independent. Its maximum is consistent, and
a weight gives it the right curvature (Ribatet, Cooley and Davison, 2012). A sample of the steps is
enough, and of large steps a sample of the rows.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.log_posterior import LogPosterior
from spamtree_engine.inference.monitor import Monitor
from spamtree_engine.inference.plan import MOST_STEPS, ROWS_OF_A_STEP, ROWS_OVER_TIME
from spamtree_engine.inference.subsample import clustered
from spamtree_engine.inference.terms import Term, term_of
from spamtree_engine.model.covariance.families import family_of
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.model.tree_design import TreeDesign
from spamtree_engine.solver.solver import Marginal, Solver
from spamtree_engine.solver.threads import in_parallel
from spamtree_engine.spacetime.problem import Problem, StepPriors
from spamtree_engine.tree.build import build_tree


class SumOfSteps(Term):
    """This term adds those of some steps. Its solver is only typical of them."""

    def __init__(self, typical: Solver, weight: float, terms: Sequence[Term]) -> None:
        super().__init__(typical, weight)
        self.terms = terms

    @property
    def flops(self) -> float:
        return sum(term.flops for term in self.terms)

    def integrate(self, table: Table, monitor: Monitor) -> Marginal:
        threads = self.solver.threads
        found = list(in_parallel(lambda x: x.integrate(table, monitor), self.terms, threads))
        return replace(found[0], log_likelihood=sum(own.log_likelihood for own in found))

    def differentiate(self, table: Table, monitor: Monitor) -> tuple[float, list[Floats]]:
        found = in_parallel(
            lambda term: term.differentiate(table, monitor), self.terms, self.solver.threads
        )
        heights, slopes = zip(*found, strict=True)
        return sum(heights), [np.sum(own, axis=0) for own in zip(*slopes, strict=True)]


def composite_posterior(
    dataset: Dataset, priors: StepPriors, effective: float, threads: int | None, monitor: Monitor
) -> LogPosterior:
    """Return the posterior of the covariance. effective: how many steps the data are worth."""
    terms = [
        term_of(_solver(Problem(dataset.at_step(step), priors.at(step)), threads))
        for step in _sampled_steps(dataset)
    ]
    weight = min(effective / len(terms), 1.0)
    typical = dataset.snapshot.take(clustered(dataset.snapshot, ROWS_OF_A_STEP))
    solver = Solver(build_tree(typical, TreeDesign()), threads=threads)
    return LogPosterior(family_of(dataset), solver, [SumOfSteps(solver, weight, terms)], monitor)


def _sampled_steps(dataset: Dataset) -> list[int]:
    """Choose evenly among the steps of each variable, the rarest first so that they meet."""
    assert dataset.step is not None
    chosen = np.empty(0, dtype=np.int64)
    by_variable = [
        np.unique(dataset.step[dataset.variable == i], return_counts=True)
        for i in range(len(dataset.outcomes))
    ]
    for steps, counts in sorted(by_variable, key=lambda own: len(own[0])):
        wanted = min(
            ROWS_OVER_TIME // np.minimum(counts, ROWS_OF_A_STEP).mean(), MOST_STEPS, len(steps)
        )
        if (more := int(wanted) - np.isin(chosen, steps).sum()) > 0:
            rest = np.setdiff1d(steps, chosen)
            chosen = np.union1d(chosen, rest[(2 * np.arange(more) + 1) * len(rest) // (2 * more)])
    return chosen.tolist()


def _solver(problem: Problem, threads: int | None) -> Solver:
    if problem.observed.counts.max() <= ROWS_OF_A_STEP:
        return problem.solver(threads)
    thin = problem.thinned(clustered(problem.observed, ROWS_OF_A_STEP))
    return Solver(build_tree(thin.dataset, TreeDesign()), threads=threads)

"""These are what a check after a fit is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from spamtree_engine.data.layer import Layer
from spamtree_engine.data.suspect import Suspect
from spamtree_engine.diagnostics.outliers import LeaveOneOut, leave_one_out, over_time
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.inference.propagation import with_sites
from spamtree_engine.model.dataset import Dataset
from spamtree_engine.parallel import Site
from spamtree_engine.solver.solver import Solver
from spamtree_engine.spacetime.estimates import TimeEstimates
from spamtree_engine.tree.tree import Tree


@dataclass(frozen=True, eq=False)
class FinishedFit:
    """A finished fit has its data set with the fit's sites, its draws and its outcomes' layers.

    solver: has the tree, and works where the fit did. A fit over time has none.
    """

    dataset: Dataset
    posterior: Posterior
    outcomes: Sequence[Layer]
    solver: Solver | None = None

    @classmethod
    def of(
        cls,
        fitted: Tree | Dataset,
        posterior: Posterior,
        outcomes: Sequence[Layer],
        site: Site,
        threads: int | None,
    ) -> Self:
        """Gather the fit of a tree, or of a dated data set."""
        if isinstance(fitted, Dataset):
            return cls(with_sites(fitted, posterior), posterior, outcomes)
        if (dataset := with_sites(fitted.dataset, posterior, threads)) is not fitted.dataset:
            fitted = replace(fitted, dataset=dataset)
        return cls(dataset, posterior, outcomes, site.solver(fitted, threads))

    @cached_property
    def left_out(self) -> LeaveOneOut:
        """Return each observation's prediction from the others."""
        if self.solver is None:
            kept = TimeEstimates.from_arrays(self.posterior.over_time).cavities
            return over_time(self.dataset, kept)
        return leave_one_out(self.solver, self.posterior.central_table(self.dataset))


class Finding(NamedTuple):
    """A finding is a warning that ends with what the user can do, and the observations it names.

    is_warning: false for a mere note, on what has been taken care of or leaves the maps sound.
    """

    text: str
    suspects: Sequence[Suspect] = ()
    is_warning: bool = True


def cited_distance(distance: float, unit: str) -> str:
    """Return a distance as a finding gives it: to two digits, and with its unit if it has one."""
    return f"{float(f'{distance:.2g}'):,.12g} {unit}".strip()

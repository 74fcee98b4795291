"""These are what a check after a fit is given, and what it returns."""

from collections.abc import Sequence
from typing import NamedTuple

from spamtree_engine.data.layer import Layer
from spamtree_engine.data.suspect import Suspect
from spamtree_engine.inference.posterior import Posterior
from spamtree_engine.solver.solver import Solver


class FinishedFit(NamedTuple):
    """A finished fit has its draws, its outcomes' layers, and a solver that works where it did.

    The solver has the data set and the tree.
    """

    solver: Solver
    posterior: Posterior
    outcomes: Sequence[Layer]


class Finding(NamedTuple):
    """A finding is a warning that ends with what the user can do, and the observations it names."""

    text: str
    suspects: Sequence[Suspect] = ()

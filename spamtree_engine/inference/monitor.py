"""A monitor is how a fit tells the outside what it is doing."""

from spamtree_engine.arrays import Floats
from spamtree_engine.inference.journal import Journal
from spamtree_engine.inference.posterior import Posterior


class Monitor:
    """This monitor ignores everything, and a run overrides it. A method may raise to stop a fit.

    Work is counted in floating-point operations, which are close to proportional to time.
    """

    journal = Journal()

    def plan(self, stage: str, work: float, later: float) -> None:
        """A stage begins or goes on, with this much work expected in it and after it."""

    def advance(self, work: float) -> None:
        """Some work is done. May be called from any thread."""

    def visit(self, chain: int, values: Floats, log_density: float) -> None:
        """A chain, or an optimiser's path (−1, −2, …), is at these values. From any thread."""

    def checkpoint(self, posterior: Posterior) -> None:
        """These draws are worth keeping if the fit goes no further."""

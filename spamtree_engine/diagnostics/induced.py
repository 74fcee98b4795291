"""A tree induces a process, which differs from the full Gaussian process that it stands for."""

from dataclasses import dataclass
from functools import cached_property

from scipy import sparse

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.diagnostics.divergence import divergence
from spamtree_engine.diagnostics.nodes import Nodes, covariance
from spamtree_engine.errors import InputError
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.solver.explicit import blocks
from spamtree_engine.solver.explicit.graph import Graph
from spamtree_engine.tree.tree import Tree


@dataclass(frozen=True, eq=False)
class InducedProcess:
    """The induced process is that of one tree under one covariance, on the model's scale.

    Matrices are over the latent points of the sites asked for, site by site.
    """

    tree: Tree
    table: Table

    @cached_property
    def graph(self) -> Graph:
        """Return the tree's graph over the observed sites."""
        return Graph.of(self.tree, self.tree.dataset.coords, self.tree.dataset.variable)

    def precision(self) -> sparse.csr_array:
        """Return the precision of w at the observed sites, in the graph's order."""
        rows = self.graph.matrix(blocks.precision(self.graph, self._whitener(self.graph)))
        rows.eliminate_zeros()  # at the knots that a cell has forgotten
        return sparse.csr_array(sparse.tril(rows) + sparse.tril(rows, -1).T)

    def induced(self, coords: Floats, variable: Ints) -> Floats:
        """Return the covariance under the tree: W⁻¹ W⁻ᵀ, with W⁻¹ from Algorithm 5."""
        graph = Graph.of(self.tree, coords, variable)
        rows = blocks.invert(graph, self._whitener(graph))[graph.points.ravel()]
        return (rows @ rows.T).toarray()

    def exact(self, coords: Floats, variable: Ints) -> Floats:
        """Return the covariance under the full process."""
        return covariance(self.tree, self.table, (coords, variable), (coords, variable))

    def divergence(self) -> tuple[float, int]:
        """Return KL(full ‖ tree) in nats over the observed sites, and how many sites that is."""
        found = divergence(Nodes.of(self.tree), self.table)
        return float(found.nats.sum()), int(found.sites.sum())

    def _whitener(self, graph: Graph) -> Floats:
        whitener = graph.whitener(self.table)
        if whitener is None:
            raise InputError(
                "The covariance is numerically singular on this tree. Use fewer knots."
            )
        return whitener

"""These are the paper's algorithms on block rows (see `graph`), at any depth.

A node's work reads its children's blocks and writes only its own, so the nodes of a level or of a
colour can be taken in parallel. Vectors are (points, 1) matrices.
"""

import numpy as np
from scipy import sparse

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.jit import allocating
from spamtree_engine.solver.explicit.graph import Graph, Links
from spamtree_engine.solver.kernels import blas


def log_density(graph: Graph, whitener: Floats, w: Floats) -> float:
    """Return log p(w | θ) = Σ log N(w_j | H_j w_[j], R_j), by Algorithm 1."""
    squares = graph.each(lambda nodes: _squares(graph.links, nodes, whitener, w), "any")
    return np.log(whitener[graph.diagonal]).sum() - (squares + graph.size * np.log(2 * np.pi)) / 2


def precision(graph: Graph, whitener: Floats) -> Floats:
    """Return the block rows of WᵀW. Block (i, j) sums over the common descendants of i and j."""
    blocks = np.empty_like(whitener)
    graph.each(lambda nodes: _precision(graph.links, nodes, whitener, blocks), "any")
    return blocks


def sweep(graph: Graph, blocks: Floats, shift: Floats, normal: Floats, w: Floats) -> None:
    """Draw each node of w from its full conditional, a colour at a time (Algorithms 2 and 3).

    The target has precision Λ, given as block rows, and mean Λ⁻¹·shift.
    normal: standard normal numbers, one for each point.
    """
    graph.each(lambda nodes: update_nodes(graph.links, nodes, blocks, shift, normal, w), "colour")


def decompose(graph: Graph, blocks: Floats, right: Floats) -> float:
    """Factor Λ = FᵀF in place, from the leaves up, with no fill-in (Algorithm 4). Returns log|Λ|.

    A node's block row becomes [A, Q] for F's [A, Qᵀ], with Q lower triangular; in the paper's
    terms D = Q Qᵀ and L = −Q⁻ᵀ A. `right`, (points, any), becomes F⁻ᵀ·right.
    """
    return graph.each(lambda nodes: _decompose(graph.links, nodes, blocks, right), "up")


def substitute(graph: Graph, factor: Floats, right: Floats) -> None:
    """Set right to F⁻¹·right, for the F that `decompose` left (Algorithm 5, on a vector)."""
    graph.each(lambda nodes: _substitute(graph.links, nodes, factor, right), "down")


def invert(graph: Graph, blocks: Floats) -> sparse.csr_array:
    """Invert a matrix of block rows (Algorithm 5). A node's rows then span all its ancestors."""
    links = graph.links
    rows: list[np.ndarray] = []
    columns: list[Ints] = []
    for node, parents in enumerate(graph.parents):
        own, block = np.arange(*links.point_start[node : node + 2]), _block(links, blocks, node)
        path = columns[parents[-1]] if parents else own[:0]
        known, start = np.zeros((len(own), len(path))), 0
        for parent in parents:
            height, width = rows[parent].shape
            known[:, :width] -= block[:, start : start + height] @ rows[parent]
            start += height
        rows.append(np.linalg.solve(block[:, start:], np.c_[known, np.eye(len(own))]))
        columns.append(np.r_[path, own])
    widths = np.concatenate([np.full(len(row), row.shape[1]) for row in rows])
    indices = np.concatenate([np.tile(c, len(row)) for c, row in zip(columns, rows, strict=True)])
    entries = np.concatenate([row.ravel() for row in rows])
    return sparse.csr_array((entries, indices, np.r_[0, widths.cumsum()]), shape=(graph.size,) * 2)


@allocating
def update_nodes(
    links: Links, nodes: Ints, blocks: Floats, shift: Floats, normal: Floats, w: Floats
) -> None:
    """Draw w_i from N(Λ_ii⁻¹ (shift_i − Σ_j Λ_ij w_j), Λ_ii⁻¹), over its parents and children j.

    Λ_ii holds the paper's message F, and the sum its message m, with the children's other parents
    at their current values.
    """
    for node in nodes:
        block, own = _block(links, blocks, node), _rows(links, w, node)
        n, above = len(own), block.shape[1] - len(own)
        blas.copy(own, 1.0, _rows(links, shift, node))
        blas.add_product(own, 1.0, -1.0, block[:, :above], _gather(links, w, node)[:above, :])
        _subtract_children(links, node, blocks, w)
        factor = np.empty((n, n))[:, :]
        blas.copy(factor, 1.0, block[:, above:])
        blas.cholesky(factor)
        blas.solve(factor, own)
        for i in range(n):
            own[i, 0] += normal[links.point_start[node] + i]
        blas.solve_t(factor, own)


@allocating
def _squares(links: Links, nodes: Ints, whitener: Floats, w: Floats) -> float:
    total = 0.0
    for node in nodes:
        block, values = _block(links, whitener, node), _gather(links, w, node)
        for i in range(len(block)):
            total += blas.dot(block[i], values[:, 0]) ** 2
    return total


@allocating
def _precision(links: Links, nodes: Ints, whitener: Floats, blocks: Floats) -> None:
    for node in nodes:
        block, own = _block(links, blocks, node), _block(links, whitener, node)
        blas.add_product_tn(block, 0.0, 1.0, own[:, own.shape[1] - len(own) :], own)
        _add_children(links, node, 1.0, whitener, block)


@allocating
def _decompose(links: Links, nodes: Ints, blocks: Floats, right: Floats) -> float:
    log_determinant = 0.0
    for node in nodes:
        block = _block(links, blocks, node)
        above = block.shape[1] - len(block)
        _add_children(links, node, -1.0, blocks, block)
        _subtract_children(links, node, blocks, right)
        log_determinant += blas.cholesky(block[:, above:])
        blas.solve(block[:, above:], block[:, :above])
        blas.solve(block[:, above:], _rows(links, right, node))
    return log_determinant


@allocating
def _substitute(links: Links, nodes: Ints, factor: Floats, right: Floats) -> None:
    for node in nodes:
        block, own = _block(links, factor, node), _rows(links, right, node)
        above = block.shape[1] - len(block)
        blas.add_product(own, 1.0, -1.0, block[:, :above], _gather(links, right, node)[:above, :])
        blas.solve_t(block[:, above:], own)


@allocating
def _add_children(links: Links, node: int, sign: float, blocks: Floats, into: Floats) -> None:
    """Add ± the node's rows of BᵀB, for the block row B of each child.

    Parent sets are nested, so a child's columns up to this node's are the last of its own.
    """
    for edge in range(links.child_start[node], links.child_start[node + 1]):
        block, first = _block(links, blocks, links.child[edge]), links.child_column[edge]
        last = first + len(into)
        shared = into[:, into.shape[1] - last :]
        blas.add_product_tn(shared, 1.0, sign, block[:, first:last], block[:, :last])


@allocating
def _subtract_children(links: Links, node: int, blocks: Floats, x: Floats) -> None:
    """Subtract Σ B_jiᵀ x_j, over the children j, from x_i."""
    own = _rows(links, x, node)
    for edge in range(links.child_start[node], links.child_start[node + 1]):
        child, first = links.child[edge], links.child_column[edge]
        block = _block(links, blocks, child)[:, first : first + len(own)]
        blas.add_product_tn(own, 1.0, -1.0, block, _rows(links, x, child))


@allocating
def _block(links: Links, blocks: Floats, node: int) -> Floats:
    n = links.point_start[node + 1] - links.point_start[node]
    width = links.column_start[node + 1] - links.column_start[node]
    return blocks[links.block_start[node] : links.block_start[node + 1]].reshape((n, width))[:, :]


@allocating
def _rows(links: Links, x: Floats, node: int) -> Floats:
    return x[links.point_start[node] : links.point_start[node + 1], :]


@allocating
def _gather(links: Links, x: Floats, node: int) -> Floats:
    """Return a vector's entries at a block row's columns."""
    points = links.columns[links.column_start[node] : links.column_start[node + 1]]
    gathered = np.empty((len(points), 1))
    for i in range(len(points)):
        gathered[i, 0] = x[points[i], 0]
    return gathered

"""The pass from the leaves to the roots integrates out w and then β.

This is the paper's block decomposition of the precision (Algorithm 4), in whitened form.
"""

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.jit import kernel
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.solver.kernels import blas
from spamtree_engine.solver.kernels.factor import factor_branch, factor_leaf
from spamtree_engine.solver.kernels.restart import merge, restart
from spamtree_engine.solver.layout import ENTER, LEAF, LEAVE, MERGE, RESTART, NodeArrays
from spamtree_engine.solver.workspace import Workspace, frame_at


@kernel
def walk_up(
    steps: Ints, nodes: NodeArrays, table: Table, workspace: Workspace, kept: Floats
) -> float:
    """Take the steps, adding to the workspace's message. Returns their share of log|Cov y|.

    kept: receives what `walk_down` needs of each branch, unless it is empty.
    """
    log_determinant = 0.0
    for step in range(len(steps)):
        action, node = steps[step, 0], steps[step, 1]
        frame = frame_at(workspace, nodes.frame[node])
        m, n = nodes.columns + nodes.above[node], nodes.stop[node] - nodes.start[node]
        if action in (ENTER, RESTART):
            # |R| is no part of the result, but its failure must be.
            log_determinant += 0.0 * factor_branch(nodes, node, table, frame)
        if action == RESTART:
            restart(nodes, node, frame_at(workspace, nodes.frame[node] - 1), frame)
        elif action == LEAF:
            log_determinant += factor_leaf(nodes, node, table, frame, workspace.own)
            blas.add_gram(frame.message[:m, :m], 1.0, workspace.own[:n, :m])
        elif action == MERGE:
            merge(nodes, node, frame, frame_at(workspace, nodes.frame[node] - 1), workspace.work)
        elif action == LEAVE:
            log_determinant += absorb(frame.message, m, n, kept[nodes.kept[node] :])
    return log_determinant


@kernel
def absorb(message: Floats, m: int, n: int, kept: Floats) -> float:
    """Integrate the n standard normal entries o that follow the first m, r, out of a message.

    With Q Qᵀ = I + M_oo and H = Q⁻¹ M_or, subtracts Hᵀ H from M_rr and returns log|Q Qᵀ|. Given
    the rest and the data, u_o = Q⁻ᵀ (ε − H u_r) with ε standard normal; `kept` gets [H, Q].
    """
    h, q = message[m : m + n, :m], message[m : m + n, m : m + n]
    blas.add_identity(q, 1.0)
    log_determinant = blas.cholesky(q)
    blas.solve(q, h)
    blas.add_gram(message[:m, :m], -1.0, h)
    if len(kept):
        for i in range(n):
            source, destination = message[m + i], kept[i * (m + n) :]
            for j in range(m + i + 1):
                destination[j] = source[j]
    return log_determinant

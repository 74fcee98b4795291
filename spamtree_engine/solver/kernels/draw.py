"""This pass from the roots to the leaves draws, jointly, the rows that were not observed."""

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.jit import kernel
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.solver.kernels import blas
from spamtree_engine.solver.kernels.factor import factor_branch, factor_leaf
from spamtree_engine.solver.kernels.restart import lift_shape, restart
from spamtree_engine.solver.layout import ENTER, LEAF, RESTART, NodeArrays
from spamtree_engine.solver.workspace import Workspace, frame_at


@kernel
def walk_draw(
    steps: Ints,
    nodes: NodeArrays,
    table: Table,
    workspace: Workspace,
    kept: Floats,
    paths: Floats,
    at_knots: Floats,
    out: Floats,
) -> None:
    """Make many draws at once, one a column.

    A branch has u_o = Q⁻ᵀ (ε − H u_r). A leaf is factored with its unknown rows t last, and their
    y as zero; then y_t = G_tt (ε − U_t u).

    nodes: with leaves that stop after their unknown rows.
    paths: (frames, k + J, draws), u along the path. Its first k rows are given.
    at_knots: (knots, draws), standard normal.
    out: (rows, draws), standard normal at the unknown rows, which become their draws.
    """
    for step in range(len(steps)):
        action, node = steps[step, 0], steps[step, 1]
        depth, start, stop = nodes.frame[node], nodes.start[node], nodes.stop[node]
        frame, u = frame_at(workspace, depth), paths[depth]
        m, n = nodes.columns + nodes.above[node], stop - start
        if action in (ENTER, RESTART):
            factor_branch(nodes, node, table, frame)
        if action == ENTER:
            both = kept[nodes.kept[node] :][: n * (m + n)].reshape((n, m + n))
            blas.copy(u[m : m + n, :], 1.0, at_knots[start:stop, :])
            blas.add_product(u[m : m + n, :], 1.0, -1.0, both[:, :m], u[:m, :])
            blas.solve_t(both[:, m:], u[m : m + n, :])
        elif action == RESTART:
            restart(nodes, node, frame_at(workspace, depth - 1), frame)
            width = lift_shape(nodes, node)[1]
            lift = frame.lift[: m + n, :width]
            blas.add_product(u[: m + n, :], 0.0, 1.0, lift, paths[depth - 1, :width, :])
        elif action == LEAF and nodes.observed[node] < stop:
            own, known = workspace.own, nodes.observed[node] - start
            factor_leaf(nodes, node, table, frame, own)
            draws = out[start + known : stop, :]
            blas.add_product(draws, 1.0, -1.0, own[known:n, :m], u[:m, :])
            blas.lower_times(own[known:n, m + known : m + n], draws)

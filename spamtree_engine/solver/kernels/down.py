"""The pass from the roots to the leaves gives exact posterior moments and predictions."""

from spamtree_engine.arrays import Floats, Ints
from spamtree_engine.jit import inner, kernel, summing
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Rows
from spamtree_engine.solver.kernels import blas
from spamtree_engine.solver.kernels.factor import (
    factor_branch,
    factor_leaf,
    fill_row,
    points_in,
    separate,
)
from spamtree_engine.solver.kernels.restart import lift_moments, restart
from spamtree_engine.solver.layout import ENTER, LEAF, RESTART, NodeArrays
from spamtree_engine.solver.workspace import StackFrame, Workspace, frame_at


@kernel
def walk_down(
    steps: Ints,
    nodes: NodeArrays,
    table: Table,
    workspace: Workspace,
    kept: Floats,
    targets: Rows,
    edges: Ints,
    out: Floats,
) -> None:
    """Predict the targets of each leaf, which are those from edges[node] to edges[node + 1].

    out: (2, targets), gets the posterior mean, and the posterior less the prior variance.
    """
    for step in range(len(steps)):
        action, node = steps[step, 0], steps[step, 1]
        if action in (ENTER, RESTART):
            descend(action, nodes, node, table, workspace, kept)
        elif action == LEAF:
            frame = frame_at(workspace, nodes.frame[node])
            factor_leaf(nodes, node, table, frame, workspace.own)
            for first in range(edges[node], edges[node + 1], len(workspace.targets)):
                last = min(first + len(workspace.targets), edges[node + 1])
                _predict(nodes, node, table, frame, workspace, targets, first, last, out)


@inner
def descend(
    action: int,
    nodes: NodeArrays,
    node: int,
    table: Table,
    workspace: Workspace,
    kept: Floats,
) -> None:
    """Enter a branch or restart from it, and bring the frame's moments along."""
    frame = frame_at(workspace, nodes.frame[node])
    m, n = nodes.columns + nodes.above[node], nodes.stop[node] - nodes.start[node]
    factor_branch(nodes, node, table, frame)
    if action == ENTER:
        extend_moments(frame.moments, m, n, kept[nodes.kept[node] :])
    else:
        outer = frame_at(workspace, nodes.frame[node] - 1)
        restart(nodes, node, outer, frame)
        lift_moments(nodes, node, outer, frame, workspace.work)


@kernel
def extend_moments(moments: Floats, m: int, n: int, kept: Floats) -> None:
    """Add the rows of n entries o to S, from the [H, Q] that `absorb` kept.

    S_or = −Q⁻ᵀ H S_rr and S_oo = Q⁻ᵀ (I + H S_rr Hᵀ) Q⁻¹.
    """
    both = kept[: n * (m + n)].reshape((n, m + n))
    h, q = both[:, :m], both[:, m:]
    s_or, s_oo = moments[m : m + n, :m], moments[m : m + n, m : m + n]
    blas.times_symmetric(s_or, -1.0, h, moments[:m, :m])
    blas.add_product_nt(s_oo, 0.0, -1.0, s_or, h)
    blas.add_identity(s_oo, 1.0)
    blas.solve_t(q, moments[m : m + n, : m + n])
    blas.over_lower(s_oo, q)


@inner
def _predict(
    nodes: NodeArrays,
    node: int,
    table: Table,
    frame: StackFrame,
    workspace: Workspace,
    targets: Rows,
    first: int,
    last: int,
    out: Floats,
) -> None:
    """Predict a batch of targets t in a leaf that has been factored.

    With s = (C(t, o) − B_t Bᵀ) G⁻ᵀ and v = s U − [0, x_t, B_t], a target given u has mean v·u and
    variance C(t, t) − |B_t|² − |s|². Averaging over u adds v S vᵀ less the squared mean.
    """
    k, above, n = nodes.columns, nodes.above[node], nodes.stop[node] - nodes.start[node]
    m, count = k + above, last - first
    own, batch, work, moments = workspace.own, workspace.targets, workspace.work, frame.moments
    points = above + points_in(nodes, node)
    for i in range(count):
        fill_row(batch[i], targets, first + i, nodes, node, n, points, frame.stack, table)
    b, s, v = batch[:count, k:m], batch[:count, m : m + n], batch[:count, :m]
    blas.times_lower_t(b, frame.inverse[:above, :above])
    blas.over_lower_t(s, own[:n, m : m + n])
    blas.add_product_nt(s, 1.0, -1.0, b, own[:n, k:m])
    separate(s, targets, first, nodes, node)
    for i in range(count):
        out[1, first + i] = -blas.dot(batch[i, k : m + n], batch[i, k : m + n])

    blas.add_product(v, -1.0, 1.0, s, own[:n, :m])
    blas.copy(work[:count, :m], 1.0, v)
    blas.times_lower(work[:count, :m], moments[:m, :m])
    for i in range(count):
        out[0, first + i] = work[i, 0]
        out[1, first + i] += _form(batch[i, :m], work[i, :m], moments) - work[i, 0] ** 2


@summing
def _form(v: Floats, with_lower: Floats, s: Floats) -> float:
    """Return v S vᵀ: twice the form of the lower triangle, less the diagonal's."""
    total = 0.0
    for j in range(len(v)):
        total += v[j] * (2 * with_lower[j] - v[j] * s[j, j])
    return total

"""These kernels change the basis where a branch retains only some of the knots above it.

The retained knots are L z in the new frame and E z in the outer one, where E is their rows of its
factor. So the new u is W times the outer u, with a *lift* W that is L⁻¹ E on z and the identity on
the data columns. The knots keep their order, which makes W a staircase. Taking it a panel at a
time skips its zeros, and with them three quarters of the work.
"""

from spamtree_engine.arrays import Floats
from spamtree_engine.jit import inner
from spamtree_engine.solver.kernels import blas
from spamtree_engine.solver.layout import NodeArrays
from spamtree_engine.solver.workspace import StackFrame

_PANEL = 24


@inner
def restart(nodes: NodeArrays, node: int, outer: StackFrame, frame: StackFrame) -> None:
    """Form the lift of a frame whose knots have been factored."""
    k, start, (size, width) = nodes.columns, nodes.start[node], lift_shape(nodes, node)
    blas.clear(frame.lift[:size, :width])
    blas.add_identity(frame.lift[:k, :k], 1.0)
    for i in range(size - k):
        origin = nodes.knot_origin[start + i]
        source, destination = outer.factor[origin], frame.lift[k + i, k:]
        for j in range(origin + 1):
            destination[j] = source[j]
    for left in range(k, width, _PANEL):
        top, right = _first_row(nodes, node, left), min(left + _PANEL, width)
        inverse = frame.inverse[top - k : size - k, top - k : size - k]
        blas.lower_times(inverse, frame.lift[top:size, left:right])
    blas.clear(frame.message[:k, :k])


@inner
def merge(nodes: NodeArrays, node: int, frame: StackFrame, outer: StackFrame, work: Floats) -> None:
    """Close a restarted frame: the outer message gains Wᵀ M W."""
    size, width = lift_shape(nodes, node)
    blas.mirror(frame.message[:size, :size])
    for left in range(0, width, _PANEL):
        top, right = _first_row(nodes, node, left), min(left + _PANEL, width)
        panel = frame.lift[top:size, left:right]
        message = frame.message[top:size, top:size]
        blas.add_product(work[top:size, left:right], 0.0, 1.0, message, panel)
        blas.add_product_tn(
            outer.message[left:right, :right], 1.0, 1.0, panel, work[top:size, :right]
        )


@inner
def lift_moments(
    nodes: NodeArrays, node: int, outer: StackFrame, frame: StackFrame, work: Floats
) -> None:
    """Set the new frame's moments to W S Wᵀ."""
    k, size = nodes.columns, lift_shape(nodes, node)[0]
    for top in range(0, size, _PANEL):
        bottom = min(top + _PANEL, size)
        right = (
            bottom if bottom <= k else k + nodes.knot_origin[nodes.start[node] + bottom - 1 - k] + 1
        )
        product, lift = work[: bottom - top, :right], frame.lift[:bottom, :right]
        blas.times_symmetric(product, 1.0, lift[top:, :], outer.moments[:right, :right])
        blas.add_product_nt(frame.moments[top:bottom, :bottom], 0.0, 1.0, product, lift)


@inner
def lift_shape(nodes: NodeArrays, node: int) -> tuple[int, int]:
    """Return the lengths of u in the new frame and the outer one. A restart follows its branch."""
    seen = nodes.above[node - 1] + nodes.stop[node - 1] - nodes.start[node - 1]
    return nodes.columns + nodes.stop[node] - nodes.start[node], nodes.columns + seen


@inner
def _first_row(nodes: NodeArrays, node: int, column: int) -> int:
    """Return the row above which the lift is zero from this column on."""
    row = min(column, nodes.columns)
    for knot in range(nodes.start[node], nodes.stop[node]):
        row += nodes.columns + nodes.knot_origin[knot] < column
    return row

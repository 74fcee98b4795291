"""A workspace is the memory that one thread works in."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.jit import inner
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.solver.kernels.fill import Stack
from spamtree_engine.solver.kernels.vectors import LANES
from spamtree_engine.solver.layout import TreeLayout

if TYPE_CHECKING:
    from spamtree_engine.solver.share import Share

TARGET_BATCH = 96


class StackFrame(NamedTuple):
    """A frame holds the state along the path to a node, as stacks.

    Entering a branch adds rows for its knots below those of its ancestors A, and leaving it drops
    them, so no pass allocates or copies from parent to child. With w_A = L z_A, the vector
    u = (1, −β, −z_A) has k data entries and then the J whitened knots.

    factor, inverse: L and L⁻¹, (J, J).
    message: (k + J, k + J). Going up, the M for which the data seen so far have density
        exp(−uᵀMu / 2), up to a constant. Going down, the V that the gradient sends back.
    moments: S = E[u uᵀ | y], (k + J, k + J). Its first column is the mean.
    lift: (k + J, any), for a frame opened by a restart: its u as a function of the outer frame's.
    """

    stack: Stack
    factor: Floats
    inverse: Floats
    message: Floats
    moments: Floats
    lift: Floats


class Workspace(NamedTuple):
    """A workspace has every frame along a first axis, and scratch rows for one node.

    own: a leaf's [y, X, B, G]. targets: the same for a batch of new points. work: anything.
    """

    frames: StackFrame
    own: Floats
    targets: Floats
    work: Floats


class Workspaces:
    """This pool keeps as many workspaces as have been in use at once."""

    def __init__(self, layout: "TreeLayout | Share") -> None:
        self._layout = layout
        self._idle: dict[tuple[int, ...], list[Workspace]] = {}

    @contextmanager
    def borrow(self, table: Table) -> Iterator[Workspace]:
        idle = self._idle.setdefault(table.amplitude.shape, [])
        try:
            workspace = idle.pop()
        except IndexError:
            workspace = _allocate(self._layout, *table.amplitude.shape[:2])
        try:
            yield workspace
        finally:
            idle.append(workspace)


def _allocate(layout: "TreeLayout | Share", terms: int, processes: int) -> Workspace:
    """Return a workspace large enough for any node of the layout."""
    nodes = layout.nodes
    frames = int(nodes.frame.max()) + 1
    side = nodes.columns + layout.deepest
    points = _odd_lines(layout.widest + LANES)
    spread, slopes = np.zeros((2, frames, processes, terms, 4, points))
    coords = np.zeros((frames, 3, points))
    process = np.zeros((frames, points), dtype=np.int64)
    reach = np.zeros((frames, processes, terms, points + 1), dtype=np.int64)
    stack = Stack(coords, process, spread, slopes, reach)
    squares = np.zeros((5, frames, side, _odd_lines(side + LANES)))
    width, height = _odd_lines(nodes.columns + points), layout.tallest + nodes.columns
    return Workspace(
        frames=StackFrame(stack, *squares),
        own=np.zeros((height, width)),
        targets=np.zeros((TARGET_BATCH, width)),
        work=np.zeros((max(height, TARGET_BATCH), width)),
    )


@inner
def frame_at(workspace: Workspace, i: int) -> StackFrame:
    """Return views of one frame."""
    f, s = workspace.frames, workspace.frames.stack
    stack = Stack(s.coords[i], s.process[i], s.spread[i], s.slopes[i], s.reach[i])
    return StackFrame(stack, f.factor[i], f.inverse[i], f.message[i], f.moments[i], f.lift[i])


def _odd_lines(width: int) -> int:
    """Round up to an odd number of cache lines, so that rows do not evict each other."""
    return 8 * (-(-width // 8) | 1)

"""Given the top of a tree, a prediction need only walk the subtrees that hold its targets.

All that the other subtrees tell is in the conditional distributions of the few branches above the
tasks. Those are kept here with the tree's shape, and without its data.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from spamtree_engine.arrays import Floats
from spamtree_engine.model.covariance.table import Table
from spamtree_engine.model.dataset import Dataset, Rows
from spamtree_engine.solver.layout import NodeArrays, Task, TreeLayout
from spamtree_engine.solver.prediction import predict
from spamtree_engine.solver.share import Share, inherited_by
from spamtree_engine.solver.solver import Solver
from spamtree_engine.solver.tasks import send_up
from spamtree_engine.solver.threads import in_parallel
from spamtree_engine.solver.workspace import Workspaces
from spamtree_engine.tree.partition import Planes, find_slots

_OF_NODES = [name for name in NodeArrays._fields[:-2] if name not in ("rows", "sites")]
_LONG = "order", "knot_process", "knot_origin"


@dataclass(frozen=True, eq=False)
class TreeTop:
    """This is a tree whose leaves are cells, as named arrays, which a file can hold.

    Beside the fields of its `Planes` and of its layout, they are:
    node_of_slot: the leaf of each lowest cell.
    tasks: (tasks, 4): where each one's `steps` stop, and its path, frame and size.
    top: the positions in a `Conditional.kept` that are the top's. conditionals: (tables, those).
    """

    arrays: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, solver: Solver) -> Self:
        """Return the top of a solver's tree, for no table yet."""
        tree, layout, nodes = solver.tree, solver.layout, solver.layout.nodes
        node_of_slot = np.zeros(len(tree.planes.cut_of), dtype=np.int64)
        node_of_slot[tree.cell_slot] = layout.node_of_leaf
        stops = np.cumsum([len(task.steps) for task in layout.tasks])
        arrays = {
            "rotation": tree.rotation,
            "node_of_slot": node_of_slot,
            "order": layout.order,
            "end": layout.end,
            "sizes": np.array([nodes.columns, layout.deepest, layout.widest, layout.tallest]),
            "steps": np.vstack([task.steps for task in layout.tasks]),
            "tasks": np.c_[stops, [(task.path, task.frame, task.size) for task in layout.tasks]],
            "top": (top := inherited_by(nodes, layout.tasks)),
            "conditionals": np.empty((0, len(top))),
        }
        arrays |= {name: getattr(nodes, name) for name in _OF_NODES}
        return cls({name: _narrowed(own) for name, own in arrays.items()} | tree.planes._asdict())

    def with_pass(self, kept: Floats) -> Self:
        """Return it for one more table, given what a pass up the whole tree has kept."""
        rows = np.vstack([self.arrays["conditionals"], kept[self.arrays["top"]]])
        return replace(self, arrays={**self.arrays, "conditionals": rows})

    def predict(
        self, dataset: Dataset, tables: Sequence[Table], targets: Rows, threads: int | None
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield for each table what `Conditional.predict` gives, and the targets' clearance."""
        arrays = self._widened
        layout = self._layout(dataset)
        planes = Planes(*(arrays[name] for name in Planes._fields))
        slots, clearance = find_slots(planes, targets.coords @ arrays["rotation"])
        leaves = arrays["node_of_slot"][slots]
        counts = np.bincount(leaves, minlength=len(layout.end))
        touched = [task for task in layout.tasks if counts[task.own_nodes].any()]
        share, inherited, _ = Share.of(layout, touched or layout.tasks[:1], layout.order)
        workspaces, leaves = Workspaces(share), share.numbers.searchsorted(leaves)
        for table, top in zip(tables, arrays["conditionals"], strict=True):
            kept = _conditioned(share, workspaces, table, threads)
            kept[: len(inherited)] = top[arrays["top"].searchsorted(inherited)]
            moments = predict(share, workspaces, table, kept, targets, leaves, threads)
            yield *moments, clearance

    @cached_property
    def _widened(self) -> dict[str, np.ndarray]:
        """Return the arrays as the kernels take them. The longest are left to a share."""
        return {
            name: own.astype(np.int64) if own.dtype.kind == "u" and name not in _LONG else own
            for name, own in self.arrays.items()
        }

    def _layout(self, dataset: Dataset) -> TreeLayout:
        """Return as much of the layout as a share is made from. Its rows are not sorted."""
        arrays, unused = self._widened, np.empty(0, dtype=np.int64)
        columns, deepest, widest, tallest = arrays["sizes"].tolist()
        stored: dict[str, Any] = {name: arrays[name] for name in _OF_NODES}
        nodes = NodeArrays(
            **stored, rows=dataset.rows, sites=dataset.sites, columns=columns, independent=False
        )
        steps = np.split(arrays["steps"], arrays["tasks"][:-1, 0])
        tasks = [
            Task(own, path, unused, frame, size, 0.0)
            for own, (_, path, frame, size) in zip(steps, arrays["tasks"].tolist(), strict=True)
        ]
        return TreeLayout(
            nodes,
            arrays["order"],
            unused,
            0,
            unused,
            unused,
            arrays["end"],
            tasks,
            unused,
            0,
            deepest,
            widest,
            tallest,
            0.0,
        )


def _narrowed(array: np.ndarray) -> np.ndarray:
    is_whole = array.dtype.kind == "i"
    return array.astype(np.min_scalar_type(array.max(initial=0))) if is_whole else array


def _conditioned(share: Share, workspaces: Workspaces, table: Table, threads: int | None) -> Floats:
    kept = np.empty(share.kept_size)

    def subtrees(task: Task) -> None:
        with workspaces.borrow(table) as workspace:
            send_up(task, share.nodes, table, workspace, kept)

    for _ in in_parallel(subtrees, share.tasks, threads):
        pass
    return kept

"""The map of cells and knots, linked to a drawing of the graph."""

import asyncio
from dataclasses import replace
from typing import Any

import numpy as np
import panel_material_ui as pmui

from spamtree_app.plots import style
from spamtree_app.plots.designs import Diagram, graph_plot
from spamtree_app.plots.scene import Scene
from spamtree_app.plots.tree import lineage_marks, tree_scene
from spamtree_app.state.designer import Designer
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.live_chart import LiveChart
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.tree.mode import Mode
from spamtree_engine.frontend import Lineage, Tree

_FIRST_LEVEL = 4  # deep enough to show cells, shallow enough to read
_ADVICE = (
    "Solid lines bound this level's cells and dashed ones are the next cuts. Large dots are its "
    "knots. Click a cell, or a node below, to light up its relatives."
)


class Cells(Mode):
    title = "Cells and graph"

    def __init__(self, designer: Designer) -> None:
        super().__init__(designer)
        self._diagram: Diagram | None = None
        looks: dict[str, Any] = {"size": "small", "width": 210, "margin": (0, 14, 0, 8)}
        self._level = pmui.IntSlider(label="Level", start=1, end=30, value=_FIRST_LEVEL, **looks)
        self._node = pmui.IntSlider(label="Node", start=0, end=1, value=0, **looks)
        self._above = pmui.Switch(label="Knots of the levels above", value=True, size="small")
        self._map, self._graph = LiveMap(self.studio.status), LiveChart(height=185)
        self._key = parts.markup()
        self.layout[:] = [
            parts.row(self._level, self._node, self._above, kind="line tools"),
            self._map,
            parts.column(self._key, self._graph, kind="drawer"),
        ]
        for widget in (self._level, self._node, self._above):
            widget.param.watch(self.refresh.request, "value")
        self._map.param.watch(self._tap_map, "tapped", onlychanged=False)

    async def draw(self, tree: Tree) -> None:
        if self._diagram is None or self._diagram.tree is not tree:
            self._diagram = Diagram.of(tree)
        level = min(self._level.value, tree.levels + 1) - 1
        row, is_leaf = self._diagram.row(level), level > tree.level.max()
        node = min(self._node.value, len(row))
        label = "Leaves, at level" if level == tree.levels else "Level"
        self._level.param.update(end=tree.levels + 1, value=level + 1, label=label)
        self._node.param.update(
            end=len(row), value=node, label=f"Node, of {len(row):,} (0 for none)"
        )
        lineage = Lineage.of(tree, int(row[node - 1]), is_leaf=is_leaf) if node else None
        self._map.display([await asyncio.to_thread(self._scene, tree, level, lineage)])
        self._graph.display(graph_plot(self._diagram, lineage, parts.weakly(self._tap_graph)))
        self._key.object = _key(tree, lineage) if lineage else parts.tag("p", _ADVICE, "hint")

    def _scene(self, tree: Tree, level: int, lineage: Lineage | None) -> Scene:
        frame = self.designer.frame
        scene = tree_scene(tree, min(level, tree.levels - 1), frame, above=self._above.value)
        return replace(scene, marks=lineage_marks(tree, lineage, frame)) if lineage else scene

    def _tap_map(self, event: Any) -> None:
        if self._diagram is not None:
            tree, level = self._diagram.tree, self._level.value - 1
            [coords] = tree.dataset.domain.coords(self.designer.frame.places(event.new))
            if np.isfinite(coords).all() and (branch := tree.branch_at(coords, level)) >= 0:
                ends = tree.terminal[branch] and level > tree.level[branch]
                self._tap_graph(
                    self._diagram.x[branch], tree.levels if ends else tree.level[branch]
                )

    def _tap_graph(self, x: float, y: float) -> None:
        if self._diagram is not None:
            level = int(np.clip(round(y), 0, self._diagram.tree.levels))
            row = self._diagram.row(level)
            self._level.value = level + 1
            node = 1 + int(np.abs(self._diagram.x[row] - x).argmin())
            self._node.param.update(end=len(row), value=node)


def _key(tree: Tree, lineage: Lineage) -> str:
    others, points = len(lineage.ancestors) - len(lineage.parents), len(lineage.observations(tree))
    own = "These leaves" if lineage.is_leaf else "This node, and its leaves"
    keys = {
        f"{own}: {points:,} points": style.CHOSEN,
        f"Parents: {len(lineage.parents)}, with {len(lineage.knots):,} knots": style.PARENT,
        f"Other ancestors, which reach it only through those: {others}": style.INK,
    }
    shown = list(keys.items())[: 3 if others else 2]
    return f'<p class="hint">{"".join(parts.swatch(*key) for key in shown)}</p>'

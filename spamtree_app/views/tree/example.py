"""A guided example: what pulling stations toward the root does to their held-out error."""

import asyncio
from dataclasses import replace

import panel_material_ui as pmui

from spamtree_app.plots.designs import pull_plot
from spamtree_app.plots.tree import tree_scene
from spamtree_app.state.designer import Designer
from spamtree_app.state.guided_example import ABOUT, PULLS, GuidedExample, example
from spamtree_app.state.jobs import Newest
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.live_chart import LiveChart
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.tree.mode import Mode
from spamtree_app.views.tree.scorecard import shares
from spamtree_engine.frontend import Tree


class Example(Mode):
    """It works on a sample of its own, and leaves the user's data and design alone."""

    title = "Guided example"

    def __init__(self, designer: Designer) -> None:
        super().__init__(designer)
        self._example: GuidedExample | None = None
        bar = parts.progress()
        self._worker = Newest(lambda done: bar.param.update(value=100 * done))
        self._pull = pmui.DiscreteSlider(
            label="Pull of the stations",
            options={f"×{pull:,g}": pull for pull in PULLS},
            value=1,
            **parts.WIDE | {"margin": (0, 8)},
        )
        self._map, self._chart = (
            LiveMap(self.studio.status),
            LiveChart(min_height=190, **parts.FULL),
        )
        self._shares, self._verdict = parts.markup(), parts.markup()
        guide = parts.column(
            parts.markup(parts.tag("p", ABOUT)),
            parts.heading("1. Drag the pull"),
            self._pull,
            parts.heading("2. See the stations climb the tree"),
            self._shares,
            parts.heading("3. Read their held-out error"),
            self._chart,
            self._verdict,
            kind="stack aside",
            sizing_mode="stretch_height",
            width=430,
        )
        self._shown = parts.row(self._map, guide, kind="body", **parts.FULL)
        advice = "The sample is fitted, and then predicted with each pull. That is done only once."
        self.layout[:] = [parts.empty("Working out the example", advice, bar)]
        self._pull.param.watch(self.refresh.request, "value")

    async def draw(self, tree: Tree) -> None:
        self._example = found = self._example or await self._worker.run(example)
        if found is None:
            return
        pull = self._pull.value
        tree = await asyncio.to_thread(found.tree, pull)
        level = min(3, tree.levels - 1)
        scene = await asyncio.to_thread(tree_scene, tree, level, found.frame)
        self._map.display([replace(scene, title=f"Knots of the top {level + 1} levels")])
        self._shares.object = shares(tree)
        self._chart.display(pull_plot(found.errors, pull, found.label))
        self._verdict.object = parts.tag("p", found.verdict(pull))
        parts.set_if_changed(self.layout, self._shown)

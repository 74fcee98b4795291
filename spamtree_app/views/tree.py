"""The Tree step: see the cells and knots level by level, and change them."""

import asyncio
from functools import partial
from html import escape
from typing import Any

import numpy as np
import panel_material_ui as pmui

from spamtree_app.plots.frame import Frame
from spamtree_app.plots.style import variable_colours
from spamtree_app.plots.tree import tree_scene
from spamtree_app.state import Studio
from spamtree_app.status import explain
from spamtree_app.views import parts
from spamtree_app.views.forms import form, setting_names
from spamtree_app.views.live_map import LiveMap
from spamtree_app.views.step import Step
from spamtree_engine.tree.design import TreeDesign
from spamtree_engine.tree.tree import Tree

_FIRST_LEVEL = 4  # deep enough to show cells, shallow enough to read
_PRESETS = {
    "default": "Our default",
    "full_depth": "The paper's full depth",
    "depth_one": "The paper's depth 1",
    "low_rank": "Low rank",
    "independent_partitions": "Independent partitions",
}
_PULLS = [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1_000, 3_000, 10_000]


class TreeStep(Step):
    title = "Tree"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._tree: Tree | None = None
        self._frame = Frame(located=True)
        self._stale = True
        self._refresh = parts.Latest(self._update)

        self._fields: dict[str, Any] = {}
        self._plain, self._expert, self._pulls = parts.column(), parts.column(), parts.column()
        self._pull_key: object = None
        self._notes = parts.markup()
        presets = pmui.MenuButton(
            label="Start from a preset",
            items=[{"label": label, "preset": name} for name, label in _PRESETS.items()],
            on_click=lambda item: setattr(studio, "design", TreeDesign.preset(item["preset"])),
            variant="outlined",
            **parts.WIDE,
        )
        self.controls[:] = [
            parts.hint(
                "The tree cuts the region into cells, again and again. Knots are the observations "
                "through which the cells inform each other. The defaults suit most data."
            ),
            presets,
            self._plain,
            parts.heading("Pull toward the root"),
            parts.hint(
                "A stronger pull gives a variable more of the top knots, which reach furthest."
            ),
            self._pulls,
            parts.fold("Expert settings", self._expert),
            self._notes,
        ]
        self.actions[:] = [self.go_to("Fit", "Next: fit")]

        self._level = pmui.IntSlider(
            label="Level",
            start=1,
            end=_FIRST_LEVEL,
            value=_FIRST_LEVEL,
            width=260,
            size="small",
            margin=(0, 16, 0, 8),
        )
        self._above = pmui.Switch(label="Knots of the levels above", value=True, size="small")
        for widget in (self._level, self._above):
            widget.param.watch(self._refresh.request, "value")
        self._key, self._shares = parts.markup(), parts.markup()
        self._map = LiveMap(studio.status)
        side = parts.column(
            parts.heading("Who holds each level"),
            self._key,
            self._shares,
            parts.hint(
                "Solid lines bound this level's cells, and dashed ones show the next cuts. Large "
                "dots are this level's knots; small ones belong to the levels above."
            ),
            kind="stack aside",
            sizing_mode="stretch_height",
            width=230,
        )
        self._shown = (
            parts.row(self._level, self._above, kind="line bar"),
            parts.row(self._map, side, kind="body", **parts.FULL),
        )

        studio.param.watch(self._make_form, "design")
        studio.param.watch(self._refresh.request, "step")
        studio.inputs.param.watch(self._invalidate, ["sample", "own", "reassigned"])
        self._make_form()

    def _make_form(self, *_: Any) -> None:
        design, status = self.studio.design, self.studio.status
        plain, expert = (
            form(design, setting_names(design, expert=expert), status) for expert in (False, True)
        )
        self._fields, self._pull_key = plain | expert, None
        self._plain[:], self._expert[:] = list(plain.values()), list(expert.values())
        design.param.watch(self._invalidate, design.names())
        self._invalidate()

    def _invalidate(self, *_: Any) -> None:
        self._stale = True
        self._refresh.request()

    async def _update(self) -> None:
        if not self.is_open:
            return
        with self.studio.status.working("Building the tree"):
            if self._stale:
                self._stale = False
                await self._build()
            if self._tree is not None:
                level = min(self._level.value, self._tree.levels) - 1
                scene = partial(tree_scene, self._tree, level, self._frame, above=self._above.value)
                self._map.display([await asyncio.to_thread(scene)])
                self._shares.object = shares(self._tree, level)
                parts.set_if_changed(self.stage, *self._shown)

    async def _build(self) -> None:
        outcomes = self.studio.inputs.layers("outcome")
        try:
            self._tree = tree = await self.studio.tree()
        except Exception as error:
            self._tree = None
            back = self.go_to("Data", "Back to the data", inline=True)
            self.stage[:] = [parts.empty("No tree can be built", explain(error), back)]
            return
        self._frame = await asyncio.to_thread(Frame.around, outcomes)
        self._level.param.update(
            end=max(tree.levels, 2),
            value=min(self._level.value, tree.levels),
            disabled=tree.levels < 2,
        )
        for name, field in self._fields.items():
            if "helper_text" in field.param:
                chosen = getattr(tree.design, name) if field.value is None else None
                field.helper_text = "" if chosen is None else f"Chosen from the data: {chosen}"
        colours = variable_colours(tree.dataset.names)
        self._key.object = "".join(parts.swatch(*pair) for pair in colours.items())
        self._notes.object = parts.notes(list(tree.dataset.notes))
        if (key := (tree.dataset.names, tree.dataset.counts.tolist())) != self._pull_key:
            self._pull_key = key
            self._pulls[:] = [self._pull(n, c, tree.design.pull[n]) for n, c in colours.items()]

    def _pull(self, name: str, colour: str, value: float) -> pmui.DiscreteSlider:
        def apply(event: Any) -> None:
            self.studio.design.pull = self.studio.design.pull | {name: event.new}

        slider = pmui.DiscreteSlider(
            label=name,
            options={f"×{pull:,g}": pull for pull in sorted({*_PULLS, value})},
            value=value,
            size="small",
            sx={"color": colour},
            **parts.WIDE | {"margin": (0, 8)},
        )
        slider.param.watch(apply, "value")
        return slider


def shares(tree: Tree, level: int) -> str:
    """For each level, and for the leaves, a bar of each variable's share and the count."""
    colours = variable_colours(tree.dataset.names)
    rows = []
    for index, counts in enumerate(tree.knot_counts()):
        bar = "".join(
            f'<i style="flex:{count};background:{colour}" title="{escape(name)}: {count:,}"></i>'
            for (name, colour), count in zip(colours.items(), counts, strict=True)
        )
        label = "Leaves" if index == tree.levels else f"Level {index + 1}"
        kind = "current" if index == level else ""
        total = parts.tag("span", f"{np.sum(counts):,}", kind)
        rows.append(f"{parts.tag('span', label, kind)}<div>{bar}</div>{total}")
    return f'<div class="shares">{"".join(rows)}</div>'

"""The settings of a design, with a pull and a pin for each variable."""

from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.plots.style import variable_colours
from spamtree_app.state.designer import Designer
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.forms import form, setting_names
from spamtree_engine import TreeDesign

_PRESETS = {
    "default": "Our default",
    "full_depth": "The paper's full depth",
    "depth_one": "The paper's depth 1",
    "low_rank": "Low rank",
    "independent_partitions": "Independent partitions",
}
_PULLS = [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1_000, 3_000, 10_000]


class DesignForm(pn.viewable.Viewer):
    def __init__(self, designer: Designer) -> None:
        super().__init__()
        self._designer, studio = designer, designer.studio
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
        self._layout = parts.column(
            parts.hint(
                "The tree cuts the region into cells, again and again. Knots are the observations "
                "through which the cells inform each other. The defaults suit most data."
            ),
            presets,
            self._plain,
            parts.heading("Pull toward the root"),
            parts.hint(
                "A stronger pull gives a variable more of the top knots, which reach furthest. "
                "Pinned on top, it comes before every other."
            ),
            self._pulls,
            parts.fold("Expert settings", self._expert),
            self._notes,
        )
        studio.param.watch(self._make_form, "design")
        designer.param.watch(self._annotate, "tree")
        self._make_form()

    def __panel__(self) -> pn.Column:
        return self._layout

    def _make_form(self, *_: Any) -> None:
        design = self._designer.studio.design
        plain, expert = (
            form(design, setting_names(design, expert=expert)) for expert in (False, True)
        )
        self._fields, self._pull_key = plain | expert, None
        pairs = (("levels", "knots"), ("roots", "splits"))
        rows = [parts.row(*map(plain.pop, pair), kind="charts") for pair in pairs]
        self._plain[:], self._expert[:] = [*rows, *plain.values()], list(expert.values())

    def _annotate(self, event: Any) -> None:
        tree = event.new
        for name, field in self._fields.items():
            if isinstance(field, pmui.TextInput) and not field.error_state:
                chosen = None if field.value.strip() else getattr(tree.design, name)
                field.helper_text = "" if chosen is None else f"From the data: {chosen}"
        self._notes.object = parts.warnings(tree.dataset.notes) + parts.notes(tree.dataset.notes)
        if (key := (tree.dataset.names, tree.dataset.counts.tolist())) != self._pull_key:
            self._pull_key, colours = key, variable_colours(tree.dataset.names)
            self._pulls[:] = [self._pull(n, c, tree.design.pull[n]) for n, c in colours.items()]

    def _pull(self, name: str, colour: str, value: float) -> pn.Row:
        design = self._designer.studio.design
        slider = pmui.DiscreteSlider(
            label=name,
            options={f"×{pull:,g}": pull for pull in sorted({*_PULLS, value})},
            value=value,
            disabled=name in design.top,
            size="small",
            sx={"color": colour},
            **parts.WIDE | {"margin": (0, 8)},
        )
        on_top = pmui.Checkbox(label="On top", value=name in design.top, size="small", margin=0)

        def pin(event: Any) -> None:
            slider.disabled = event.new
            design.top = [other for other in design.top if other != name] + [name] * event.new

        slider.param.watch(lambda e: setattr(design, "pull", design.pull | {name: e.new}), "value")
        on_top.param.watch(pin, "value")
        return parts.row(slider, on_top)

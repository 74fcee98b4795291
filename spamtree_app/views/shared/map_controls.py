"""The controls that say what a map of a run shows, and how."""

from typing import TYPE_CHECKING, Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.plots.frame import PROJECTIONS
from spamtree_app.plots.map_view import PALETTES, PANELS, MapView
from spamtree_app.plots.tiles import providers
from spamtree_app.state.status import Status
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.forms import FIELD, linked

if TYPE_CHECKING:
    from spamtree_app.plots.run_maps import RunMaps


class MapControls(pn.viewable.Viewer):
    def __init__(self, view: MapView, status: Status) -> None:
        super().__init__()
        self._view = view
        self._run_maps: RunMaps | None = None

        def link(name: str, widget: Any) -> Any:
            return linked(widget, view, name)

        def switch(name: str) -> Any:
            return link(name, pmui.Switch(size="small", margin=(0, 4)))

        def number(name: str) -> Any:
            return link(name, pmui.TextInput(placeholder="automatic", **FIELD))

        self._variable = pmui.Select(label="Variable", **FIELD)
        self._beside = pmui.CheckBoxGroup(size="small", margin=(0, 4))
        self._others = parts.column(parts.heading("Beside it"), self._beside, kind="layer")
        self._panels = pmui.CheckBoxGroup(size="small", margin=(0, 4))
        self._variable.param.watch(self._choose_variable, "value")
        for name, widget in (("beside", self._beside), ("panels", self._panels)):
            widget.param.watch(lambda e, name=name: self._tick(name, e.obj), "value")
        self._tiles = pmui.Select(
            label="Background",
            options={"None": ""} | {f"{name} (from the internet)": name for name in providers()},
            **FIELD,
        )
        self._tiles.param.watch(lambda e: view.param.update(tiles=e.new), "value")
        self._projection = link("projection", pmui.Select(options=PROJECTIONS, **FIELD))
        self._land = switch("land_only")
        self._asked = {
            "quantile": link("percent", pmui.TextInput(**FIELD)),
            "above": link("threshold", pmui.TextInput(placeholder="about the median", **FIELD)),
            "draw": link("draw", pmui.IntInput(start=1, end=10**6, value=1, **FIELD)),
        }
        self._layout = parts.column(
            self._variable,
            parts.column(parts.heading("Show"), self._panels, kind="layer"),
            *self._asked.values(),
            self._others,
            parts.column(
                switch("observations"),
                self._land,
                switch("contours"),
                switch("noise"),
                kind="switches",
            ),
            parts.fold(
                "Colours and projection",
                link("palette", pmui.Select(options=PALETTES, **FIELD)),
                switch("reversed"),
                parts.row(number("low"), number("high")),
                self._projection,
                self._tiles,
            ),
        )
        self._following = False
        view.param.watch(self._follow, ["variable", "beside", "panels", "tiles"])

    def offer(self, run_maps: "RunMaps") -> None:
        """List an run_maps's variables, and turn the view to the first if it names none of them."""
        self._run_maps = run_maps
        if self._view.variable not in run_maps.prediction.names:
            self._turn_to(run_maps.opening_view(), "land_only")
        located = run_maps.prediction.frame("automatic").located
        self._land.visible = self._projection.visible = self._tiles.visible = located
        self._follow()

    def __panel__(self) -> pn.Column:
        return self._layout

    def _follow(self, *_: Any) -> None:
        if self._run_maps is None:
            return
        view, prediction = self._view, self._run_maps.prediction
        others = [name for name in prediction.names if name != view.variable]
        panels = {k: panel for k, panel in PANELS.items() if panel != "truth" or prediction.truth}
        self._following = True
        if view.variable in prediction.names:
            self._variable.param.update(options=prediction.names, value=view.variable)
        self._beside.param.update(options=others, value=[x for x in view.beside if x in others])
        ticked = [panel for panel in view.panels if panel in panels.values()]
        self._panels.param.update(options=panels, value=ticked)
        self._tiles.value = view.tiles if view.tiles in providers() else ""
        self._following = False
        self._others.visible = bool(others)
        for panel, field in self._asked.items():
            field.visible = panel in view.panels
        self._projection.disabled = bool(view.tiles)  # tiles come only in Mercator

    def _tick(self, name: str, boxes: pmui.CheckBoxGroup) -> None:
        if not self._following:
            setattr(self._view, name, [x for x in boxes.values if x in (boxes.value or ())])

    def _choose_variable(self, event: Any) -> None:
        if self._run_maps and not self._following:
            self._turn_to(self._run_maps.opening_view(event.new))

    def _turn_to(self, opening: MapView, *also: str) -> None:
        """What was set for one variable does not suit the next."""
        names = ("variable", "observations", "low", "high", "threshold", *also)
        self._view.param.update({name: getattr(opening, name) for name in names})

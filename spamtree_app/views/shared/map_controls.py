"""The controls that say what a map of a run shows, and how."""

from typing import TYPE_CHECKING, Any

import panel as pn
import panel_material_ui as pmui
import param

from spamtree_app.plots.frame import PROJECTIONS
from spamtree_app.plots.map_view import MOST_PANELS, PALETTES, PANELS, MapView
from spamtree_app.plots.tiles import providers
from spamtree_app.publishing.words import listed
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.forms import FIELD, complain, linked, number, write
from spamtree_app.views.shared.notices import Notices

if TYPE_CHECKING:
    from spamtree_app.plots.run_maps import RunMaps

_NO_ROOM = (
    f"There is no room for {{}}: variables are added only up to {MOST_PANELS} maps in all. Untick"
    " something under “Show” or “Beside it”."
)


class MapControls(pn.viewable.Viewer):
    """The fields of a view."""

    def __init__(self, view: MapView) -> None:
        super().__init__()
        self._view = view
        self._run_maps: RunMaps | None = None
        self._set_aside: dict[str, dict[str, Any]] = {}  # what was set for each other variable

        def link(name: str, widget: Any) -> Any:
            return linked(widget, view, name)

        def switch(name: str) -> Any:
            return link(name, pmui.Switch(size="small", margin=(0, 4)))

        self._variable = pmui.Select(label="Variable", **FIELD)
        self._beside = pmui.CheckBoxGroup(size="small", margin=(0, 4))
        self._others = parts.column(parts.heading("Beside it"), self._beside, kind="layer")
        self._limit = Notices()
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
            "draw": link("draw", pmui.TextInput(**FIELD)),
        }
        self._layout = parts.column(
            self._variable,
            parts.column(parts.heading("Show"), self._panels, kind="layer"),
            *self._asked.values(),
            self._others,
            self._limit,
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
                ColourRange(view),
                self._projection,
                self._tiles,
            ),
        )
        self._following = False
        view.param.watch(self._follow, ["variable", "beside", "panels", "tiles"])
        view.param.watch(lambda _: self._set_aside.clear(), "slide")

    def offer(self, run_maps: "RunMaps") -> None:
        """List the variables of some maps. A view of none of them is turned to the first."""
        if self._run_maps and self._run_maps.run.folder != run_maps.run.folder:
            self._set_aside.clear()
        self._run_maps = run_maps
        if self._view.variable not in run_maps.prediction.names:
            opening = run_maps.opening_view()
            self._turn_to(opening)
            self._view.land_only = opening.land_only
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
        with_truth = prediction.truth or "truth" in view.panels  # so that it can be unticked
        panels = {k: panel for k, panel in PANELS.items() if panel != "truth" or with_truth}
        self._following = True
        if view.variable in prediction.names:
            self._variable.param.update(options=prediction.names, value=view.variable)
        self._beside.param.update(options=others, value=[x for x in view.beside if x in others])
        ticked = [panel for panel in view.panels if panel in panels.values()]
        self._panels.param.update(options=panels, value=ticked)
        self._tiles.value = view.tiles if view.tiles in providers() else ""
        self._following = False
        self._others.visible = bool(others)
        self._limit.say([_NO_ROOM.format(listed(view.left_out))] if view.left_out else [])
        for panel, field in self._asked.items():
            field.visible = panel in view.panels
        self._projection.disabled = bool(view.tiles)  # tiles come only in Mercator

    def _tick(self, name: str, boxes: pmui.CheckBoxGroup) -> None:
        if not self._following:
            setattr(self._view, name, [x for x in boxes.values if x in (boxes.value or ())])

    def _choose_variable(self, event: Any) -> None:
        if self._run_maps and not self._following:
            self._turn_to(self._run_maps.opening_view(event.new))

    def _turn_to(self, opening: MapView) -> None:
        """Turn to another variable. What was set for this one comes back when it does."""
        view = self._view
        with param.parameterized.batch_call_watchers(view):
            self._set_aside[view.variable] = view.forget("variable")
            view.param.update(
                variable=opening.variable,
                beside=[name for name in view.beside if name != opening.variable],
                observations=opening.observations,
                **self._set_aside.pop(opening.variable, {}),
            )


class ColourRange(pn.viewable.Viewer):
    """The two ends of a view's colour scale, which are taken together or not at all."""

    def __init__(self, view: MapView) -> None:
        super().__init__()
        self._view = view
        self._fields = {
            name: pmui.TextInput(label=view.param[name].label, placeholder="automatic", **FIELD)
            for name in ("low", "high")
        }
        self._writing = False
        self._follow()
        for field in self._fields.values():
            field.param.watch(self._apply, "value")
        view.param.watch(self._follow, [*self._fields, "variable", "slide"])

    def __panel__(self) -> pn.Row:
        return parts.row(*self._fields.values(), kind="fields")

    def _follow(self, *_: Any) -> None:
        self._writing = True
        for name, field in self._fields.items():
            value = getattr(self._view, name)
            write(field, "" if value is None else f"{value:.15g}")
        self._writing = False

    def _apply(self, event: Any) -> None:
        if self._writing:
            return
        ends = {}
        for name, field in self._fields.items():
            complain(field, "")
            try:
                ends[name] = number(field.value)
            except ValueError:
                complain(field, "Give a number, or nothing.")
        low, high = ends.get("low"), ends.get("high")
        if low is not None and high is not None and low >= high:
            complain(event.obj, "Lowest must be below Highest. Change either.")
        elif len(ends) == len(self._fields):
            self._view.param.update(ends)

"""The Present step: a map with its words, the slides, and everything that can be taken away."""

from typing import TYPE_CHECKING, Any

import panel_material_ui as pmui

import spamtree_engine as st
from spamtree_app.plots.map_view import MapView
from spamtree_app.publishing.words import small_print, worded
from spamtree_app.state.studio import Studio
from spamtree_app.views.present.slides import SMALL, Slides
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.browser import Keys
from spamtree_app.views.shared.downloads import Downloads
from spamtree_app.views.shared.forms import FIELD, TextField, linked
from spamtree_app.views.shared.map_step import MapStep

if TYPE_CHECKING:
    from spamtree_app.plots.run_maps import RunMaps


class PresentStep(MapStep):
    title = "Present"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio, studio.slide, lettering=1.25)
        self._slides = Slides(studio)
        self._keys = Keys(self._press)
        downloads = Downloads(self)
        self._fields = {
            "title": TextField(**FIELD),
            "caption": pmui.TextAreaInput(rows=2, auto_grow=True, **FIELD),
            "credits": TextField(**FIELD),
        }
        words = [linked(field, self.view, name) for name, field in self._fields.items()]
        own = not studio.read_only
        self.controls[:] = [
            *words * own,
            parts.fold("What the map shows", self.map_controls),
            parts.heading("Slides"),
            self._slides,
            self.notes,
            parts.heading("Figure for print"),
            downloads.figures(),
            parts.heading("Results"),
            downloads.report(),
            downloads.maps(),
            downloads.over_time(),
            downloads.draws(),
            *[parts.fold("Repeat the analysis", downloads.project())] * own,
        ]
        self.actions[:] = [
            pmui.Button(
                label="Full window",
                icon="fullscreen",
                on_click=lambda _: studio.param.update(full_window=True),
                **parts.WIDE,
            )
        ]

        self._heading, self._footing = parts.markup(), parts.markup()
        self._task = parts.markup(sizing_mode=None, width=170, visible=False)
        self._theme = parts.button("Dark", self._switch_theme, icon="contrast", **SMALL)
        self._leave = parts.button(
            "Leave", lambda _: self._press("Escape"), icon="fullscreen_exit", **SMALL
        )
        buttons = self._slides.stepper, self._theme, self._leave
        self._body = parts.column(kind="body", **parts.FULL)
        self._slide = parts.column(
            parts.row(self._heading, self._task, *buttons, kind="line heading"),
            self._body,
            self.time_bar,
            parts.column(self._footing, self._keys, kind="footing"),
            kind="body",
            **parts.FULL,
        )
        studio.param.watch(self._dress, ["step", "full_window"])
        studio.status.param.watch(self._dress, ["dark", "tasks"])
        self._dress()
        self.refresh.request()

    async def load(self, run: st.Run) -> bool:
        self._slides.open()
        return await super().load(run)

    def opened(self, run_maps: "RunMaps") -> None:
        if self.view.variable not in run_maps.prediction.names:
            self.view.become(self._first_view(run_maps))
        super().opened(run_maps)

    def shown(self, view: MapView, run_maps: "RunMaps") -> None:
        super().shown(view, run_maps)
        view = worded(view, run_maps.run)
        for name, field in self._fields.items():
            field.placeholder = getattr(view, name)
        self._heading.object = parts.tag("h1", view.title, "title")
        small = *small_print(view, self._notes), view.credits
        lines = [(view.caption, "caption"), *((text, "credits") for text in small)]
        self._footing.object = "".join(parts.tag("p", text, kind) for text, kind in lines if text)

    async def draw(self) -> Any:
        parts.set_if_changed(self._body, await super().draw())
        return self._slide

    def _first_view(self, run_maps: "RunMaps") -> MapView:
        explored, slides = self.studio.view, self.studio.results.presentation.slides
        if slides:
            return slides[0]
        if explored.variable in run_maps.prediction.names:
            return explored.replace(panels=explored.panels[:1] or ["mean"])
        return run_maps.opening_view().replace(panels=["mean"])

    def _dress(self, *_: Any) -> None:
        """Show what suits the window. A full one has no header to say what is under way."""
        full, status = self.studio.full_window, self.studio.status
        self._keys.listening = self.is_open
        self.sidebar.css_classes = ["sidebar", "away"] if full else ["sidebar"]
        self._leave.visible = self._theme.visible = self._task.visible = full
        self._theme.label = "Light" if status.dark else "Dark"
        waiting = full and "Predicting" in status.tasks
        self._task.object = parts.tag("div", "Predicting", "task") if waiting else ""

    def _switch_theme(self, _: Any) -> None:
        self.studio.status.dark = not self.studio.status.dark

    def _press(self, key: str) -> None:
        if key == "Escape":
            self.studio.full_window = False
        else:
            self._slides.step(key in ("ArrowRight", "PageDown"))

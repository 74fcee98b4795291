"""The Present step: a map with its words, saved views, and everything that can be taken away."""

from typing import TYPE_CHECKING, Any

import panel_material_ui as pmui

from spamtree_app.plots.map_view import WORDS, MapView
from spamtree_app.publishing.presentation import Presentation
from spamtree_app.publishing.words import worded
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.browser import Keys
from spamtree_app.views.shared.downloads import Downloads
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.forms import FIELD, linked
from spamtree_app.views.shared.map_step import MapStep

if TYPE_CHECKING:
    from spamtree_app.plots.run_maps import RunMaps

_MOVES = {"ArrowLeft": -1, "PageUp": -1, "ArrowRight": 1, "PageDown": 1}
_REMOVE = [{"label": "Remove this view", "icon": "close", "inline": True, "action": "remove"}]


class PresentStep(MapStep):
    title = "Present"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio, studio.slide, lettering=1.25)
        self._feedback = Feedback(studio.status)
        self._position = -1
        self._keys = Keys(self._press)
        self._saved = pmui.MenuList(on_click=self._pick, dense=True, **parts.WIDE)
        self._saved.on_action("remove", self._remove)  # type: ignore[arg-type]
        self._saved_hint = parts.markup()
        self._keep = parts.button("Save this view", self._save, icon="add", disabled=True)
        downloads = Downloads(self)
        fields = {
            "title": pmui.TextInput(**FIELD),
            "caption": pmui.TextAreaInput(rows=2, auto_grow=True, **FIELD),
            "credits": pmui.TextInput(**FIELD),
        }
        words = [linked(field, self.view, name) for name, field in fields.items()]
        self._fields = fields
        own = not studio.read_only
        self.controls[:] = [
            *words * own,
            parts.fold("What the map shows", self.map_controls),
            parts.heading("Saved views"),
            self._saved,
            self._saved_hint,
            *[self._keep] * own,
            self._feedback,
            parts.heading("Figure for print"),
            downloads.figures(),
            parts.heading("Results"),
            downloads.report(),
            downloads.maps(),
            downloads.draws(),
            *[parts.fold("Repeat the analysis", downloads.project())] * own,
            downloads.feedback,
            downloads.sender,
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
        self._counter = parts.markup(sizing_mode=None, width=44)
        self._stepper = parts.row(
            _small("Previous", "chevron_left", lambda _: self._move(-1)),
            self._counter,
            _small("Next", "chevron_right", lambda _: self._move(1)),
            sizing_mode=None,
        )
        self._theme = _small("Dark", "contrast", self._switch_theme)
        self._leave = _small("Leave", "fullscreen_exit", lambda _: self._press("Escape"))
        self._body = parts.column(kind="body", **parts.FULL)
        self._slide = parts.column(
            parts.row(self._heading, self._stepper, self._theme, self._leave, kind="line heading"),
            self._body,
            parts.column(self._footing, self._keys, kind="footing"),
            kind="body",
            **parts.FULL,
        )
        self.view.param.watch(self._write, [*WORDS, "variable", "beside", "observations"])
        studio.results.param.watch(self._list, "presentation")
        studio.param.watch(self._dress, ["step", "full_window"])
        studio.status.param.watch(self._dress, "dark")
        self._dress()
        self.refresh.request()

    def opened(self, run_maps: "RunMaps") -> None:
        if self.view.variable not in run_maps.prediction.names:
            self.view.become(self._first_view(run_maps))
        super().opened(run_maps)
        self._keep.disabled = False
        views = self._album.views
        self._position = views.index(self.view) if self.view in views else -1
        self._list()
        self._write()

    async def draw(self) -> Any:
        parts.set_if_changed(self._body, await super().draw())
        return self._slide

    @property
    def _album(self) -> Presentation:
        return self.studio.results.presentation

    def _first_view(self, run_maps: "RunMaps") -> MapView:
        explored = self.studio.view
        if self._album.views:
            return self._album.views[0]
        if explored.variable in run_maps.prediction.names:
            return explored.replace(panels=explored.panels[:1] or ["mean"])
        return run_maps.opening_view().replace(panels=["mean"])

    def _write(self, *_: Any) -> None:
        if self.run_maps:
            view = worded(self.view, self.run_maps.run)
            for name, field in self._fields.items():
                field.placeholder = getattr(view, name)
            self._heading.object = parts.tag("h1", view.title, "title")
            caption = parts.tag("p", view.caption, "caption")
            self._footing.object = caption + parts.tag("p", view.credits, "credits")

    def _dress(self, *_: Any) -> None:
        full = self.studio.full_window
        self._keys.listening = self.is_open
        self.sidebar.styles = {"display": "none" if full else "flex"}
        self._leave.visible = self._theme.visible = full
        self._theme.label = "Light" if self.studio.status.dark else "Dark"

    def _switch_theme(self, _: Any) -> None:
        self.studio.status.dark = not self.studio.status.dark

    def _list(self, *_: Any) -> None:
        if self.run_maps is None:
            return
        views, actions = self._album.views, _REMOVE * (not self.studio.read_only)
        self._position = min(self._position, len(views) - 1)
        items = [
            {
                "label": f"{i + 1}. {worded(view, self.run_maps.run).title}",
                "icon": None,
                "number": i,
            }
            | {"actions": actions}
            for i, view in enumerate(views)
        ]
        active = self._position if self._position >= 0 else None
        self._saved.param.update(items=items, active=active, visible=bool(views))
        self._stepper.visible = bool(views)
        count = f"{self._position + 1 or '–'} / {len(views)}"
        self._counter.object = parts.tag("p", count, "hint counter")
        advice = "The arrow keys step through them." if views else "None yet."
        address = "The page's address reopens the view that is shown."
        self._saved_hint.object = parts.tag("p", f"{advice} {address}", "hint")

    def _press(self, key: str) -> None:
        if key in _MOVES:
            self._move(_MOVES[key])
        else:
            self.studio.full_window = False

    def _move(self, by: int) -> None:
        if views := self._album.views:
            self._pick({"number": min(max(self._position + by, 0), len(views) - 1)})

    def _pick(self, item: dict[str, Any]) -> None:
        self._position = item["number"]
        self.view.become(self._album.views[self._position])
        self._list()

    def _save(self, _: Any) -> None:
        with self._feedback.reporting():
            if self.run_maps:
                views = Presentation.of(
                    self.run_maps.run.folder
                ).views  # another page may have saved some
                self._position = len(views)
                self.studio.results.amend(views=[*views, self.view.replace()])

    def _remove(self, item: dict[str, Any]) -> None:
        with self._feedback.reporting():
            if self.run_maps:
                views, gone = (
                    Presentation.of(self.run_maps.run.folder).views,
                    self._album.views[item["number"]],
                )
                if gone in views:
                    views.remove(gone)
                self._position = -1
                self.studio.results.amend(views=views)


def _small(label: str, icon: str, on_click: Any) -> pmui.Button:
    return parts.button(label, on_click, icon=icon, variant="text", size="small", sizing_mode=None)

"""The page around the steps: the header, the progress bar and the message."""

import threading
from base64 import b64encode
from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.folders import ASSETS
from spamtree_app.plots import style
from spamtree_app.state import Studio
from spamtree_app.targets import Opening
from spamtree_app.views import parts
from spamtree_app.views.covariance import CovarianceStep
from spamtree_app.views.data import DataStep
from spamtree_app.views.fit import FitStep
from spamtree_app.views.live_map import preload
from spamtree_app.views.maps import MapsStep
from spamtree_app.views.step import Step
from spamtree_app.views.transfer import Downloader
from spamtree_app.views.tree import TreeStep

STEPS: tuple[type[Step], ...] = (DataStep, TreeStep, FitStep, MapsStep, CovarianceStep)
TITLE = "SpamTree Studio"

_LOGO = "data:image/svg+xml;base64," + b64encode((ASSETS / "logo.svg").read_bytes()).decode()
_THEME = {
    "palette": {"primary": {"main": "#0f6674"}, "text": {"primary": style.INK}},
    "shape": {"borderRadius": 6},
    "typography": {"fontSize": 13, "button": {"textTransform": "none", "fontSize": "0.9rem"}},
    "components": {
        "MuiButton": {"styleOverrides": {"root": {"boxShadow": "none !important"}}},
        "MuiToggleButton": {"styleOverrides": {"root": {"padding": "2px 9px !important"}}},
    },
}


class Page(pn.viewable.Viewer):
    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self._studio = studio
        self._built: dict[str, pn.Row] = {}
        self._body = parts.column(kind="body", **parts.FULL)
        self._tabs = pmui.TabMenu(
            items=[f"{number}  {step.title}" for number, step in enumerate(STEPS, 1)],
            active=0,
            margin=0,
            sizing_mode="stretch_width",
            sx={"& .MuiTab-root": {"minHeight": 54, "px": 3, "fontSize": 15, "whiteSpace": "pre"}},
        )
        self._tabs.param.watch(lambda e: studio.param.update(step=STEPS[e.new].title), "active")
        self._task = parts.markup(sizing_mode=None, width=230)
        self._error = parts.markup()
        dismiss = pmui.IconButton(
            icon="close",
            color="error",
            size="small",
            description="Dismiss",
            on_click=lambda _: studio.status.param.update(error=""),
        )
        self._banner = parts.row(self._error, dismiss, kind="line banner", visible=False)
        self._downloader = Downloader(studio.status)
        save = pmui.Button(
            label="Project file",
            icon="download",
            variant="text",
            on_click=self._save_project,
        )
        brand = f'<div class="brand"><img src="{_LOGO}" alt="">{TITLE}</div>'
        header = parts.row(
            parts.markup(brand, sizing_mode=None, width=360),
            self._tabs,
            self._task,
            save,
            self._downloader,
            kind="header",
        )
        page = parts.column(header, self._banner, self._body, kind="page", **parts.FULL)
        self._layout = pmui.Column(page, theme_config=_THEME, **parts.FULL)

        studio.param.watch(self._open_step, "step")
        studio.status.param.watch(self._report, ["tasks", "error"])
        studio.results.param.watch(self._report, "report")
        self._poll = parts.Latest(self._follow)
        if pn.state.curdoc is not None:
            pn.state.add_periodic_callback(self._poll.request, period=800)
        self._open_step()

    def __panel__(self) -> pmui.Column:
        return self._layout

    def _open_step(self, *_: Any) -> None:
        """Steps stay in the page once built, so each keeps its zoom and its choices."""
        index = [step.title for step in STEPS].index(self._studio.step)
        with pn.io.hold():
            self._tabs.active = index
            for title, layout in self._built.items():
                layout.visible = title == self._studio.step
            if self._studio.step not in self._built:
                self._built[self._studio.step] = layout = STEPS[index](self._studio).__panel__()
                self._body.append(layout)

    async def _follow(self) -> None:
        if self._studio.results.is_running:
            with self._studio.status.reporting():
                await self._studio.results.poll()

    def _report(self, *_: Any) -> None:
        status = self._studio.status
        tasks = ["Fitting"] * self._studio.results.is_running + status.tasks
        self._task.object = parts.tag("div", tasks[-1], "task") if tasks else ""
        self._error.object = parts.tag("p", status.error, "message")
        self._banner.visible = bool(status.error)

    async def _save_project(self, _: Any) -> None:
        with self._studio.status.reporting():
            text = self._studio.project().to_toml().encode()
            await self._downloader.send("project.toml", lambda path: path.write_bytes(text))


def new_session(opening: Opening | None = None) -> pmui.Column:
    """One viewer's page, with state of its own. It is shown first and filled afterwards."""
    studio = Studio(step="Maps" if opening and opening.run else "Data")

    async def start() -> None:
        await studio.start(opening)

    if pn.state.curdoc is not None:
        pn.state.curdoc.title = TITLE
        pn.state.curdoc.template_variables.update(favicon=_LOGO, apple_touch_icon=_LOGO)
    pn.state.onload(start)
    page = Page(studio).__panel__()
    threading.Thread(target=preload).start()
    return page

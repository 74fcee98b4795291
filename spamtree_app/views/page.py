"""The page around the steps: the header, the progress bar and the message."""

import asyncio
from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.state.status import Message
from spamtree_app.state.studio import Studio
from spamtree_app.state.targets import Opening
from spamtree_app.state.workspace import Workspace
from spamtree_app.views.banner import Banner
from spamtree_app.views.covariance import CovarianceStep
from spamtree_app.views.data import DataStep
from spamtree_app.views.fit import FitStep
from spamtree_app.views.maps import MapsStep
from spamtree_app.views.present import PresentStep
from spamtree_app.views.runs import RunsStep
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.browser import AddressBar
from spamtree_app.views.shared.parts import LOGO, TITLE
from spamtree_app.views.shared.step import Step
from spamtree_app.views.shared.transfer import Downloader, DropZone
from spamtree_app.views.tree import TreeStep
from spamtree_app.views.validation import ValidationStep

STEPS: tuple[type[Step], ...] = (
    DataStep,
    TreeStep,
    FitStep,
    MapsStep,
    CovarianceStep,
    ValidationStep,
    PresentStep,
)
READ_ONLY_STEPS: tuple[type[Step], ...] = (MapsStep, CovarianceStep, ValidationStep, PresentStep)


class Page(pn.viewable.Viewer):
    """A read-only page never builds the steps and buttons that change or open anything."""

    def __init__(self, opening: Opening | None, *, read_only: bool) -> None:
        super().__init__()
        studio = Studio(step="Maps" if opening and opening.run else "Data", read_only=read_only)
        query = {k: sent[0].decode(errors="replace") for k, sent in pn.state.session_args.items()}
        workspace = Workspace(studio, opening, query, pn.state.cookies)
        self._studio, self._workspace = studio, workspace
        self._tabbed = READ_ONLY_STEPS if studio.read_only else STEPS
        steps: list[type[Step]] = [*self._tabbed] if studio.read_only else [*STEPS, RunsStep]
        self._steps = {step.title: step for step in steps}
        self._started, self._asked = asyncio.Event(), ""
        self._built: dict[str, pn.Row] = {}
        self._body = parts.column(kind="body", **parts.FULL)
        self._tabs = pmui.TabMenu(
            items=[f"{number}  {step.title}" for number, step in enumerate(self._tabbed, 1)],
            margin=0,
            sizing_mode="stretch_width",
            variant="scrollable",
            sx={
                "& .MuiTab-root": {
                    "minHeight": 54,
                    "px": 1.5,
                    "minWidth": 0,
                    "fontSize": 15,
                    "whiteSpace": "pre",
                    "@media (max-width: 599px)": {"px": 0.5, "fontSize": 13},
                }
            },
        )
        self._task = parts.markup(sizing_mode=None, margin=(0, 8, 0, 0), css_classes=["activity"])
        self._message, self._following = Message(studio.status), Message(studio.status)
        self._banner = Banner(
            workspace.opening_trouble, workspace.saving_trouble, self._message, self._following
        )
        self._downloader = Downloader(self._message)
        self._address = AddressBar(cookie=workspace.cookie)
        looks: dict[str, Any] = {"variant": "text", "sizing_mode": None, "margin": (0, 4)}
        self._theme = parts.button("Dark", self._switch_theme, icon="contrast", **looks)
        own = [
            parts.button("Runs", lambda _: self._ask_for("Runs"), icon="history", **looks),
            parts.button("Project file", self._save_project, icon="download", **looks),
        ]
        brand = f'<div class="brand"><img src="{LOGO}" alt="">{TITLE}</div>'
        self._header = parts.row(
            parts.markup(brand, sizing_mode=None, css_classes=["identity"]),
            self._tabs,
            self._task,
            *own * (not studio.read_only),
            self._theme,
            kind="header",
        )
        unseen: list[Any] = [self._downloader, self._address]
        if not studio.read_only:
            words = {"invitation": "Drop files to open them", "height": 0, "whole_window": True}
            unseen.append(DropZone(self._message, self._open_files, **words))
        self._page = parts.column(
            self._header, self._banner, self._body, *unseen, kind="page", **parts.FULL
        )
        self._tabs.param.watch(self._choose_tab, "active")
        studio.status.param.watch(self._report, "tasks")
        workspace.param.watch(lambda e: self._address.param.update(query=e.new), "address")
        studio.results.param.watch(self._report, "report")
        studio.inputs.param.watch(self._message.clear, "reassigned")
        studio.status.param.watch(self._dress, "dark")
        studio.param.watch(self._dress, "full_window")

    async def start(self) -> None:
        """Fill the page, and from then on follow the fit and keep the work."""
        studio, step = self._studio, await self._workspace.open()
        await self._address.rendered.wait()  # until then, a browser would lose or garble a step
        talk = studio.read_only and studio.results.presentation.slides
        step = self._asked or step  # the user may have chosen one while the work came back
        studio.step = step if step in self._steps else "Present" if talk else studio.step
        self._open_step()
        studio.param.watch(self._open_step, "step")
        self._workspace.keep()
        self._started.set()
        pn.state.add_periodic_callback(parts.Latest(self._follow).request, period=800)

    def __panel__(self) -> pn.Column:
        return self._page

    def _choose_tab(self, event: Any) -> None:
        if event.new is not None:
            self._ask_for(self._tabbed[event.new].title)

    def _ask_for(self, step: str) -> None:
        self._asked = self._studio.step = step

    def _open_step(self, *_: Any) -> None:
        """Steps stay in the page once built, so each keeps its zoom and its choices."""
        if (step := self._steps.get(self._studio.step)) is None:
            self._studio.step = self._tabbed[0].title
            return
        with pn.io.hold():
            self._tabs.active = self._tabbed.index(step) if step in self._tabbed else None
            for title, layout in self._built.items():
                layout.visible = title == step.title
            if step.title not in self._built:
                self._built[step.title] = layout = step(self._studio).__panel__()
                self._body.append(layout)

    async def _follow(self) -> None:
        if self._studio.results.is_running:
            with self._following.reporting():
                await self._studio.results.poll()

    async def _open_files(self, paths: list[Path]) -> None:
        await self._started.wait()  # or the work that is being brought back would replace them
        self._studio.param.update(step="Data", full_window=False)
        with self._message.working("Reading"):
            await self._studio.data.open_files(paths)

    def _report(self, *_: Any) -> None:
        status = self._studio.status
        report = self._studio.results.report
        fitting = (
            ["Queued" if report.is_queued else "Fitting"] if report and report.is_running else []
        )
        tasks = fitting + status.tasks
        self._task.object = parts.tag("div", tasks[-1], "task") if tasks else ""

    def _switch_theme(self, _: Any) -> None:
        self._studio.status.dark = not self._studio.status.dark

    def _dress(self, *_: Any) -> None:
        dark = self._studio.status.dark
        self._page.css_classes = ["page", "dark"] if dark else ["page"]
        self._address.dark = dark
        self._theme.label = "Light" if dark else "Dark"
        self._header.visible = not self._studio.full_window

    async def _save_project(self, _: Any) -> None:
        with self._message.reporting():
            text = self._studio.project().to_toml().encode()
            await self._downloader.send("project.toml", lambda path: path.write_bytes(text))

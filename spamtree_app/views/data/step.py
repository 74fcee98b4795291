"""The Data step: choose files, see them on a map, and say what each layer is for."""

import asyncio
from pathlib import Path
from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.plots import style
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.in_time import coverage_plot
from spamtree_app.plots.scene import data_scene
from spamtree_app.publishing.readings import chosen_steps
from spamtree_app.state.files import File
from spamtree_app.state.inputs import OWN
from spamtree_app.state.studio import Studio
from spamtree_app.storage.samples import SAMPLES
from spamtree_app.views.data.exploring import MODES, VARIOGRAMS, Exploring
from spamtree_app.views.data.file_browser import FileBrowser
from spamtree_app.views.data.file_card import FileCard
from spamtree_app.views.data.joins import JoinQuestions
from spamtree_app.views.data.reading import ReadingSheet
from spamtree_app.views.data.simulation import SimulationCard
from spamtree_app.views.data.undo import UndoCard
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.shared.step import Step
from spamtree_app.views.shared.transfer import DropZone
from spamtree_engine import Layer

_CHARTED = 6  # layers
_MAP = "Map"


class DataStep(Step):
    title = "Data"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._wanted, self._switch = studio.inputs.title, parts.Latest(self._open_data_set)
        titles = [*(sample.title for sample in SAMPLES), OWN]
        self._choice = pmui.Select(
            label="Data set", options=titles, value=self._wanted, size="small", **parts.WIDE
        )
        self._choice.param.watch(self._choose, "value")
        self._about = parts.markup()
        self._cards: dict[File, FileCard] = {}
        self._list = parts.column()
        self._sheet: ReadingSheet | None = None
        self._asked: set[File] = set()
        self._choosing, self._opening, self._drawing = (Feedback(studio.status) for _ in range(3))
        browser = FileBrowser(studio.status, self._open)
        browse = pmui.Button(
            label="Open on the server",
            icon="folder_open",
            variant="outlined",
            on_click=browser.open,
            **parts.WIDE,
        )
        self.controls[:] = [
            self._choice,
            self._choosing,
            self._about,
            SimulationCard(studio),
            DropZone(self._opening, self._open),
            parts.column(browse, browser, kind="plain"),
            self._opening,
            UndoCard(studio),
            JoinQuestions(studio),
            parts.heading("Layers"),
            parts.hint("Outcomes are mapped. Covariates, such as elevation, help to explain them."),
            self._list,
        ]
        self.actions[:] = [self.go_to("Tree", "Next: the tree")]

        self._map = LiveMap(studio.status)
        self._shown = {
            kind: pmui.Select(label=label, size="small", width=280, margin=0)
            for kind, label in (("raster", "Raster"), ("points", "Stations"))
        }
        self._remark, self._coverage = parts.markup(), parts.column(kind="drawer")
        self._mode, self._bar = parts.choice([_MAP, *MODES]), parts.row(kind="line bar")
        self._redraw = parts.Latest(self._draw)
        self._exploring = Exploring(studio, self._redraw.request)
        for select in (self._mode, *self._shown.values()):
            select.param.watch(self._redraw.request, "value")
        self._layers: list[Layer] = []
        self._frame = Frame(located=True)

        studio.inputs.param.watch(self._list_files, ["sample", "own"])
        studio.inputs.param.watch(self._refresh_cards, "reassigned")
        studio.inputs.param.watch(self._explore_again, "reassigned")
        studio.param.watch(self._explore_again, "step")
        self._list_files()

    def _choose(self, event: Any) -> None:
        self._wanted = event.new
        if event.new != self.studio.inputs.title or self._switch.is_running:
            self._switch.request()

    async def _open_data_set(self) -> None:
        if (title := self._wanted) == self.studio.inputs.title:
            return
        sample = next((sample for sample in SAMPLES if sample.title == title), None)
        self._ask()
        with self._choosing.working("Reading"):
            await (self.studio.data.open_sample(sample) if sample else self.studio.data.open_own())
        self._choice.value = self.studio.inputs.title if self._wanted == title else self._wanted

    async def _open(self, paths: list[Path]) -> None:
        with self._opening.working("Reading"):
            await self.studio.data.open_files(paths)

    def _list_files(self, *_: Any) -> None:
        inputs = self.studio.inputs
        if not self._switch.is_running:  # the user may have chosen yet another meanwhile
            self._choice.value = inputs.title
        about = inputs.sample.about if inputs.sample else ""
        self._about.param.update(object=parts.tag("p", about, "hint"), visible=bool(about))
        self._cards = {
            file: self._cards.get(file) or FileCard(self.studio, file, self._ask)
            for file in inputs.files
        }
        self._list[:] = [card.__panel__() for card in self._cards.values()]
        self._asked &= {*inputs.own}
        if self._sheet is None or self._sheet.file not in inputs.files:
            unsettled = (f for f in inputs.own if f.setting and f not in self._asked)
            self._ask(next(unsettled, None))
        else:
            self._sheet.refresh()

    def _ask(self, file: File | None = None) -> None:
        """Give the stage to the questions about a file, or back to the map."""
        self._sheet = ReadingSheet(self.studio, file, self._ask) if file else None
        self._asked |= {file} if file else set()
        for other, card in self._cards.items():
            card.show_error(other is not file)
        self._redraw.request()

    def _refresh_cards(self, _: Any) -> None:
        for card in self._cards.values():
            card.refresh()

    def _explore_again(self, _: Any) -> None:
        if self.is_open and self._mode.value != _MAP:
            self._redraw.request()

    async def _draw(self) -> None:
        if self._sheet is not None:
            parts.set_if_changed(self.stage, self._sheet.__panel__())
            return
        layers = self.studio.inputs.layers()
        if not layers:
            advice = "Upload a raster or a table of stations, or choose a sample on the left."
            self.stage[:] = [parts.empty("No data yet", advice)]
            self._layers = []
            return
        if (mode := self._mode.value) != _MAP:
            switches = self._exploring.switches * (mode == VARIOGRAMS)
            parts.set_if_changed(self._bar, self._mode, *switches)
            await self._exploring.display(mode)
            parts.set_if_changed(self.stage, self._bar, self._exploring.__panel__())
            return
        parts.set_if_changed(self._bar, self._mode, *self._shown.values(), self._remark)
        with self._drawing.reporting():
            if layers != self._layers:
                self._frame, self._layers = await asyncio.to_thread(Frame.around, layers), layers
                self._offer()
                self._chart_coverage()
            chosen = [
                [x for x in self._drawable(kind) if x.name == select.value]
                for kind, select in self._shown.items()
            ]
            self._map.display([await asyncio.to_thread(data_scene, self._frame, *chosen)])
        below = [self._coverage] * bool(self._coverage.objects)
        parts.set_if_changed(
            self.stage, self._drawing.__panel__(), self._bar, self._map.__panel__(), *below
        )

    def _chart_coverage(self) -> None:
        """Show what was observed when, if any layer changes in time."""
        dated = [layer for layer in self._layers if layer.varies_in_time][:_CHARTED]
        dated = [layer for layer in dated if layer.steps.times.dtype == dated[0].steps.times.dtype]
        self._coverage[:] = []
        if dated:
            plot = coverage_plot(
                dated, style.variable_colours([*dict.fromkeys(x.name for x in dated)])
            )
            words = "What was observed when. The map shows the mean at each place."
            chart = pn.pane.HoloViews(plot, linked_axes=False, height=150, **parts.WIDE)
            self._coverage[:] = [parts.markup(parts.tag("p", words)), chart]

    def _drawable(self, kind: str) -> list[Layer]:
        return [x for x in self._layers if x.kind == kind and self._frame.holds(x)]

    def _offer(self) -> None:
        """List the layers that can be drawn, and start with an outcome of each kind."""
        for kind, select in self._shown.items():
            layers = self._drawable(kind)
            first = [x for x in self.studio.inputs.layers("outcome") if x in layers] or layers
            options = {_dated(layer): layer.name for layer in layers} | {"(none)": ""}
            select.param.update(
                options=options, value=first[0].name if first else "", visible=bool(layers)
            )
        lost = ", ".join(x.name for x in self._layers if not self._frame.holds(x))
        advice = f"Not drawn, for want of a CRS: {lost}. Give one under “How to read it”."
        self._remark.object = parts.notice(advice if lost else "", "warning")


def _dated(layer: Layer) -> str:
    steps = layer.source and chosen_steps(layer.source)
    return f"{layer.name} ({steps})" if steps else layer.name

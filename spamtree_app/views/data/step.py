"""The Data step: choose files, see them on a map, and say what each layer is for."""

import asyncio
from typing import Any

import panel_material_ui as pmui

from spamtree_app.plots.frame import Frame
from spamtree_app.plots.scene import data_scene
from spamtree_app.state.inputs import File
from spamtree_app.state.studio import Studio
from spamtree_app.storage.samples import SAMPLES
from spamtree_app.views.data.file_browser import FileBrowser
from spamtree_app.views.data.file_card import FileCard
from spamtree_app.views.data.reading import ReadingSheet
from spamtree_app.views.data.simulation import SimulationCard
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.shared.step import Step
from spamtree_app.views.shared.transfer import DropZone
from spamtree_engine.frontend import Layer

_OWN = "My files"


class DataStep(Step):
    title = "Data"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._choice = pmui.Select(label="Data set", size="small", **parts.WIDE)
        self._choice.param.watch(self._choose, "value")
        self._about = parts.markup()
        self._cards: dict[File, FileCard] = {}
        self._list = parts.column()
        self._sheet: ReadingSheet | None = None
        self._asked: set[File] = set()
        browser = FileBrowser(studio.status, studio.open_files)
        browse = pmui.Button(
            label="Open on the server",
            icon="folder_open",
            variant="outlined",
            on_click=browser.open,
            **parts.WIDE,
        )
        self.controls[:] = [
            self._choice,
            self._about,
            SimulationCard(studio),
            DropZone(studio.status.page, studio.open_files),
            parts.column(browse, browser, kind="plain"),
            parts.heading("Layers"),
            parts.hint("Outcomes are mapped. Covariates, such as elevation, help to explain them."),
            self._list,
        ]
        self.actions[:] = [self.go_to("Tree", "Next: the tree")]

        self._map = LiveMap(studio.status)
        self._shown = {
            kind: pmui.Select(label=label, size="small", width=240, margin=0)
            for kind, label in (("raster", "Raster"), ("points", "Stations"))
        }
        self._remark = parts.markup()
        self._bar = parts.row(*self._shown.values(), self._remark, kind="line bar")
        self._redraw = parts.Latest(self._draw)
        for select in self._shown.values():
            select.param.watch(self._redraw.request, "value")
        self._layers: list[Layer] = []
        self._frame = Frame(located=True)

        studio.inputs.param.watch(self._list_files, ["sample", "own"])
        studio.inputs.param.watch(self._refresh_cards, "reassigned")
        if studio.inputs.files:
            self._list_files()

    async def _choose(self, event: Any) -> None:
        inputs = self.studio.inputs
        sample = next((sample for sample in SAMPLES if sample.title == event.new), None)
        if sample is None:
            inputs.sample = None
        elif inputs.sample is None or sample.title != inputs.sample.title:
            self._settle()
            await self.studio.open_sample(sample)

    def _list_files(self, *_: Any) -> None:
        inputs = self.studio.inputs
        self._choice.param.update(
            options=[*(sample.title for sample in SAMPLES), _OWN],
            value=inputs.sample.title if inputs.sample else _OWN,
        )
        about = inputs.sample.about if inputs.sample else ""
        self._about.param.update(object=parts.tag("p", about, "hint"), visible=bool(about))
        self._cards = {
            file: self._cards.get(file) or FileCard(self.studio, file, self._settle)
            for file in inputs.files
        }
        self._list[:] = [card.__panel__() for card in self._cards.values()]
        self._asked &= {*inputs.own}
        if self._sheet is None or self._sheet.file not in inputs.files:
            unsettled = (f for f in inputs.own if f.setting and f not in self._asked)
            self._settle(next(unsettled, None))
        else:
            self._sheet.refresh()

    def _settle(self, file: File | None = None) -> None:
        """Give the stage to the questions about a file, or back to the map."""
        self._sheet = ReadingSheet(self.studio, file, self._settle) if file else None
        self._asked |= {file} if file else set()
        for other, card in self._cards.items():
            card.show_error(other is not file)
        self._redraw.request()

    def _refresh_cards(self, _: Any) -> None:
        for card in self._cards.values():
            card.refresh()

    async def _draw(self) -> None:
        if self._sheet is not None:
            parts.set_if_changed(self.stage, self._sheet.__panel__())
            return
        layers = self.studio.inputs.layers()
        if not layers:
            advice = "Upload a raster or a table of stations, or choose a sample on the left."
            self.stage[:] = [parts.empty("No data yet", advice)]
            return
        with self.studio.status.reporting():
            if layers != self._layers:
                self._frame, self._layers = await asyncio.to_thread(Frame.around, layers), layers
                self._offer()
            chosen = [
                [x for x in self._drawable(kind) if x.name == select.value]
                for kind, select in self._shown.items()
            ]
            self._map.display([await asyncio.to_thread(data_scene, self._frame, *chosen)])
            parts.set_if_changed(self.stage, self._bar, self._map.__panel__())

    def _drawable(self, kind: str) -> list[Layer]:
        return [x for x in self._layers if x.kind == kind and self._frame.holds(x)]

    def _offer(self) -> None:
        """List the layers that can be drawn, and start with an outcome of each kind."""
        for kind, select in self._shown.items():
            layers = self._drawable(kind)
            first = [x for x in self.studio.inputs.layers("outcome") if x in layers] or layers
            options = {layer.name: layer.name for layer in layers} | {"(none)": ""}
            select.param.update(
                options=options, value=first[0].name if first else "", visible=bool(layers)
            )
        lost = ", ".join(x.name for x in self._layers if not self._frame.holds(x))
        advice = f"Not drawn, for want of a CRS: {lost}. Give one under “How to read it”."
        self._remark.object = parts.notice(advice if lost else "", "warning")

"""Where new stations would help most, and which ones would be missed least."""

import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import panel as pn

from spamtree_app.publishing import tables
from spamtree_app.storage.folders import confinement
from spamtree_app.storage.uploads import polygon_file
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.forms import FIELD, TextField, numbers
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.shared.map_step import MapStep
from spamtree_app.views.shared.notices import Notices
from spamtree_app.views.shared.transfer import Downloader, DropZone
from spamtree_engine.frontend import NetworkDesign, map_grid, write_table

_ABOUT = "The places that together most reduce the variance of the variable in view, over its map."
_SMALL: dict[str, Any] = {"variant": "text", "sizing_mode": None, "size": "small"}


class NextStations(pn.viewable.Viewer):
    """Has a `form` for the sidebar. While it has a `design`, it takes the place of the maps."""

    def __init__(self, step: MapStep, on_change: Callable[[], None]) -> None:
        super().__init__()
        self._step, self._on_change, status = step, on_change, step.studio.status
        self.design: NetworkDesign | None = None
        self._within: Path | None = None
        self._feedback, saving = Feedback(status), Feedback(status)
        self._count = TextField(label="New stations", value="5", value_input="5", **FIELD)
        drop = DropZone(
            self._feedback,
            self._restrict,
            invitation="Drop polygons in which they must lie",
            formats="GeoJSON, GeoPackage or shapefile",
            label="Upload polygons for new stations",
        )
        self._anywhere = parts.button("", self._free, visible=False, **_SMALL)
        self.form = parts.fold(
            "Where should new stations go?",
            parts.hint(_ABOUT),
            self._count,
            drop,
            self._anywhere,
            parts.button("Suggest places", self._suggest),
            self._feedback,
        )
        self._map, self._sender, self._notices = LiveMap(status), Downloader(saving), Notices()
        self._title, self._places, self._missed = (parts.markup() for _ in range(3))
        buttons = [
            parts.button(label, partial(self._save, part), icon="download", **_SMALL)
            for label, part in (("The places", "places"), ("Least missed", "least_missed"))
        ]
        drawer = parts.column(
            parts.row(self._title, *buttons, parts.button("Close", self.clear, **_SMALL)),
            saving,
            parts.column(
                self._notices, parts.row(self._places, self._missed), kind="listing", height=200
            ),
            self._sender,
            kind="drawer",
        )
        self._layout = parts.column(self._map, drawer, kind="body", **parts.FULL)
        step.view.param.watch(self.clear, ["variable", "panels"])

    def clear(self, *_: Any) -> None:
        if self.design:
            self.design = None
            self._on_change()

    def __panel__(self) -> pn.Column:
        return self._layout

    async def _restrict(self, paths: list[Path]) -> None:
        self._within = polygon_file(paths)
        self._anywhere.param.update(label=f"Not only in {self._within.name}", visible=True)

    def _free(self, _: Any) -> None:
        self._within, self._anywhere.visible = None, False

    async def _suggest(self, _: Any) -> None:
        from spamtree_app.plots.network import network_scenes

        if (run_maps := self._step.run_maps) is None:
            return
        with self._feedback.working("Choosing places"), confinement():
            [count] = numbers(self._count.value_input or "", 1, "Give the number of new stations.")
            view = self._step.view.replace()
            design = await asyncio.to_thread(
                run_maps.model.suggest,
                int(count) if count.is_integer() else count,  # type: ignore[arg-type]
                variable=view.variable,
                within=self._within,
                grid=map_grid(run_maps.prediction.maps),
                mask=run_maps.region.kept(land=run_maps.hides_sea(view)),
            )
            scenes = await asyncio.to_thread(network_scenes, run_maps, view, design)
            if run_maps is self._step.run_maps:
                self.design, self._title.object = design, parts.tag("p", design.finding)
                self._places.object = _listed("New station", design.places)
                self._missed.object = _listed("Least missed", design.least_missed)
                self._notices.say(design.notes)
                self._map.display(scenes)
                self._on_change()

    async def _save(self, part: str, _: Any) -> None:
        if self.design:
            await self._sender.send(f"{part}.csv", partial(write_table, getattr(self.design, part)))


def _listed(title: str, table: pd.DataFrame) -> str:
    """Return numbered rows. The last two columns are shares."""
    table = table.drop(columns="file", errors="ignore").dropna(axis=1)
    lines = [
        [str(n), *(f"{x:.7g}" for x in row[:-2]), *(f"{x:.2%}" for x in row[-2:])]
        for n, row in enumerate(table.to_numpy(float), 1)
    ]
    return tables.table([title, *map(tables.plain_name, table)], lines) if lines else ""

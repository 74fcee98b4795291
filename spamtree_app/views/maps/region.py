"""The form that says which cells are mapped."""

import asyncio
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import panel as pn
import panel_material_ui as pmui

from spamtree_app.state.studio import Studio
from spamtree_app.storage.folders import confinement
from spamtree_app.storage.uploads import polygon_file
from spamtree_app.views.maps.box import SIDES, read_box
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.forms import FIELD, complain, write
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.shared.transfer import DropZone
from spamtree_engine.frontend import Region, map_grid

if TYPE_CHECKING:
    from spamtree_app.plots.run_maps import RunMaps

_BOX = object()
_CELLS_ACROSS = 300


class RegionForm(pn.viewable.Viewer):
    """Chooses the run's area to predict: a raster's grid or a box, and a mask."""

    def __init__(self, studio: Studio, live: LiveMap) -> None:
        super().__init__()
        self._studio, self._map = studio, live
        self._located = False
        self._grid_feedback, self._box_feedback, self._mask_feedback = (
            Feedback(studio.status) for _ in range(3)
        )
        self._grid = pmui.Select(label="Grid", **FIELD)
        self._sides = {label: pmui.TextInput(label=label, **FIELD) for label in SIDES}
        west, south, east, north, size = self._sides.values()
        self._units, self._about = parts.markup(), parts.markup()
        self._box = parts.column(
            self._units,
            parts.row(west, east, kind="fields"),
            parts.row(south, north, kind="fields"),
            size,
            parts.row(
                parts.button("Take the view", self._take_view),
                parts.button("Map this box", self._map_box),
            ),
            self._box_feedback,
        )
        self._unmask = parts.button("Remove the mask", self._remove_mask)
        drop = DropZone(
            self._mask_feedback,
            self._mask,
            invitation="Drop polygons here to mask the maps",
            formats="GeoJSON, GeoPackage or shapefile",
            label="Upload a mask",
        )
        self._layout = parts.fold(
            "Area to predict",
            self._grid,
            self._grid_feedback,
            self._box,
            drop,
            self._unmask,
            self._mask_feedback,
            self._about,
        )
        self._grid.param.watch(self._choose, "value")
        for field in self._sides.values():
            field.param.watch(self._recheck, "value")

    def offer(self, run_maps: "RunMaps") -> None:
        region, run = run_maps.region, run_maps.run
        rasters = [x.name for x in run.outcomes + run.covariates if x.kind == "raster"]
        options: dict[str, Any] = {"The finest raster's" if rasters else "Around the points": ""}
        options |= {f"That of {name}": name for name in rasters} | {"A box": _BOX}
        self._grid.param.update(options=options, value=_BOX if region.box else region.layer)
        self._box.visible = bool(region.box)
        self._fill(region.box)
        self._located = run.dataset.domain.has_crs
        units = "In degrees." if self._located else "In the data's own units."
        self._units.object = parts.tag("p", units, "hint")
        self._unmask.visible = bool(region.mask)
        rows, columns = map_grid(run_maps.prediction.maps).shape
        masked = f", inside {region.mask_name}" * bool(region.mask)
        self._about.object = parts.tag("p", f"{rows:,} by {columns:,} cells{masked}.", "hint")

    def __panel__(self) -> pn.Column:
        return self._layout

    @property
    def _region(self) -> Region:
        return self._studio.results.presentation.region

    async def _use(self, region: Region) -> None:
        if region != self._region:
            with self._studio.status.busy("Predicting the maps"):
                await self._studio.results.choose_region(region)

    async def _choose(self, event: Any) -> None:
        self._box.visible = event.new is _BOX
        with self._grid_feedback.reporting():
            if event.new is not _BOX:
                await self._use(self._region.replace(layer=event.new, box=[]))
            elif not self._region.box:
                self._take_view()

    def _take_view(self, *_: Any) -> None:
        if (frame := self._map.frame) and (seen := self._map.seen):
            places = frame.places(np.column_stack(seen.mesh(9)))
            x = places.x
            if frame.located:
                x = (x - frame.meridian + 180) % 360 - 180 + frame.meridian
            corners = np.r_[np.nanmin([x, places.y], axis=1), np.nanmax([x, places.y], axis=1)]
            size = float(f"{(corners[2] - corners[0]) / _CELLS_ACROSS:.1g}")
            corners = np.round(corners / size) * size
            if frame.located:
                corners[1::2] = corners[1::2].clip(-90, 90)
            self._fill([*corners, size])

    def _fill(self, box: list[float]) -> None:
        for field, value in zip(self._sides.values(), box, strict=False):
            write(field, f"{value:.10g}")

    def _check(self, *_: Any) -> list[float] | None:
        """Return the typed box, or else say under its fields what is wrong with it."""
        typed = {name: field.value_input or "" for name, field in self._sides.items()}
        box, faults = read_box(typed, located=self._located)
        for name, field in self._sides.items():
            complain(field, faults.get(name, ""))
        self._box_feedback.error = ""
        return None if faults else box

    def _recheck(self, _: Any) -> None:
        """Drop a complaint once it is put right. A box that is half typed gets no new one."""
        if self._box_feedback.error or any(field.error_state for field in self._sides.values()):
            self._check()

    async def _map_box(self, _: Any) -> None:
        if box := self._check():
            with self._box_feedback.reporting():
                await self._use(self._region.replace(box=box, layer=""))

    async def _mask(self, paths: list[Path]) -> None:
        from spamtree_engine.frontend import read_polygons

        if report := self._studio.results.report:
            path, frame = polygon_file(paths), report.run.dataset.domain
            with confinement():
                polygons = await asyncio.to_thread(read_polygons, path)
            await self._use(
                await asyncio.to_thread(self._region.within, polygons, path.name, frame)
            )

    async def _remove_mask(self, _: Any) -> None:
        with self._mask_feedback.reporting():
            await self._use(self._region.replace(mask="", mask_name=""))

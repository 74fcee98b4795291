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
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.forms import FIELD, number
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.shared.transfer import DropZone
from spamtree_engine.frontend import Region, map_grid

if TYPE_CHECKING:
    from spamtree_app.plots.run_maps import RunMaps

_BOX = object()
_SIDES = ("West", "South", "East", "North", "Cell size")
_CELLS_ACROSS = 300


class RegionForm(pn.viewable.Viewer):
    def __init__(self, studio: Studio, live: LiveMap) -> None:
        super().__init__()
        self._studio, self._map = studio, live
        self._feedback = Feedback(studio.status)
        self._grid = pmui.Select(label="Grid", **FIELD)
        self._sides = [pmui.TextInput(label=label, **FIELD) for label in _SIDES]
        west, south, east, north, size = self._sides
        self._units, self._about = parts.markup(), parts.markup()
        self._box = parts.column(
            self._units,
            parts.row(west, east),
            parts.row(south, north),
            size,
            parts.row(
                parts.button("Take the view", self._take_view),
                parts.button("Map this box", self._map_box),
            ),
        )
        self._unmask = parts.button("Remove the mask", self._remove_mask)
        drop = DropZone(
            self._feedback,
            self._mask,
            invitation="Drop polygons here to mask the maps",
            formats="GeoJSON, GeoPackage or shapefile",
            label="Upload a mask",
        )
        self._layout = parts.fold(
            "Area to predict",
            self._grid,
            self._box,
            drop,
            self._unmask,
            self._feedback,
            self._about,
        )
        self._grid.param.watch(self._choose, "value")

    def offer(self, run_maps: "RunMaps") -> None:
        region, run = run_maps.region, run_maps.run
        rasters = [x.name for x in run.outcomes + run.covariates if x.kind == "raster"]
        options: dict[str, Any] = {"The finest raster's" if rasters else "Around the points": ""}
        options |= {f"That of {name}": name for name in rasters} | {"A box": _BOX}
        self._grid.param.update(options=options, value=_BOX if region.box else region.layer)
        self._box.visible = bool(region.box)
        self._fill(region.box)
        located = run.dataset.domain.has_crs
        units = "In degrees." if located else "In the data's own units."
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
            with self._feedback.working("Predicting the maps"):
                await self._studio.results.choose_region(region)

    async def _choose(self, event: Any) -> None:
        self._box.visible = event.new is _BOX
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
            self._fill([*(np.round(corners / size) * size), size])

    def _fill(self, box: list[float]) -> None:
        for field, value in zip(self._sides, box, strict=False):
            field.value = field.value_input = f"{value:.10g}"

    async def _map_box(self, _: Any) -> None:
        try:
            box = [number(field.value_input or "") for field in self._sides]
        except ValueError:
            box = [None]
        if None in box:
            self._feedback.error = "Give a number for each side of the box and its cell size."
        else:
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
        await self._use(self._region.replace(mask="", mask_name=""))

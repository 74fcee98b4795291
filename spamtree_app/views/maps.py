"""The Maps step: predictions and their uncertainty, side by side."""

import asyncio
from functools import partial
from typing import Any

import panel_material_ui as pmui
import xarray as xr

import spamtree_engine as st
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.predictions import PANELS, TRUTH, Prediction, belongs_on_land, map_layer
from spamtree_app.state import Studio
from spamtree_app.views import parts
from spamtree_app.views.live_map import LiveMap
from spamtree_app.views.result_step import ResultStep
from spamtree_app.views.transfer import Downloader
from spamtree_engine.data.layer import Layer
from spamtree_engine.io import write_maps
from spamtree_engine.runs.simulated import read_truth

_FORMATS = {"GeoTIFF": "maps.tif", "NetCDF": "maps.nc", "CSV": "maps.csv"}


class MapsStep(ResultStep):
    title = "Maps"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio)
        self._maps = xr.Dataset()
        self._outcomes: list[Layer] = []
        self._truth: list[Layer] = []
        self._predictions: dict[tuple[str, bool], Prediction] = {}
        self._frame = Frame(located=True)
        self._map = LiveMap(studio.status)
        self._downloader = Downloader(studio.status)

        self._variable = pmui.Select(label="Variable", size="small", **parts.WIDE)
        self._panels = pmui.CheckBoxGroup(
            options=list(PANELS), value=list(PANELS[:2]), size="small", margin=(0, 4)
        )
        self._observed = pmui.Switch(label="Observations on top", size="small", margin=(0, 4))
        self._land = pmui.Switch(label="Land only", size="small", margin=(0, 4))
        self._variable.param.watch(self._suit_observations, "value")
        for widget in (self._variable, self._panels, self._observed, self._land):
            widget.param.watch(self.refresh.request, "value")
        downloads = (
            pmui.Button(
                label=label, variant="outlined", on_click=partial(self._save, name), **parts.WIDE
            )
            for label, name in _FORMATS.items()
        )
        self.controls[:] = [
            self._variable,
            parts.heading("Show"),
            self._panels,
            self._observed,
            self._land,
            parts.hint(
                "The uncertainty is that of a new observation. It includes noise and what is not "
                "known about the parameters. Scroll to zoom, drag to pan, and point for a value."
            ),
            parts.heading("Download every variable"),
            parts.row(*downloads),
            self.caption,
            self._downloader,
        ]
        self.actions[:] = [self.go_to("Covariance", "Next: covariance")]

        self._bar = pmui.LinearProgress(
            value=0, width=360, align="center", sx={"height": 8, "borderRadius": 4}
        )
        studio.results.param.watch(lambda e: self._bar.param.update(value=100 * e.new), "mapped")
        self.refresh.request()

    async def load(self, run: st.Run) -> bool:
        advice = "Every variable, at every cell. The other steps stay usable."
        self.stage[:] = [parts.empty("Predicting the maps", advice, self._bar)]
        maps = await self.studio.results.maps(run)
        if maps is None:
            return False
        self._frame, on_land = await asyncio.to_thread(_survey, run, maps)
        self._truth = await asyncio.to_thread(read_truth, run.outcomes)
        self._maps, self._predictions, self._outcomes = maps, {}, run.outcomes
        panels = [*PANELS, TRUTH] if self._truth else list(PANELS)
        ticked = [panel for panel in panels if panel in (self._panels.value or ())]
        self._panels.param.update(options=panels, value=ticked)
        self._land.param.update(value=on_land, visible=self._frame.centre is not None)
        names = [str(name).removesuffix("_q975") for name in maps if str(name).endswith("_q975")]
        chosen = self._variable.value if self._variable.value in names else names[0]
        self._variable.param.update(options=names, value=chosen)
        self._suit_observations()
        return True

    async def draw(self) -> Any:
        panels = [panel for panel in self._panels.options if panel in (self._panels.value or ())]
        if not panels:
            return parts.empty("No map is chosen", "Tick at least one on the left.")
        name, land_only = key = self._variable.value, bool(self._land.value)
        if key not in self._predictions:
            self._predictions[key] = await asyncio.to_thread(
                Prediction.of,
                self._maps,
                name,
                self._chosen(self._outcomes),
                self._frame,
                land_only=land_only,
                truth=self._chosen(self._truth),
            )
        scene = partial(self._predictions[key].scene, observations=bool(self._observed.value))
        self._map.display([scene(panel) for panel in panels])
        return self._map.__panel__()

    def _suit_observations(self, *_: Any) -> None:
        """Stations leave the prediction visible, but a raster would hide it, so that starts off."""
        self._observed.value = all(layer.kind == "points" for layer in self._chosen(self._outcomes))

    def _chosen(self, layers: list[Layer]) -> list[Layer]:
        return [layer for layer in layers if layer.name == self._variable.value]

    async def _save(self, name: str, _: Any) -> None:
        await self._downloader.send(name, partial(write_maps, self._maps))


def _survey(run: st.Run, maps: xr.Dataset) -> tuple[Frame, bool]:
    frame = Frame.around([map_layer(maps[f"{name}_mean"]) for name in run.dataset.names])
    return frame, belongs_on_land(run.outcomes, frame)

"""What Maps and Present have in common: a live map of a view of the open run."""

import asyncio
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import xarray as xr

import spamtree_engine as st
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.map_view import WORDS, MapView
from spamtree_app.plots.scene import Marks, Scene
from spamtree_app.state.jobs import Newest, OnProgress
from spamtree_app.state.studio import Studio
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.shared.map_controls import MapControls
from spamtree_app.views.shared.result_step import ResultStep

if TYPE_CHECKING:
    from spamtree_app.plots.run_maps import RunMaps

_PAUSE = 0.4  # seconds without zooming, before finer maps are predicted


class MapStep(ResultStep):
    """When the user zooms in, the part in view is predicted again on a finer grid."""

    def __init__(self, studio: Studio, view: MapView, lettering: float = 1) -> None:
        super().__init__(studio)
        self.view = view
        self.run_maps: RunMaps | None = None
        self.map = LiveMap(studio.status, lettering=lettering)
        self.map_controls = MapControls(view, studio.status)
        self._drawn: object = None
        self._scenes: list[Scene] = []
        self._detail: xr.Dataset | None = None
        self._details = 0  # how many there have been, since data sets cannot be compared
        self._request: dict[str, Any] = {}
        self._predicting, self._refining = Newest(), Newest()
        self._refine = parts.Latest(self._predict_detail)
        self._bar = parts.progress()
        studio.results.param.watch(lambda e: self._bar.param.update(value=100 * e.new), "mapped")
        studio.results.param.watch(self.refresh.request, "presentation")
        view.param.watch(self.refresh.request, [name for name in view.names() if name not in WORDS])
        view.param.watch(
            self._predicting.cancel, ["panels", "percent", "threshold", "draw", "noise"]
        )
        self.map.param.watch(lambda event: view.param.update(zoom=event.new), "zoom")
        for source, name in ((self.map, "seen"), (studio, "step")):
            source.param.watch(self._refining.cancel, name)
            source.param.watch(self._refine.request, name)

    def marks(self, frame: Frame) -> Marks:
        return Marks()

    def opened(self, run_maps: "RunMaps") -> None:
        """Called when the run or its region has changed."""
        self.map_controls.offer(run_maps)

    async def load(self, run: st.Run) -> bool:
        advice = "Every variable, at every cell. The other steps stay usable."
        self.stage[:] = [parts.empty("Predicting the maps", advice, self._bar)]
        return await self._fetch(run)

    async def draw(self) -> Any:
        if self.run_maps and self.run_maps.region != self.studio.results.presentation.region:
            await self._fetch(self.run_maps.run)
        assert self.run_maps is not None
        self.map_controls.offer(self.run_maps)
        view = self.view.replace(zoom=[], **dict.fromkeys(WORDS, ""))
        if (wanted := (view, self.run_maps, self._details)) != self._drawn:
            if (request := self.run_maps.prediction.request(view)) != self._request:
                self._refining.cancel()
                self._request, self._detail = request, None
                self._refine.request()
            with self.studio.status.busy("Predicting"):
                scenes = await self._predicting.run(
                    partial(_scenes, self.run_maps, view, self._detail)
                )
                if scenes is not None:
                    self._scenes, self._drawn = scenes, wanted
            self.show_marks()
        if not self._scenes:
            return parts.empty("No map is chosen", "Tick at least one under “Show”.")
        self.map.look_at(self.view.zoom)
        return self.map.__panel__()

    def show_marks(self) -> None:
        if self._scenes:
            marks = self.marks(self._scenes[0].frame)
            self.map.display(
                [
                    replace(
                        scene, marks=marks, cover=scene.cover and replace(scene.cover, marks=marks)
                    )
                    for scene in self._scenes
                ]
            )

    async def _fetch(self, run: st.Run) -> bool:
        if run_maps := await self.studio.results.run_maps(run):
            self._refining.cancel()
            self.run_maps, self._detail = run_maps, None
            self.opened(run_maps)
        return run_maps is not None

    async def _predict_detail(self) -> None:
        run_maps, frame, seen = self.run_maps, self.map.frame, self.map.seen
        await asyncio.sleep(_PAUSE)
        if not (self.is_open and run_maps and frame and seen and seen == self.map.seen):
            return
        view, detail = self.view.replace(), None
        if run_maps.worth_refining(frame, seen):
            with self.map.feedback.working("Predicting finer cells"):
                detail = await self._refining.run(partial(run_maps.detail, view, frame, seen))
            if detail is None or run_maps.prediction.request(view) != self._request:
                return
        if detail is not self._detail:
            self._detail, self._details = detail, self._details + 1
            self.refresh.request()


def _scenes(
    run_maps: "RunMaps", view: MapView, detail: xr.Dataset | None, on_progress: OnProgress
) -> list[Scene]:
    return run_maps.for_view(view, on_progress).scenes(view, detail)

"""What Maps and Present have in common: a live map of a view of the open run."""

import asyncio
from collections.abc import Callable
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
from spamtree_app.views.shared.notices import Notices
from spamtree_app.views.shared.result_step import ResultStep
from spamtree_app.views.shared.time_bar import TimeBar

if TYPE_CHECKING:
    from spamtree_app.plots.run_maps import RunMaps

_PAUSE = 0.4  # seconds without zooming, before finer maps are predicted


class MapStep(ResultStep):
    """A step that maps a view. When the user zooms in, that part is predicted on a finer grid.

    notes: the engine's warnings about the maps that are shown. A subclass finds a place for them,
        and for the `time_bar`.
    """

    def __init__(self, studio: Studio, view: MapView, lettering: float = 1) -> None:
        super().__init__(studio)
        self.view = view
        self.run_maps: RunMaps | None = None
        self.map = LiveMap(studio.status, lettering=lettering)
        self.map_controls = MapControls(view)
        self.time_bar = TimeBar(view)
        self.notes = Notices()
        self.on_opened: list[Callable[[RunMaps], None]] = []
        self._drawn: object = None
        self._scenes: list[Scene] = []
        self._notes: list[str] = []
        self._request: dict[str, Any] = {}
        self._detail: xr.Dataset | None = None
        self._detail_of: object = None  # what it was predicted for, since data sets do not compare
        self._predicting, self._refining = Newest(), Newest()
        self._refine = parts.Latest(self._predict_detail)
        self._bar = parts.progress()
        studio.results.param.watch(lambda e: self._bar.param.update(value=100 * e.new), "mapped")
        studio.results.param.watch(self.refresh.request, "presentation")
        view.param.watch(self.refresh.request, view.names())
        view.param.watch(
            self._predicting.cancel, ["panels", "percent", "threshold", "draw", "noise"]
        )
        view.param.watch(self._leave_span, ["time", "total"])
        studio.param.watch(self.time_bar.pause, "step")
        self.map.param.watch(self._play_on, "drawn")
        self.map.param.watch(lambda event: view.param.update(zoom=event.new), "zoom")
        for source, name in ((self.map, "seen"), (studio, "step")):
            source.param.watch(self._refining.cancel, name)
            source.param.watch(self._refine.request, name)

    def marks(self, frame: Frame) -> Marks:
        """Return what to draw over the maps."""
        return Marks()

    def opened(self, run_maps: "RunMaps") -> None:
        """Turn to the maps of another run, or of another area."""
        self.map_controls.offer(run_maps)
        self.time_bar.offer(run_maps.labels, run_maps.opening)
        for follow in self.on_opened:
            follow(run_maps)

    def shown(self, view: MapView, run_maps: "RunMaps") -> None:
        """Write what goes with a view, now that its maps are ready."""
        self.notes.say(self._notes)

    async def load(self, run: st.Run) -> bool:
        advice = "Every variable, at every cell. The other steps stay usable."
        self.stage[:] = [parts.empty("Predicting the maps", advice, self._bar)]
        self._scenes = []
        return await self._fetch(run)

    async def draw(self) -> Any:
        assert self.run_maps is not None
        with self.studio.status.busy("Predicting"):
            if not self._has_area():
                await self._fetch(self.run_maps.run)
            view, run_maps = self.view.replace(), self.run_maps
            if self._has_area() and await self._predict(view, run_maps):
                self.map.look_at(self.view.zoom)
                self.shown(view, run_maps)
        if not self.view.panels:
            return parts.empty("No map is chosen", "Tick at least one under “Show”.")
        return self.map.__panel__()

    def show_marks(self) -> None:
        """Draw the maps again, with the marks as they are now."""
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

    def _leave_span(self, *events: Any) -> None:
        """Give up a span that is being predicted. A step is finished, so that a drag shows some."""
        if any(".." in str(event.old) or event.name == "total" for event in events):
            self._predicting.cancel()

    def _play_on(self, _: Any) -> None:
        self.time_bar.advance()

    def _has_area(self) -> bool:
        """Return whether the maps at hand are of the view's area."""
        region = self.studio.results.presentation.region_of(self.view)
        return self.run_maps is not None and self.run_maps.region == region

    async def _fetch(self, run: st.Run) -> bool:
        region = self.studio.results.presentation.region_of(self.view)
        if run_maps := await self.studio.results.run_maps(run, region):
            self.run_maps = run_maps
            self._drop_detail()
            self.opened(run_maps)
        return run_maps is not None

    async def _predict(self, view: MapView, run_maps: "RunMaps") -> bool:
        """Put a view's scenes on the map. Returns False if a newer view has overtaken it."""
        if (request := run_maps.request(view)) != self._request:
            self._request = request
            self._drop_detail()
        look = view.replace(zoom=[], slide="", area="", **dict.fromkeys(WORDS, ""))
        if (wanted := (look, run_maps, self._detail_of)) != self._drawn or not self._scenes:
            found = await self._predicting.run(partial(_scenes, run_maps, look, self._detail))
            if found is None:
                return False
            (self._scenes, self._notes), self._drawn = found, wanted
            self.show_marks()
        return True

    def _drop_detail(self) -> None:
        self._refining.cancel()
        self._detail = self._detail_of = None
        self._refine.request()

    async def _predict_detail(self) -> None:
        seen = self.map.seen
        await asyncio.sleep(_PAUSE)
        run_maps, frame, view = self.run_maps, self.map.frame, self.view.replace()
        if not (self.is_open and run_maps and frame and seen and seen == self.map.seen):
            return
        request, detail = run_maps.request(view), None
        wanted = (frame, seen, request) if run_maps.worth_refining(frame, seen) else None
        if wanted == self._detail_of or request != self._request:
            return
        if wanted:
            with self.map.feedback.working("Predicting finer cells"):
                detail = await self._refining.run(partial(run_maps.detail, view, frame, seen))
            if detail is None:
                return
        self._detail, self._detail_of = detail, wanted
        self.refresh.request()


def _scenes(
    run_maps: "RunMaps", view: MapView, detail: xr.Dataset | None, on_progress: OnProgress
) -> tuple[list[Scene], list[str]]:
    """Return the scenes of a view, and the notes on them."""
    prediction = run_maps.for_view(view, on_progress)
    return prediction.scenes(view, detail), prediction.notes(view)

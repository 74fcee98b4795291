"""The Maps step: predictions and their uncertainty, side by side."""

from functools import partial
from typing import TYPE_CHECKING, Any

import spamtree_engine as st
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.map_view import WORDS
from spamtree_app.plots.scene import Marks
from spamtree_app.state.studio import Studio
from spamtree_app.views.maps.next_stations import NextStations
from spamtree_app.views.maps.points import points_form
from spamtree_app.views.maps.polygon_means import PolygonMeans
from spamtree_app.views.maps.probe import Probe
from spamtree_app.views.maps.region import RegionForm
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.downloads import Downloads
from spamtree_app.views.shared.map_step import MapStep

if TYPE_CHECKING:
    from spamtree_app.plots.run_maps import RunMaps


class MapsStep(MapStep):
    title = "Maps"

    def __init__(self, studio: Studio) -> None:
        super().__init__(studio, studio.view)
        self.notes.__panel__().css_classes = ["strip"]
        self._probe = Probe(studio, self.map, self.show_marks)
        downloads = Downloads(self)
        self._region = RegionForm(studio, self.map)
        self._means = PolygonMeans(studio, self.show_marks)
        self._stations = NextStations(self, self.refresh.request)
        self._body = parts.column(kind="body", **parts.FULL)
        self._shown = parts.column(
            self._probe.bar,
            self.notes,
            self._body,
            self.time_bar,
            self._probe,
            self._means,
            kind="body",
            **parts.FULL,
        )
        self.controls[:] = [
            self.map_controls,
            *[self._region, points_form(self), self._means.form, self._stations.form]
            * (not studio.read_only),
            parts.heading("Download every variable"),
            downloads.maps(),
            downloads.over_time(),
            self.caption,
        ]
        self.actions[:] = [
            parts.row(
                parts.button("Present this", self._present),
                self.go_to("Covariance", "Next: covariance"),
            )
        ]
        self.refresh.request()

    def opened(self, run_maps: "RunMaps") -> None:
        super().opened(run_maps)
        self._region.offer(run_maps)
        self._stations.clear()
        self._probe.when = partial(run_maps.when, self.view)
        self._means.when = lambda: (
            run_maps.when(self.view) | {"above": run_maps.request(self.view).get("above")}
        )

    async def load(self, run: st.Run) -> bool:
        self._probe.open(run)
        self._means.clear()
        return await super().load(run)

    def marks(self, frame: Frame) -> Marks:
        marks = self._probe.marks(frame)
        return Marks([*self._means.lines(frame), *marks.lines], marks.dots)

    async def draw(self) -> Any:
        parts.set_if_changed(self._body, await super().draw())
        return self._stations.__panel__() if self._stations.design else self._shown

    def _present(self, _: Any) -> None:
        """Carry the view over to Present, whose words stay if they are of the same variable."""
        slide = self.studio.slide
        if slide.variable != self.view.variable:
            slide.forget("variable")
        slide.become(self.view.replace(**{x: getattr(slide, x) for x in (*WORDS, "slide")}))
        self.studio.step = "Present"

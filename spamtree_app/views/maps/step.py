"""The Maps step: predictions and their uncertainty, side by side."""

from typing import TYPE_CHECKING, Any

from spamtree_app.plots.frame import Frame
from spamtree_app.plots.map_view import WORDS
from spamtree_app.plots.scene import Marks
from spamtree_app.state.studio import Studio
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
        self._probe = Probe(studio, self.map, self.show_marks)
        downloads = Downloads(self)
        self._region = RegionForm(studio, self.map)
        self._means = PolygonMeans(studio, downloads.sender, self.show_marks)
        self._body = parts.column(kind="body", **parts.FULL)
        self._shown = parts.column(
            self._probe.bar, self._body, self._probe, self._means, kind="body", **parts.FULL
        )
        self.controls[:] = [
            self.map_controls,
            *[self._region, self._means.form] * (not studio.read_only),
            parts.heading("Download every variable"),
            downloads.maps(),
            self.caption,
            downloads.feedback,
            downloads.sender,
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
        self._probe.open(run_maps.run)
        self._means.clear()
        self._region.offer(run_maps)

    def marks(self, frame: Frame) -> Marks:
        marks = self._probe.marks(frame)
        return Marks([*self._means.lines(frame), *marks.lines], marks.dots)

    async def draw(self) -> Any:
        parts.set_if_changed(self._body, await super().draw())
        return self._shown

    def _present(self, _: Any) -> None:
        slide = self.studio.slide
        kept = WORDS if slide.variable == self.view.variable else ["credits"]
        slide.become(self.view.replace(**{name: getattr(slide, name) for name in kept}))
        self.studio.step = "Present"

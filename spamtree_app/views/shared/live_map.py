"""Maps that share one zoom, and are drawn again for each view."""

import asyncio
import importlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import holoviews as hv
import panel as pn
import param
from bokeh.events import RangesUpdate, Reset, SelectionGeometry, Tap
from bokeh.models import BoxSelectTool, PanTool, Plot

from spamtree_app.plots import style
from spamtree_app.plots.frame import Frame, Viewport
from spamtree_app.plots.scene import Scene
from spamtree_app.state.status import Status
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.map_ranges import MapRanges
from spamtree_app.views.shared.parts import FULL, Latest, column, row, weakly
from spamtree_app.views.shared.swipe import swiped

if TYPE_CHECKING:
    from spamtree_app.plots.picture import Picture

_STAGE = (1080, 780)  # a typical size in pixels, until the browser reports the real one
_GAP = 4  # pixels between panels, as in the style sheet
_SETTLE = 0.02  # seconds to wait for the rest of a gesture
_NARROW = 420  # pixels; a narrower panel gets small lettering
_WORTH_REARRANGING = 1.15  # times larger maps

# Datashader is imported in the background, and tries `dask.dataframe`. HoloViews would take the
# half-imported module for a working one, and fail in whichever chart is made just then.
hv.core.data.Interface.interfaces.pop("dask", None)


class LiveMap(pn.viewable.Viewer):
    """One or more panels of equal size. The zoom lasts for as long as the frame stays the same.

    Positions and bounds are in the frame's coordinates.
    """

    zoom = param.List(doc="What the user has zoomed to, by `Frame.describe`; empty for home.")
    seen = param.ClassSelector(class_=Viewport, default=None, doc="What is in view.")
    drawn = param.Event(doc="Set off by each redraw.")
    tapped = param.Parameter(doc="x and y of the latest click. Watch it with onlychanged=False.")
    boxed = param.Parameter(doc="The bounds of the latest box that was dragged.")
    boxing = param.Boolean(doc="Whether a drag draws a box, instead of panning.")

    def __init__(self, status: Status, *, lettering: float = 1) -> None:
        super().__init__()
        self._status, self._lettering = status, lettering
        self.feedback = Feedback(status)
        self._layout = column(self.feedback, kind="panels", **FULL)
        self._scenes: Sequence[Scene] = ()
        self.frame: Frame | None = None
        self._ranges: MapRanges | None = None
        self._stage = _STAGE
        self._rows = self._columns = 1
        self._pipes: list[hv.streams.Pipe] = []
        self._arrangement: object = None
        self._drawn: object = None
        self._redraw = Latest(self._draw)
        status.param.watch(self._redraw.request, "dark")
        self.param.watch(self._redraw.request, "boxing")

    def display(self, scenes: Sequence[Scene]) -> None:
        """Draw scenes that share a frame."""
        if scenes[0].frame != self.frame:
            self._aim(scenes[0].frame)
        self._scenes = scenes
        self._redraw.request()

    def look_at(self, zoom: list[float]) -> None:
        """Zoom to what `Frame.describe` has described, or with an empty list, out to everything."""
        if self.frame is not None and zoom != self.zoom:
            self.zoom = zoom
            if self._ranges and self._arrangement:
                self._ranges.ask(self.frame.recall(zoom))
            self._redraw.request()

    def __panel__(self) -> pn.Column:
        return self._layout

    @property
    def _size(self) -> tuple[int, int]:
        """The width and height of a panel."""
        return self._stage[0] // self._columns, self._stage[1] // self._rows

    async def _draw(self) -> None:
        await asyncio.sleep(_SETTLE)
        if not (scenes := self._scenes):
            return
        frame, count = scenes[0].frame, len(scenes)
        columns = _columns(count, frame, self._stage, self._columns if self._arrangement else 0)
        theme = self._theme(math.ceil(count / columns), columns)
        # Bokeh's legends keep the looks that they were made with, so a theme needs new maps.
        arrangement = theme, columns, [(bool(s.cover), bool(s.tree)) for s in scenes]
        if arrangement != self._arrangement or self._ranges is None:
            self._arrangement = self._drawn = None
            self._rows, self._columns = math.ceil(count / columns), columns
            margins = theme.legend_height, theme.title_height * (count > 1)
            self._ranges = MapRanges(frame.home, margins, self._redraw.request)
            self._ranges.ask(frame.recall(self.zoom))
        view, zoom = self._ranges.viewport(*self._size), self.zoom
        if self.seen and view.is_close(self.seen):
            view = self.seen
        if (wanted := (scenes, view, self.boxing)) == self._drawn:
            return
        with self.feedback.working("Drawing the map"):
            pictures = await asyncio.to_thread(_pictures, scenes, view, theme)
            if frame != self.frame:
                return
            if arrangement == self._arrangement:
                with pn.io.hold():
                    for pipe, drawn in zip(self._pipes, pictures, strict=True):
                        pipe.send(drawn)
            else:
                if zoom != self.zoom:
                    self._ranges.ask(frame.recall(self.zoom))
                self._arrange(scenes, pictures, columns)
            self._drawn, self._arrangement = wanted, arrangement
            if view != self.seen:  # to param, every assignment of an object is a change
                self.seen = view
            self.param.trigger("drawn")

    def _theme(self, rows: int, columns: int) -> style.Theme:
        """Return the page's theme, with smaller lettering for smaller panels."""
        crowded = rows > 2 or self._stage[0] / columns < _NARROW
        size = 0.85 if crowded else 1 if rows > 1 else self._lettering
        return replace(style.DARK if self._status.dark else style.LIGHT, size=size)

    def _aim(self, frame: Frame) -> None:
        self.frame, self._arrangement, self._drawn = frame, None, None
        with param.parameterized.discard_events(self):
            self.param.update(zoom=[], seen=None)
        self._layout[:] = [self.feedback]

    def _arrange(self, scenes: Sequence[Scene], pictures: list["Picture"], columns: int) -> None:
        from spamtree_app.plots.maps import map_plot

        self._pipes = [hv.streams.Pipe(drawn) for drawn in pictures]
        maps = (
            hv.DynamicMap(lambda data: map_plot(data, [weakly(self._link)]), streams=[pipe])
            for pipe in self._pipes
        )
        panes = (pn.pane.HoloViews(live, linked_axes=False, **FULL) for live in maps)
        panels: list[Any] = [
            swiped(next(panes), next(panes)) if scene.cover else next(panes) for scene in scenes
        ]
        rows = [panels[first : first + columns] for first in range(0, len(panels), columns)]
        self._layout[1:] = [
            row(*own, kind="panels", styles=_centred(len(own), columns), **FULL) for own in rows
        ]

    def _link(self, plot: Any, _: Any) -> None:
        figure: Plot = plot.state
        if self._ranges and self._ranges.attach(figure):
            figure.name = "map"
            figure.add_tools(BoxSelectTool(renderers=[], visible=False))
            for dimension in ("inner_width", "inner_height"):
                figure.on_change(dimension, self._resized)
            for gesture in (RangesUpdate, Reset, Tap, SelectionGeometry):
                figure.on_event(gesture, self._gestured)
        if plot.handles.get("map_boxing", False) != self.boxing:
            plot.handles["map_boxing"] = self.boxing
            tool = BoxSelectTool if self.boxing else PanTool
            figure.toolbar.active_drag = next(t for t in figure.tools if isinstance(t, tool))

    def _gestured(self, event: Any) -> None:
        if isinstance(event, Tap):
            self.tapped = event.x, event.y
        elif isinstance(event, SelectionGeometry):
            box: Any = event.geometry
            x, y = (sorted(box[f"{axis}{end}"] for end in "01") for axis in "xy")
            if event.final:
                self.boxed = x[0], y[0], x[1], y[1]
        elif isinstance(event, Reset):
            self.zoom = []
        elif self.frame is not None:
            self.zoom = self.frame.describe((event.x0, event.y0, event.x1, event.y1))

    def _resized(self, attr: str, old: Any, new: int) -> None:
        if new > 20 and self._arrangement:  # neither hidden, nor about to be replaced
            width, height = self._stage
            across = attr == "inner_width"
            self._stage = (new * self._columns, height) if across else (width, new * self._rows)
            self._redraw.request()


def _pictures(scenes: Sequence[Scene], view: Viewport, theme: style.Theme) -> list["Picture"]:
    """Return a picture of each scene and cover. Call it in a thread: its imports are slow."""
    importlib.import_module("spamtree_app.plots.maps")
    from spamtree_app.plots.picture import picture

    return [picture(part, view, theme) for scene in scenes for part in (scene, scene.cover) if part]


def _centred(count: int, columns: int) -> dict[str, str]:
    """Return the style that keeps the panels of a short row as wide as the others."""
    return {"padding": f"0 calc({(columns - count) / columns / 2} * (100% + {_GAP}px))"}


def _columns(count: int, frame: Frame, stage: tuple[int, int], present: int) -> int:
    """Return the number of columns that draws the data largest, or nearly so with no change."""
    left, bottom, right, top = frame.home

    def scale(columns: int) -> float:
        rows = math.ceil(count / columns)
        across, down = stage[0] / columns, stage[1] / rows - style.LIGHT.legend_height
        bonus = _WORTH_REARRANGING if columns == present else 1
        return bonus * min(across / (right - left), down / (top - bottom))

    return max(range(1, count + 1), key=scale)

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
from bokeh.models import BoxSelectTool, CustomJS, PanTool, Plot, Range1d

from spamtree_app.plots import style
from spamtree_app.plots.frame import Bounds, Frame, Viewport
from spamtree_app.plots.scene import Scene
from spamtree_app.state.status import Status
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.parts import FULL, Latest, column, row, weakly
from spamtree_app.views.shared.swipe import swiped

if TYPE_CHECKING:
    from spamtree_app.plots.picture import Picture

_STAGE = (1080, 780)  # a typical size in pixels, until the browser reports the real one
_GAP = 4  # pixels between panels, as in the style sheet
_SETTLE = 0.02  # seconds to wait for the rest of a gesture

# Widens one range until pixels are square. It starts from what the user last asked for, so that
# resizing the window back and forth does not zoom out.
_KEEP_ASPECT = """
const {x_range: x, y_range: y, inner_width: width, inner_height: height} = plot
if (!(width > 20 && height > 20)) return
const now = [x.start, y.start, x.end, y.end]
if (String(now) != String(x.fitted)) x.asked = now
const [left, bottom, right, top] = x.asked
const half = Math.max((right - left) / width, (top - bottom) / height) / 2
const [cx, cy, dx, dy] = [(left + right) / 2, (bottom + top) / 2, half * width, half * height]
x.fitted = [cx - dx, cy - dy, cx + dx, cy + dy]
x.setv({start: cx - dx, end: cx + dx})
y.setv({start: cy - dy, end: cy + dy})
"""


class LiveMap(pn.viewable.Viewer):
    """One or more panels of equal size. The zoom lasts for as long as the frame stays the same.

    Positions and bounds are in the frame's coordinates.
    """

    zoom = param.List(doc="What the user has zoomed to, by `Frame.describe`; empty for home.")
    seen = param.ClassSelector(class_=Viewport, default=None, doc="What was last drawn.")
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
        self._x, self._y = Range1d(), Range1d()
        self._size = _STAGE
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
        if self.frame is not None and zoom != self.zoom:
            self.zoom = zoom
            bounds = self.frame.recall(zoom) or _home(self.frame)
            left, bottom, right, top = Viewport.around(bounds, *self._size).bounds
            with pn.io.hold():
                self._x.update(start=left, end=right)
                self._y.update(start=bottom, end=top)

    def __panel__(self) -> pn.Column:
        return self._layout

    async def _draw(self) -> None:
        await asyncio.sleep(_SETTLE)
        if not (scenes := self._scenes):
            return
        frame, columns = scenes[0].frame, _columns(len(scenes), scenes[0].frame)
        # Bokeh's legends keep the colours that they were made with, so a theme needs new maps.
        arrangement = self._status.dark, [(bool(s.cover), bool(s.tree)) for s in scenes]
        if arrangement != self._arrangement:
            self._arrangement = self._drawn = None
            self._size = _STAGE[0] // columns, _STAGE[1] // math.ceil(len(scenes) / columns)
            self._make_ranges(frame)
        bounds: Any = (self._x.start, self._y.start, self._x.end, self._y.end)
        view = Viewport.around(bounds, *self._size)
        theme = replace(style.DARK if self._status.dark else style.LIGHT, size=self._lettering)
        if (wanted := (scenes, view, theme, self.boxing)) == self._drawn:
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
                self._arrange(scenes, pictures, columns)
            self._drawn, self._arrangement, self.seen = wanted, arrangement, view

    def _aim(self, frame: Frame) -> None:
        self.frame, self._arrangement, self._drawn = frame, None, None
        with param.parameterized.discard_events(self):
            self.param.update(zoom=[], seen=None)
        self._layout[:] = [self.feedback]

    def _make_ranges(self, frame: Frame) -> None:
        """New ones for new panels, since the old were widened to the shape of the old panels."""
        west, south, east, north = home = _home(frame)
        left, bottom, right, top = frame.recall(self.zoom) or home
        self._x = Range1d(start=left, end=right, reset_start=west, reset_end=east)
        self._y = Range1d(start=bottom, end=top, reset_start=south, reset_end=north)
        for axis in (self._x, self._y):
            axis.on_change("start", self._moved)
            axis.on_change("end", self._moved)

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
        if figure.x_range is not self._x:
            figure.update(x_range=self._x, y_range=self._y, name="map")
            figure.add_tools(BoxSelectTool(renderers=[], visible=False))
            keep_aspect = CustomJS(args={"plot": figure}, code=_KEEP_ASPECT)
            for event in (RangesUpdate, Reset):
                figure.js_on_event(event, keep_aspect)
            for dimension in ("inner_width", "inner_height"):
                figure.js_on_change(dimension, keep_aspect)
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
        if new > 20:  # a hidden plot has no size
            self._size = (new, self._size[1]) if attr == "inner_width" else (self._size[0], new)
            self._redraw.request()

    def _moved(self, attr: str, old: Any, new: Any) -> None:
        self._redraw.request()


def _pictures(scenes: Sequence[Scene], view: Viewport, theme: style.Theme) -> list["Picture"]:
    """Called in a thread, which is also the place to wait for GeoViews and datashader to load."""
    importlib.import_module("spamtree_app.plots.maps")
    from spamtree_app.plots.picture import picture

    return [picture(part, view, theme) for scene in scenes for part in (scene, scene.cover) if part]


def _centred(count: int, columns: int) -> dict[str, str]:
    """For a row that is not full, so that its panels are as wide as the others."""
    return {"padding": f"0 calc({(columns - count) / columns / 2} * (100% + {_GAP}px))"}


def _home(frame: Frame) -> Bounds:
    left, bottom, right, top = frame.home
    return left, bottom - 0.1 * (top - bottom), right, top  # with room for the colour bars


def _columns(count: int, frame: Frame) -> int:
    """The number of columns that draws the data largest."""
    left, bottom, right, top = frame.home

    def scale(columns: int) -> float:
        rows = math.ceil(count / columns)
        return min(_STAGE[0] / columns / (right - left), _STAGE[1] / rows / (top - bottom))

    return max(range(1, count + 1), key=scale)

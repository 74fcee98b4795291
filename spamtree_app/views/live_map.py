"""Maps that share one zoom, and are drawn again for each view."""

import asyncio
import importlib
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import holoviews as hv
import panel as pn
from bokeh.events import RangesUpdate, Reset
from bokeh.models import CustomJS, Plot, Range1d

from spamtree_app.plots.frame import Frame, Viewport
from spamtree_app.plots.scene import Scene
from spamtree_app.status import Status
from spamtree_app.views.parts import FULL, Latest, column, row

if TYPE_CHECKING:
    from spamtree_app.plots.picture import Picture

_STAGE = (1080, 780)  # a typical size in pixels, until the browser reports the real one
_SETTLE = 0.08  # seconds to wait for the rest of a gesture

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
    """One or more panels of equal size. The zoom lasts for as long as the frame stays the same."""

    def __init__(self, status: Status) -> None:
        super().__init__()
        self._status = status
        self._layout = column(kind="panels", **FULL)
        self._scenes: Sequence[Scene] = ()
        self._frame: Frame | None = None
        self._x, self._y = Range1d(), Range1d()
        self._size = _STAGE
        self._pipes: list[hv.streams.Pipe] = []
        self._drawn: list[tuple[Scene, Viewport]] = []
        self._redraw = Latest(self._draw)

    def display(self, scenes: Sequence[Scene]) -> None:
        """Draw scenes that share a frame."""
        if scenes[0].frame != self._frame:
            self._aim(scenes[0].frame)
        self._scenes = scenes
        self._redraw.request()

    def __panel__(self) -> pn.Column:
        return self._layout

    async def _draw(self) -> None:
        await asyncio.sleep(_SETTLE)
        scenes, frame = self._scenes, self._scenes[0].frame
        columns = _columns(len(scenes), frame)
        if len(scenes) != len(self._pipes):
            self._size = _STAGE[0] // columns, _STAGE[1] // math.ceil(len(scenes) / columns)
        bounds: Any = (self._x.start, self._y.start, self._x.end, self._y.end)
        view = Viewport.around(bounds, *self._size)
        wanted = [(scene, view) for scene in scenes]
        if wanted == self._drawn:
            return
        with self._status.working("Drawing the map"):
            pictures = await asyncio.to_thread(_pictures, wanted)
            if frame != self._frame:
                return
            if len(pictures) == len(self._pipes):
                for pipe, drawn in zip(self._pipes, pictures, strict=True):
                    pipe.send(drawn)
            else:
                self._arrange(pictures, columns)
            self._drawn = wanted

    def _aim(self, frame: Frame) -> None:
        left, bottom, right, top = frame.home
        bottom -= 0.1 * (top - bottom)  # room for the colour bars
        self._frame, self._pipes, self._drawn = frame, [], []
        self._layout.clear()
        self._x, self._y = Range1d(start=left, end=right), Range1d(start=bottom, end=top)
        for axis in (self._x, self._y):
            axis.on_change("start", self._moved)
            axis.on_change("end", self._moved)

    def _arrange(self, pictures: list["Picture"], columns: int) -> None:
        from spamtree_app.plots.maps import map_plot

        self._pipes = [hv.streams.Pipe(drawn) for drawn in pictures]
        maps = [
            hv.DynamicMap(lambda data: map_plot(data, [self._link]), streams=[pipe])
            for pipe in self._pipes
        ]
        panels: list[Any] = [pn.pane.HoloViews(live, linked_axes=False, **FULL) for live in maps]
        panels += [pn.Spacer(**FULL) for _ in range(-len(panels) % columns)]
        self._layout.objects = [
            row(*panels[first : first + columns], kind="panels", **FULL)
            for first in range(0, len(panels), columns)
        ]

    def _link(self, plot: Any, _: Any) -> None:
        figure: Plot = plot.state
        if figure.x_range is self._x:
            return
        figure.update(x_range=self._x, y_range=self._y, name="map")
        keep_aspect = CustomJS(args={"plot": figure}, code=_KEEP_ASPECT)
        figure.js_on_event(RangesUpdate, keep_aspect)
        figure.js_on_event(Reset, keep_aspect)

        for dimension in ("inner_width", "inner_height"):
            figure.js_on_change(dimension, keep_aspect)
            figure.on_change(dimension, self._resized)

    def _resized(self, attr: str, old: Any, new: int) -> None:
        if new > 20:  # a hidden plot has no size
            self._size = (new, self._size[1]) if attr == "inner_width" else (self._size[0], new)
            self._redraw.request()

    def _moved(self, attr: str, old: Any, new: Any) -> None:
        self._redraw.request()


def preload() -> None:
    """Import GeoViews and datashader. That takes seconds, so the page is sent without waiting."""
    importlib.import_module("spamtree_app.plots.maps")


def _pictures(wanted: list[tuple[Scene, Viewport]]) -> list["Picture"]:
    preload()
    from spamtree_app.plots.picture import picture

    return [picture(scene, view) for scene, view in wanted]


def _columns(count: int, frame: Frame) -> int:
    """The number of columns that draws the data largest."""
    left, bottom, right, top = frame.home

    def scale(columns: int) -> float:
        rows = math.ceil(count / columns)
        return min(_STAGE[0] / columns / (right - left), _STAGE[1] / rows / (top - bottom))

    return max(range(1, count + 1), key=scale)

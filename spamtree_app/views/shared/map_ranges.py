"""The ranges that the panels of a map share."""

from collections.abc import Callable
from typing import Any

import panel as pn
from bokeh.events import RangesUpdate, Reset
from bokeh.models import CustomJS, Plot, Range1d

from spamtree_app.plots.frame import Bounds, Viewport
from spamtree_app.storage.folders import ASSETS

_FIT = (ASSETS / "fit_map.js").read_text(encoding="utf-8")


class MapRanges:
    """Ranges that keep pixels square.

    Only the browser moves them, and the server asks it to. Were both to write them, a resize in
    the browser could undo a zoom that the server had just sent.

    home: the bounds that show everything.
    margins: the pixels below and above `home` that are kept free for legends and titles.
    on_move: called when the browser has moved the ranges.
    """

    def __init__(
        self, home: Bounds, margins: tuple[float, float], on_move: Callable[[], None]
    ) -> None:
        self._home, self._margins, self._on_move = home, margins, on_move
        self._zoom: Bounds | None = None
        self._requests, self._reported = 0, False
        left, bottom, right, top = home
        self._x, self._y = Range1d(start=left, end=right), Range1d(start=bottom, end=top)
        for axis in (self._x, self._y):
            axis.on_change("start", self._moved)
            axis.on_change("end", self._moved)

    def ask(self, zoom: Bounds | None) -> None:
        """Have the browser show some bounds, or with None, everything."""
        self._zoom, self._reported = zoom, False
        self._requests += 1  # so that the same request is sent again
        with pn.io.hold():  # which waits for the document's lock
            self._x.tags = [zoom, self._home, self._margins, self._requests]

    def viewport(self, width: int, height: int) -> Viewport:
        """Return what a panel shows, or will show once the browser has done as it was asked."""
        if self._reported:
            bounds: Any = self._x.start, self._y.start, self._x.end, self._y.end
            return Viewport.around(bounds, width, height)
        if self._zoom:
            return Viewport.around(self._zoom, width, height)
        return Viewport.around(self._home, width, height, self._margins)

    def attach(self, figure: Plot) -> bool:
        """Give a figure these ranges. Returns False if it has them already."""
        if figure.x_range is self._x:
            return False
        figure.update(x_range=self._x, y_range=self._y)
        fit = CustomJS(args={"plot": figure}, code=_FIT)
        self._x.js_on_change("tags", fit)
        for event in (RangesUpdate, Reset):
            figure.js_on_event(event, fit)
        for dimension in ("inner_width", "inner_height"):
            figure.js_on_change(dimension, fit)
        return True

    def _moved(self, attr: str, old: Any, new: Any) -> None:
        self._reported = True
        self._on_move()

"""A chart that is redrawn in place."""

from typing import Any

import holoviews as hv
import panel as pn

from spamtree_app.views.shared.parts import FULL, column


class LiveChart(pn.viewable.Viewer):
    """Shows one plot after another in place. They must all have the same elements."""

    def __init__(self, **size: Any) -> None:
        super().__init__()
        self._layout = column(kind="panels", **size or FULL)
        self._pipe: hv.streams.Pipe | None = None

    def display(self, plot: hv.Overlay) -> None:
        if self._pipe is None:
            self._pipe = hv.streams.Pipe(plot)
            live = hv.DynamicMap(lambda data: data, streams=[self._pipe])
            self._layout[:] = [pn.pane.HoloViews(live, linked_axes=False, **FULL)]
        else:
            self._pipe.send(plot)

    def __panel__(self) -> pn.Column:
        return self._layout

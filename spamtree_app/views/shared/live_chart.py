"""A chart that is redrawn in place."""

from typing import Any

import holoviews as hv
import panel as pn

from spamtree_app.views.shared.parts import FULL, column, row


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


def three_abreast(plots: list[Any]) -> list[Any]:
    panes = [pn.pane.HoloViews(plot, linked_axes=False, **FULL) for plot in plots]
    options: dict[str, Any] = FULL | {"kind": "charts", "min_height": 240, "max_height": 520}
    return [row(*panes[i : i + 3], **options) for i in range(0, len(panes), 3)]

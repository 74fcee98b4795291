"""The bar that says which step of a fit over time is mapped, and plays them in turn."""

import asyncio
from collections.abc import Sequence
from typing import Any

import panel as pn
import panel_material_ui as pmui

from spamtree_app.plots.map_view import MapView
from spamtree_app.views.shared import parts

_ONE, _MEAN, _TOTAL = "One date", "Mean", "Total"
_ICONS = {False: "play_arrow", True: "pause"}
_PAUSE = 0.25  # seconds for which a step is shown at least
_SLIDER: dict[str, Any] = {
    "sizing_mode": "stretch_width",
    "margin": (0, 14),
    "show_value": False,
    "size": "small",
}


class TimeBar(pn.viewable.Viewer):
    """Shows nothing for a run of one time. Whoever draws the view calls `advance` after each."""

    def __init__(self, view: MapView) -> None:
        super().__init__()
        self._view, self._labels, self._opening = view, list[str](), ""
        self._following = False
        self._mode = parts.choice([_ONE, _MEAN, _TOTAL])
        self._play = pmui.Toggle(label="Play", icon="play_arrow", variant="outlined", margin=0)
        self._step = pmui.IntSlider(label="Date", start=0, end=1, **_SLIDER)
        self._span = pmui.IntRangeSlider(label="Span", start=0, end=1, value=(0, 1), **_SLIDER)
        self._words = parts.markup(sizing_mode=None, css_classes=["when"])
        self._layout = parts.row(
            self._mode, self._play, self._step, self._span, self._words, kind="line bar time"
        )
        self._layout.visible, self._next = False, parts.Latest(self._turn)
        self._mode.param.watch(self._choose, "value")
        self._step.param.watch(self._choose, "value")
        self._span.param.watch(self._name, "value")
        self._span.param.watch(self._choose, "value_throttled")  # a span is slow to predict
        self._play.param.watch(self.advance, "value")
        view.param.watch(self._follow, ["time", "total"])

    def offer(self, labels: Sequence[str], opening: str) -> None:
        """Turn to a run with these steps. opening: the one that a view without a time shows."""
        self._labels, self._opening, self._layout.visible = list(labels), opening, bool(labels)
        self._play.value = False
        if labels:
            self._following = True
            self._step.param.update(value=0, end=len(labels) - 1)
            self._span.param.update(value=(0, len(labels) - 1), end=len(labels) - 1)
            self._follow()

    def advance(self, *_: Any) -> None:
        is_on = self._play.value
        self._play.param.update(label="Pause" if is_on else "Play", icon=_ICONS[is_on])
        if is_on:
            self._next.request()

    def pause(self, *_: Any) -> None:
        self._play.value = False

    def __panel__(self) -> pn.Row:
        return self._layout

    async def _turn(self) -> None:
        await asyncio.sleep(_PAUSE)
        if self._play.value:
            self._step.value = (self._step.value + 1) % len(self._labels)

    def _follow(self, *_: Any) -> None:
        ends = (self._view.time or self._opening).split("..")
        if not self._labels or not {*ends} <= {*self._labels}:
            self._following = False
            return
        self._following, positions = True, tuple(map(self._labels.index, ends))
        is_span = len(positions) > 1
        self._mode.value = _ONE if not is_span else _TOTAL if self._view.total else _MEAN
        (self._span if is_span else self._step).value = positions if is_span else positions[0]
        self._step.visible = self._play.visible = not is_span
        self._span.visible, self._following = is_span, False
        self._name()

    def _chosen(self) -> list[str]:
        positions = [self._step.value] if self._mode.value in (_ONE, None) else self._span.value
        return [self._labels[int(position)] for position in positions]

    def _name(self, *_: Any) -> None:
        if not self._following:
            self._words.object = parts.tag("b", " to ".join(self._chosen()).replace("T", " "))

    def _choose(self, *_: Any) -> None:
        if self._following or not self._labels:
            return
        if self._mode.value is None:  # a click on the mode that it has
            self._follow()
            return
        if self._mode.value != _ONE:
            self.pause()
        self._view.param.update(time="..".join(self._chosen()), total=self._mode.value == _TOTAL)

"""Choosing, on the map, the observations that are knots of the root."""

import asyncio
from dataclasses import replace
from typing import Any

import numpy as np
import panel_material_ui as pmui

from spamtree_app.plots import style
from spamtree_app.plots.scene import Marks, Scene, by_kind, data_scene
from spamtree_app.state.designer import Designer
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.forms import PlacesField, checking
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.tree.mode import Mode
from spamtree_engine import InputError, Places
from spamtree_engine.frontend import LONLAT, Bools, Floats, Tree

_MOST = 300  # every cell depends on the root's knots, so more make the whole fit slow
_REACH = 14  # pixels


class Pins(Mode):
    title = "Pin stations"

    def __init__(self, designer: Designer) -> None:
        super().__init__(designer)
        self._key: object = None
        self._scene: Scene | None = None
        self._places = self._points = np.empty((0, 2))
        self._variable = pmui.Select(label="Variable", size="small", width=180, margin=0)
        self._field = PlacesField(self._pin)
        self._words = parts.markup()
        self._map = LiveMap(self.studio.status)
        boxing = pmui.Switch(label="Drag a box", size="small", margin=0)
        clear = parts.button("Unpin all", lambda _: self._pin(np.empty((0, 2))), sizing_mode=None)
        self.layout[:] = [
            parts.row(self._variable, boxing, self._field, clear, kind="line tools"),
            self._map,
            parts.column(self._words, kind="drawer"),
        ]
        boxing.param.watch(lambda event: self._map.param.update(boxing=event.new), "value")
        self._variable.param.watch(self.refresh.request, "value")
        self._map.param.watch(self._tap, "tapped", onlychanged=False)
        self._map.param.watch(self._box, "boxed")

    async def draw(self, tree: Tree) -> None:
        dataset, frame = tree.dataset, self.designer.frame
        layers = self.studio.inputs.layers("outcome")
        first = min(layers, key=lambda layer: (layer.kind == "raster", layer.count)).name
        name = self._variable.value if self._variable.value in dataset.names else first
        self._variable.param.update(options=dataset.names, value=name)
        if (key := (dataset, name)) != self._key:
            own = by_kind([layer for layer in layers if layer.name == name])
            self._scene, self._key = await asyncio.to_thread(data_scene, frame, *own), key
            places = dataset.domain.places(
                dataset.coords[dataset.variable == dataset.names.index(name)]
            )
            self._places = np.column_stack([places.x, places.y]).round(7)
            self._points = np.column_stack(frame.project(places))
        assert self._scene is not None
        at = self._on_map(self._pinned)
        marks = Marks(dots=[(at, style.CHOSEN, "#ffffff", 12), (at, None, style.CHOSEN, 22)])
        self._map.display([replace(self._scene, marks=marks)])
        self._field.write(self._pinned, located=frame.located)
        words = (
            f"{len(self._pinned)} pinned to the root, and ringed. Every cell depends on them "
            "directly. Click a station to pin or unpin it, or drag a box around several."
        )
        self._words.object = parts.tag("p", words, "hint")

    @property
    def _pinned(self) -> Floats:
        return np.reshape(self.studio.design.pinned.get(self._variable.value, []), (-1, 2))

    def _on_map(self, places: Floats) -> Floats:
        frame = self.designer.frame
        x, y = places.astype(float).T
        return np.column_stack(frame.project(Places(x, y, LONLAT if frame.located else None)))

    def _tap(self, event: Any) -> None:
        def nearest(points: Floats) -> Bools:
            distance = np.hypot(*(points - event.new).T)
            return distance <= min(distance.min(initial=np.inf), _REACH * pixel)

        if self._map.seen is not None:
            pixel = self._map.seen.pixel
            again = nearest(self._on_map(self._pinned))
            added = self._places[nearest(self._points) & ~again.any()]
            self._pin(np.vstack([self._pinned[~again], added]))

    def _box(self, event: Any) -> None:
        inside = ((self._points >= event.new[:2]) & (self._points <= event.new[2:])).all(axis=1)
        self._pin(np.vstack([self._pinned, self._places[inside]]))

    def _pin(self, places: Floats) -> None:
        places, design = np.unique(places, axis=0), self.studio.design
        low, high = np.reshape(self.designer.frame.home, (2, 2))
        middle, size = (low + high) / 2, (high - low) / 2
        with checking(self._field):
            if len(places) > _MOST:
                raise InputError(
                    f"That would pin {len(places):,} points, and more than {_MOST} make every cell"
                    " slow. Choose fewer, or tick “On top” for the variable."
                )
            if len(places) and not (np.abs(self._on_map(places) - middle) <= size).all():
                raise InputError("A place is far from the data. Check the order of its numbers.")
            design.pinned = design.pinned | {self._variable.value: places.tolist()}

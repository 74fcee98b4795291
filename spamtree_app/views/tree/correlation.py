"""The correlation around a place under the tree, beside the exact one."""

from functools import partial
from typing import Any

import numpy as np
import panel_material_ui as pmui

from spamtree_app.plots.frame import Frame, Viewport
from spamtree_app.plots.scene import Scene
from spamtree_app.plots.tree import correlation_scenes
from spamtree_app.publishing.tables import number
from spamtree_app.state.designer import Designer
from spamtree_app.state.jobs import Newest, OnProgress
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.forms import PlacesField
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.tree.mode import Mode
from spamtree_engine import Grid, InputError, Layer, Places
from spamtree_engine.frontend import LONLAT, Floats, Table, Tree, cell_centres, correlations

_CELLS = 16_000


class Correlation(Mode):
    title = "Correlation"

    def __init__(self, designer: Designer) -> None:
        super().__init__(designer)
        self._place: Places | None = None
        self._dataset: object = None
        self._worker = Newest()
        self._first, self._second = (
            pmui.Select(label=label, size="small", width=200, margin=0)
            for label in ("Variable at the dot", "Variable around it")
        )
        self._field = PlacesField(self._choose)
        self._map, self._words = LiveMap(self.studio.status), parts.markup()
        self.layout[:] = [
            parts.row(self._first, self._second, self._field, kind="line tools"),
            self._map,
            parts.column(self._words, kind="drawer"),
        ]
        for source, name in (
            (self._first, "value"),
            (self._second, "value"),
            (self._map, "zoom"),
            (designer, "tree"),
        ):
            source.param.watch(self._restart, name)
        self._map.param.watch(self._tap, "tapped", onlychanged=False)

    async def draw(self, tree: Tree) -> None:
        dataset, frame = tree.dataset, self.designer.frame
        if self._place is None or dataset is not self._dataset:
            # Near the middle, but clear of the first cuts, which pass through it.
            off_centre = np.quantile(dataset.coords, 0.44, axis=0, keepdims=True)
            self._place, self._dataset = dataset.domain.places(off_centre), dataset
        for select in (self._first, self._second):
            value = select.value if select.value in dataset.names else dataset.names[0]
            select.param.update(options=dataset.names, value=value)
        self._field.write(np.c_[self._place.x, self._place.y], located=frame.located)
        pair = [dataset.names.index(select.value) for select in (self._first, self._second)]
        with self.studio.status.busy("Correlating"):
            judge = await self.designer.judge()
            if judge.dataset is not dataset:
                return
            grid = _grid(frame, self._map.zoom if self._map.frame == frame else [])
            work = partial(_scenes, tree, judge.table, self._place, pair, grid, frame)
            if scenes := await self._worker.run(work):
                self._map.display(scenes)
                assert scenes[-1].raster is not None
                miss = number(float(np.nanmax(np.abs(scenes[-1].raster.layers[0].values))), 2)
                words = (
                    f"Click a map to move the dot. The tree is wrong by at most {miss} here, with "
                    f"{'fitted' if judge.fitted else 'guessed'} parameters. Edges in the "
                    "difference are cuts, across which only knots carry correlation."
                )
                self._words.object = parts.tag("p", words, "hint")

    def _restart(self, *_: Any) -> None:
        self._worker.cancel()
        self.refresh.request()

    def _tap(self, event: Any) -> None:
        place = self.designer.frame.places(event.new)
        self._choose(np.c_[place.x, place.y])

    def _choose(self, places: Floats) -> None:
        if len(places):
            self._place = Places(
                places[-1:, 0], places[-1:, 1], LONLAT if self.designer.frame.located else None
            )
            self._restart()


def _grid(frame: Frame, zoom: list[float]) -> Grid:
    """Over as much of the data as is in view."""
    home, seen = (
        np.reshape(frame.home, (2, 2)),
        np.reshape(frame.recall(zoom) or frame.home, (2, 2)),
    )
    low, high = np.maximum(home[0], seen[0]), np.minimum(home[1], seen[1])
    low, high = (low, high) if (low < high).all() else home
    columns, rows = (
        np.ceil((high - low) / np.sqrt(np.prod(high - low) / _CELLS)).astype(int).tolist()
    )
    cells = Viewport((low[0], low[1], high[0], high[1]), columns, rows)
    return Grid(cells.transform[:6], (rows, columns), frame.crs)


def _scenes(
    tree: Tree,
    table: Table,
    place: Places,
    pair: list[int],
    grid: Grid,
    frame: Frame,
    on_progress: OnProgress,
) -> list[Scene]:
    origin = tree.dataset.domain.coords(place)
    if not np.isfinite(origin).all():
        raise InputError("That place is not on the Earth. Choose one on the map.")
    coords = tree.dataset.domain.coords(cell_centres(grid))
    known = np.isfinite(coords).all(axis=1)
    values = np.full((2, len(coords)), np.nan)
    targets = coords[known], np.full(known.sum(), pair[1])
    values[:, known] = correlations(tree, table, (origin, np.array(pair[:1])), targets, on_progress)
    treed, exact = (Layer(name="", values=x.reshape(grid.shape), geometry=grid) for x in values)
    return correlation_scenes(treed, exact, np.column_stack(frame.project(place)), frame)

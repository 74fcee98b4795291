"""The mean of each variable over each polygon of a file."""

import asyncio
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
import panel_material_ui as pmui
import shapely

import spamtree_engine as st
from spamtree_app.plots.frame import Frame
from spamtree_app.publishing import tables
from spamtree_app.publishing.labels import naming_column
from spamtree_app.state.jobs import Newest
from spamtree_app.state.studio import Studio
from spamtree_app.storage.folders import confinement
from spamtree_app.storage.uploads import polygon_file
from spamtree_app.views.shared import parts
from spamtree_app.views.shared.feedback import Feedback
from spamtree_app.views.shared.notices import Notices
from spamtree_app.views.shared.transfer import Downloader, DropZone
from spamtree_engine.frontend import Floats, write_table

_LISTED = 200  # polygons; the download has all
_COLUMNS = {"mean": "Mean", "sd": "sd", "q025": "2.5%", "q975": "97.5%", "covered": "Share covered"}


class PolygonMeans(pn.viewable.Viewer):
    """Averages the maps over polygons, with a `form` for the sidebar and a drawer of results."""

    def __init__(self, studio: Studio, on_marks: Callable[[], None]) -> None:
        super().__init__()
        self._studio, self._on_marks = studio, on_marks
        self.when: Callable[[], dict[str, Any]] = dict  # the time and threshold in view
        self._means, self._period = pd.DataFrame(), ""
        self._notes: list[str] = []
        self._borders: st.Places | None = None
        self._averaging = Newest()
        self._feedback = Feedback(studio.status)
        drop = DropZone(
            self._feedback,
            self._average,
            invitation="Drop polygons here for their means",
            formats="GeoJSON, GeoPackage or shapefile",
            label="Upload polygons to average over",
        )
        advice = (
            "With the map “Chance of exceeding” in view, you also get the area above its threshold."
            " The intervals come from joint draws, so they allow for correlation between cells."
        )
        self.form = parts.fold("Means over polygons", drop, self._feedback, parts.hint(advice))
        self._title, self._table, self._notices = parts.markup(), parts.markup(), Notices()
        self._label = pmui.Select(label="Name them by", size="small", width=190, margin=0)
        self._label.param.watch(self._list, "value")
        saving = Feedback(studio.status)
        self._sender = Downloader(saving)
        small = {"variant": "text", "sizing_mode": None, "size": "small"}
        self._drawer = parts.column(
            parts.row(
                self._title,
                self._label,
                parts.button("Download the means", self._save, icon="download", **small),
                parts.button("Close", self.clear, **small),
            ),
            saving,
            parts.column(self._table, self._notices, kind="listing", max_height=170),
            self._sender,
            kind="drawer",
            visible=False,
        )
        studio.view.param.watch(self._list, "variable")

    def clear(self, *_: Any) -> None:
        self._averaging.cancel()
        self._borders, self._drawer.visible = None, False
        self._on_marks()

    def lines(self, frame: Frame) -> list[tuple[Floats, str, float]]:
        borders = [] if self._borders is None else [frame.project_lines(self._borders)]
        return [(own, *look) for own in borders for look in (("#ffffff", 3.5), ("#10181f", 1.5))]

    def __panel__(self) -> pn.Column:
        return self._drawer

    async def _average(self, paths: list[Path]) -> None:
        if (report := self._studio.results.report) is None:
            return
        with self._studio.status.busy("Averaging"), confinement():
            path, run = polygon_file(paths), report.run
            average = partial(run.areas, path, **self.when())
            means = await self._averaging.run(lambda report: average(on_progress=report))
            if means is not None:
                labels = ["polygon", *(str(key) for key in means.coords if key != "polygon")]
                self._borders, self._notes = None, means.attrs.get("notes", "").splitlines()
                self._means = means.to_dataframe().reset_index()[[*labels, *means]]
                self._period = means.attrs.get("period", "")
                self._label.param.update(options=labels, value=naming_column(self._means[labels]))
                self._borders = await asyncio.to_thread(_borders, run, path)
                self._on_marks()
                self._list()

    def _list(self, *_: Any) -> None:
        name, shown = self._studio.view.variable, self._means[:_LISTED]
        if self._borders is None:
            return
        self._drawer.visible, label = True, self._label.value
        if f"{name}_mean" not in shown:
            self._title.object = parts.tag("p", f"{name} has no means. Choose another variable.")
            self._table.object = ""
            return
        columns = _columns(shown, name)
        self._table.object = tables.table(
            [label, *columns], zip(shown[label].map(str), *columns.values(), strict=True)
        )
        some = f" (the first {_LISTED} of {len(self._means):,})" * (len(self._means) > _LISTED)
        when = f": {self._period}" * bool(self._period)
        self._title.object = parts.tag("p", f"The mean of {name} over each polygon{some}{when}")
        self._notices.say(self._notes)

    async def _save(self, _: Any) -> None:
        means = self._means.assign(period=self._period) if self._period else self._means
        await self._sender.send("means.csv", partial(write_table, means))


def _columns(means: pd.DataFrame, name: str) -> dict[str, pd.Series]:
    """Return the text of each column that is listed for a variable, by its heading."""

    def text(key: str) -> pd.Series:
        return means[key].map(partial(tables.number, digits=4))

    def with_interval(stem: str) -> pd.Series:
        return (
            text(f"{stem}_mean") + " (" + text(f"{stem}_q025") + " to " + text(f"{stem}_q975") + ")"
        )

    columns = {heading: text(f"{name}_{part}") for part, heading in _COLUMNS.items()}
    size, unit = ("polygon_area", "") if "polygon_area" in means else ("polygon_area_km2", " (km²)")
    columns |= {f"Area{unit}": text(size), "Total: mean × area": with_interval(f"{name}_total")}
    for key in means:
        if found := re.fullmatch(rf"({re.escape(name)}_area_above_(.+))_mean", str(key)):
            columns[f"Area above {found[2]}{unit}"] = with_interval(found[1])
    return columns


def _borders(run: st.Run, path: Path) -> st.Places:
    from spamtree_engine.frontend import read_areas

    found = read_areas(path, None, run.outcomes, run.dataset)
    rings = shapely.get_rings(shapely.get_parts(found.shapes))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    points = np.insert(points, np.flatnonzero(np.diff(ring)) + 1, np.nan, axis=0)
    return st.Places(points[:, 0], points[:, 1], found.crs)

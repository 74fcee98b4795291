"""How long the dashboard keeps its user waiting. `python -m benchmarks.dashboard` runs it alone.

A redraw is timed on the server, from the change to its last message being serialised, as the median
of five. The first page is timed in Chromium, from the command on.
"""

import asyncio
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from bokeh.document import Document
from bokeh.document.events import DocumentPatchedEvent
from bokeh.protocol import Protocol

import spamtree_engine as st
from benchmarks.browsing import chromium, served
from benchmarks.processes import spamtree
from benchmarks.table import HEADER, Row
from spamtree_app.plots.frame import Frame
from spamtree_app.plots.scene import data_scene
from spamtree_app.state.status import Status
from spamtree_app.state.studio import Studio
from spamtree_app.state.targets import Opening
from spamtree_app.views.shared.live_map import LiveMap
from spamtree_app.views.tree import TreeStep
from spamtree_engine.data.places import LONLAT

TARGETS = {
    "spamtree --help": 0.5,
    "First page of the dashboard": 5,
    "First page, with its map drawn": np.inf,
    "Map redrawn after a pan or zoom, 1,000,000 points": 0.3,
    "Map redrawn after a pan or zoom, 4,000,000 cells": 0.3,
    "Tree redrawn after a change of setting, 100,000 points": 1,
}


def measure() -> dict[str, float]:
    """Seconds, by the names in `TARGETS`."""
    rng = np.random.default_rng(0)
    places = st.Places(rng.uniform(-125, -67, 10**6), rng.uniform(25, 50, 10**6), LONLAT)
    points = st.Layer(name="points", values=rng.normal(size=10**6), geometry=places)
    grid = st.Grid((0.0232, 0, -125, 0, -0.0156, 50), (1600, 2500), LONLAT)
    cells = st.Layer(name="cells", values=rng.normal(size=grid.shape), geometry=grid)
    seconds = [
        _help(),
        *first_page(),
        asyncio.run(_pan([], [points])),
        asyncio.run(_pan([cells], [])),
        asyncio.run(_change_tree()),
    ]
    return dict(zip(TARGETS, seconds, strict=True))


def dashboard(*_: Path) -> Iterator[Row]:
    for work, seconds in measure().items():
        yield Row(work, seconds, "s", most=TARGETS[work])


def _help() -> float:
    return statistics.median(spamtree("--help").seconds for _ in range(5))


def first_page(checkout: Path | None = None) -> tuple[float, float]:
    with chromium() as browser:
        page, began = browser.new_page(), time.perf_counter()
        with served(checkout) as server:
            page.goto(server.address)
            page.get_by_text("modis_lst.nc").first.wait_for()
            shown = time.perf_counter() - began
            page.locator(".bk-Figure").wait_for()
            return shown, time.perf_counter() - began


async def _pan(rasters: list[st.Layer], stations: list[st.Layer]) -> float:
    """Each view still holds nearly all the data, which is the slowest case."""
    frame, live = Frame.around(rasters + stations), LiveMap(Status())
    connect(live)
    await until_drawn(live, lambda: live.display([data_scene(frame, rasters, stations)]))
    lon, lat, width, height = frame.describe(frame.home)
    zooms = ([lon + step / 5, lat, width * (1 - step / 50), height] for step in range(1, 7))
    seconds = [await until_drawn(live, lambda z=zoom: live.look_at(z)) for zoom in zooms]
    return statistics.median(seconds[1:])


async def _change_tree() -> float:
    studio = Studio(step="Tree")
    with tempfile.TemporaryDirectory() as folder:
        project = st.simulate("climate", Path(folder) / "data", {"observations": 100_000})
        await studio.start(Opening.of(project))
    step = TreeStep(studio)
    connect(step)
    while not step._modes:
        await asyncio.sleep(0.01)
    [live] = [mode._map for mode in step._modes.values()]
    while live.seen is None:
        await asyncio.sleep(0.01)
    seconds = [
        await until_drawn(live, lambda pull=pull: setattr(studio.design, "pull", {"lst_day": pull}))
        for pull in (2, 3, 5, 10, 30, 100)
    ]
    studio.step = "Data"  # which cancels the scoring
    return statistics.median(seconds[1:])


def connect(view: Any) -> None:
    """Put a view in a document whose changes are serialised, as they are for a browser."""
    document = Document()
    document.add_root(view.__panel__().get_root(document))
    document.to_json()

    def send(event: Any) -> None:
        if isinstance(event, DocumentPatchedEvent):
            Protocol().create("PATCH-DOC", [event]).content_json  # noqa: B018

    document.on_change(send)


async def until_drawn(live: LiveMap, change: Callable[[], object]) -> float:
    drawn, began = asyncio.Event(), time.perf_counter()
    watcher = live.param.watch(lambda _: drawn.set(), "drawn")
    change()
    await asyncio.wait_for(drawn.wait(), 120)
    seconds = time.perf_counter() - began
    live.param.unwatch(watcher)
    await asyncio.sleep(0.5)
    return seconds


if __name__ == "__main__":
    print(HEADER, *dashboard(), sep="\n")

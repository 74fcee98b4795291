"""The run that a session is looking at, and what has been worked out from it."""

import asyncio
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import param

import spamtree_engine as st
from spamtree_app.publishing.presentation import Presentation
from spamtree_app.publishing.run_report import RunReport
from spamtree_app.state.jobs import Newest
from spamtree_engine.frontend import Folder, Region

if TYPE_CHECKING:
    from spamtree_app.plots.run_maps import RunMaps

# Shared by all sessions, so that a reloaded page or a second viewer does not predict again.
_map_cache: dict[Hashable, "RunMaps"] = {}
_being_mapped: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()
_MOST_CACHED = 3
_MOST_BYTES = 200e6  # for further areas of the latest run, which a talk steps through


class Results(param.Parameterized):
    report = param.ClassSelector(class_=RunReport, default=None)
    presentation = param.ClassSelector(class_=Presentation, default=Presentation())
    mapped = param.Magnitude(0, doc="How much of the maps has been predicted.")
    read_only = param.Boolean(doc="Change no file, and read none outside the run's folder.")

    def __init__(self, **params: Any) -> None:
        super().__init__(**params)
        self._mapping = Newest(partial(setattr, self, "mapped"))
        self._one_at_a_time = asyncio.Lock()

    @property
    def is_running(self) -> bool:
        return self.report is not None and self.report.is_running

    async def open(self, run: st.Run) -> None:
        report, presentation = await asyncio.to_thread(
            lambda: (RunReport.of(run), Presentation.of(run.folder))
        )
        self._mapping.cancel()
        self.param.update(report=report, presentation=presentation)

    def close(self) -> None:
        self._mapping.cancel()
        self.param.update(report=None, presentation=Presentation())

    async def poll(self) -> None:
        if (before := self.report) is not None:
            report = await asyncio.to_thread(RunReport.of, before.run)
            if self.report is before:
                self.report = report

    async def stop(self) -> None:
        self._check_writable()
        if self.report is not None:
            await asyncio.to_thread(self.report.run.stop)
            await self.poll()

    async def resume(self, folder: Path, scheduler: str | None = None) -> None:
        """Carry on with a fit, in a process of its own, and follow it."""
        self._check_writable()
        run = await asyncio.to_thread(st.Run, folder, scheduler=scheduler)
        await asyncio.to_thread(run.start)
        await self.open(run)

    def reread(self) -> None:
        """Take in what other pages have done to the open run's presentation."""
        if self.report is not None:
            stored = Presentation.of(self.report.run.folder)
            if stored != self.presentation:
                self.presentation = stored

    @contextmanager
    def editing(self) -> Iterator[Presentation]:
        """Yield the open run's presentation as it is on disk, and save it afterwards."""
        self._check_writable()
        if self.report is None:
            raise st.InputError("No run is open. Fit a model, or reopen an earlier run.")
        with Presentation.editing(self.report.run.folder) as presentation:
            yield presentation
        self.presentation = presentation

    async def run_maps(self, run: st.Run, region: Region | None = None) -> "RunMaps | None":
        """Return a run's maps, by default of its area to predict; None if another run is opened."""
        region = region or Presentation.of(run.folder).region
        key = run.folder, Folder(run.folder).draws.stat().st_mtime_ns, repr(region)
        async with self._one_at_a_time, _being_mapped.setdefault(key, asyncio.Lock()):
            work = partial(_run_maps, run, region, not self.read_only)
            if run_maps := _map_cache.pop(key, None) or await self._mapping.run(work):
                _map_cache[key] = run_maps
            _trim_cache(run.folder)
            return run_maps

    async def choose_region(self, region: Region) -> None:
        """Change the area to predict. It is kept only once it has been mapped."""
        run = self.report.run if self.report else None
        if run and await self.run_maps(run, region) and self.report and self.report.run is run:
            with self.editing() as presentation:
                presentation.region = region

    def _check_writable(self) -> None:
        if self.read_only:
            raise st.InputError("These results are shown read-only, so nothing can be changed.")


def _trim_cache(latest: Path) -> None:
    size = 0
    for number, (key, run_maps) in enumerate(reversed(list(_map_cache.items()))):
        size += run_maps.size
        if number >= _MOST_CACHED and (run_maps.run.folder != latest or size > _MOST_BYTES):
            del _map_cache[key]


def _run_maps(run: st.Run, region: Region, truth: bool, on_progress: Any) -> "RunMaps":
    from spamtree_app.plots.run_maps import RunMaps  # datashader takes a second to import

    return RunMaps.of(run, region, on_progress, truth=truth)

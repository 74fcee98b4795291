"""The run that a session is looking at, and what has been worked out from it."""

import asyncio
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import param
import xarray as xr

import spamtree_engine as st
from spamtree_app.album import Album
from spamtree_app.jobs import Newest
from spamtree_app.library import is_queued, title
from spamtree_engine.frontend import Folder, Progress, Region

if TYPE_CHECKING:
    from spamtree_app.atlas import Atlas

# Shared by all sessions, so that a reloaded page or a second viewer does not predict again.
_latest_atlases: dict[Hashable, "Atlas"] = {}
_being_mapped: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()
_KEPT_ATLASES = 3


@dataclass(frozen=True, eq=False)
class Report:
    """A run at one moment, read in one go so that views need not touch the disk."""

    run: st.Run
    title: str
    summary: dict[str, Any]
    progress: Progress
    trace: xr.Dataset
    has_results: bool

    @classmethod
    def of(cls, run: st.Run) -> "Report":
        summary = run.summary()  # first: if it says "done", so does all that is read after it
        return cls(run, title(run), summary, run.progress, run.trace(), run.has_results)

    @property
    def is_running(self) -> bool:
        return self.summary["status"] == "running"

    @property
    def is_queued(self) -> bool:
        return self.is_running and is_queued(self.progress)

    @property
    def is_resumable(self) -> bool:
        return self.summary["status"] in ("interrupted", "failed")

    @property
    def is_usable(self) -> bool:
        return self.has_results and not self.is_running

    @property
    def caveat(self) -> str:
        """What must be said wherever the results are shown."""
        if self.is_usable and self.is_resumable:
            return "This fit did not finish, so these results are from its draws so far. Resume it."
        if not self.is_usable or self.summary["converged"] is not False:
            return ""
        return (
            "This fit has not converged, so its estimates and their uncertainty may be wrong. "
            "Fit again, with more draws or a simpler model, before you rely on it."
        )


class Results(param.Parameterized):
    report = param.ClassSelector(class_=Report, default=None)
    album = param.ClassSelector(class_=Album, default=Album())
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
        report, album = await asyncio.to_thread(lambda: (Report.of(run), Album.of(run.folder)))
        self._mapping.cancel()
        self.param.update(report=report, album=album)

    def close(self) -> None:
        self._mapping.cancel()
        self.param.update(report=None, album=Album())

    async def poll(self) -> None:
        if (before := self.report) is not None:
            report = await asyncio.to_thread(Report.of, before.run)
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

    def amend(self, **changes: Any) -> None:
        """Change the open run's album."""
        self._check_writable()
        if self.report is not None:
            self.album = Album.amend(self.report.run.folder, **changes)

    async def atlas(self, run: st.Run, region: Region | None = None) -> "Atlas | None":
        """A run's maps, by default over its album's region; None if another run is opened."""
        region = region or Album.of(run.folder).region
        key = run.folder, Folder(run.folder).draws.stat().st_mtime_ns, repr(region)
        async with self._one_at_a_time, _being_mapped.setdefault(key, asyncio.Lock()):
            work = partial(_atlas, run, region, not self.read_only)
            if atlas := _latest_atlases.pop(key, None) or await self._mapping.run(work):
                _latest_atlases[key] = atlas
            for stale in list(_latest_atlases)[:-_KEPT_ATLASES]:
                del _latest_atlases[stale]
            return atlas

    async def choose_region(self, region: Region) -> None:
        """Map another region. It is kept only once that has worked."""
        if self.report is not None and await self.atlas(self.report.run, region):
            self.amend(region=region)

    def _check_writable(self) -> None:
        if self.read_only:
            raise st.InputError("These results are shown read-only, so nothing can be changed.")


def _atlas(run: st.Run, region: Region, truth: bool, on_progress: Any) -> "Atlas":
    from spamtree_app.atlas import Atlas  # datashader takes a second to import

    return Atlas.of(run, region, on_progress, truth=truth)

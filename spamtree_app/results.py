"""The run that a session is looking at, and what has been worked out from it."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import param
import xarray as xr

import spamtree_engine as st
from spamtree_app.folders import runs_folder
from spamtree_engine.errors import InputError
from spamtree_engine.runs.recorder import Progress

# Shared by all sessions, so that a reloaded page or a second viewer does not predict again.
_latest_maps: dict[Path, xr.Dataset] = {}
_KEPT_MAPS = 2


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
    def is_usable(self) -> bool:
        return self.has_results and not self.is_running

    @property
    def caveat(self) -> str:
        """What must be said wherever the results are shown."""
        if not self.is_usable or self.summary["converged"] is not False:
            return ""
        return (
            "This fit has not converged, so its estimates and their uncertainty may be wrong. "
            "Fit again, with more draws or a simpler model, before you rely on it."
        )


def title(run: st.Run) -> str:
    """A run's outcomes, in a few words."""
    sources = run.project.outcomes
    names = (name for source in sources for name in source.layers or [Path(source.path).stem])
    return ", ".join(dict.fromkeys(names))


def earlier_runs(most: int = 30) -> list[dict[str, str]]:
    """The latest runs in the runs folder, newest first."""
    found = []
    changed = {folder: folder.stat().st_mtime for folder in runs_folder().glob("*/")}
    for folder in sorted(changed, key=changed.__getitem__, reverse=True)[:most]:
        try:
            run = st.Run(folder)
        except InputError:
            continue
        when = datetime.fromtimestamp(changed[folder])
        about = f"{when:%d %b %Y, %H:%M} · {run.project.inference.method} · {run.status}"
        found.append({"folder": str(folder), "title": title(run), "about": about})
    return found


class _Abandoned(Exception):
    """Stops a prediction that nobody is waiting for any more."""


class Results(param.Parameterized):
    report = param.ClassSelector(class_=Report, default=None)
    mapped = param.Magnitude(0, doc="How much of the maps has been predicted.")

    @property
    def is_running(self) -> bool:
        return self.report is not None and self.report.is_running

    async def open(self, run: st.Run) -> None:
        self.report = await asyncio.to_thread(Report.of, run)

    async def poll(self) -> None:
        if (before := self.report) is not None:
            report = await asyncio.to_thread(Report.of, before.run)
            if self.report is before:
                self.report = report

    async def stop(self) -> None:
        if self.report is not None:
            await asyncio.to_thread(self.report.run.stop)
            await self.poll()

    async def maps(self, run: st.Run) -> xr.Dataset | None:
        """Predict a run's maps; None if another run is opened meanwhile."""
        self.mapped = 0
        maps = _latest_maps.get(run.folder)
        if maps is None:
            try:
                maps = await asyncio.to_thread(run.grid, on_progress=self._follower(run))
            except _Abandoned:
                return None
            _latest_maps[run.folder] = maps
            for folder in list(_latest_maps)[:-_KEPT_MAPS]:
                del _latest_maps[folder]
        return maps

    def _follower(self, run: st.Run) -> Callable[[float], None]:
        loop = asyncio.get_running_loop()

        def follow(fraction: float) -> None:
            if self.report is None or self.report.run is not run or not loop.is_running():
                raise _Abandoned
            loop.call_soon_threadsafe(setattr, self, "mapped", min(round(fraction, 2), 1))

        return follow

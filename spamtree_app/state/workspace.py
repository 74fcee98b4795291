"""A page's work, kept on disk and in its address so that a reload or a restart brings it back."""

import asyncio
import hashlib
import json
import re
import secrets
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import spamtree_engine as st
from spamtree_app.plots.map_view import MapView
from spamtree_app.state import run_list
from spamtree_app.state.inputs import File
from spamtree_app.state.studio import Studio
from spamtree_app.state.targets import Opening
from spamtree_app.storage import uploads, versioned
from spamtree_app.storage.folders import permitted, runs_folder, workspaces_folder
from spamtree_app.storage.samples import SAMPLES, Simulated

_MOST_KEPT = 200
_GROUPS = {"design": st.TreeDesign, "model": st.Model, "inference": st.Inference}
_VIEWS = {"Maps": "view", "Present": "slide"}


class Workspace:
    """Each page has its own. A new page starts from a copy of its browser's latest.

    The address holds the page's `work`, and enough to reopen what it shows without that: `step`,
    `run`, `view`, `dark` and `full`. A read-only page has only the address.
    """

    def __init__(
        self,
        studio: Studio,
        opening: Opening | None,
        query: Mapping[str, str],
        cookies: Mapping[str, str],
    ) -> None:
        self._studio, self._opening, self._query = studio, opening, query
        started_on = f"{opening.project.to_toml()}{opening.run}" if opening else ""
        self._origin = hashlib.sha256(started_on.encode()).hexdigest()[:8]
        self._cookie_name = f"spamtree_{self._origin}"
        own = _identifier(query.get("work"))
        self._earlier = own or _identifier(cookies.get(self._cookie_name))
        self._id = own or secrets.token_hex(8)
        self._saved: dict[str, Any] = {}

    @property
    def cookie(self) -> str:
        return "" if self._studio.read_only else f"{self._cookie_name}={self._id}"

    @property
    def address(self) -> str:
        studio, report = self._studio, self._studio.results.report
        query: dict[str, Any] = {"step": studio.step}
        if not studio.read_only:
            query["work"] = self._id
            if report and report.run.folder.parent == runs_folder():
                query["run"] = report.run.folder.name
        query |= {"dark": int(studio.status.dark), "full": int(studio.full_window)}
        if studio.step in _VIEWS and (view := getattr(studio, _VIEWS[studio.step])).variable:
            query["view"] = json.dumps(view.changes(), separators=(",", ":"))
        return urlencode({key: value for key, value in query.items() if value})

    async def open(self) -> str:
        """Bring back the earlier work and then what the address names. Returns the step, if any."""
        studio, query, step, restored = self._studio, self._query, "", False
        if self._earlier and not studio.read_only:
            with studio.status.working("Bringing back your work"):
                path = self._path(self._earlier)
                if values := versioned.load(path):
                    self._id, own = secrets.token_hex(8), self._id  # spares a file that fails
                    with versioned.understanding(path):
                        step = await self._restore(values)
                    self._id, restored = own, True
        if not restored:
            await studio.start(self._opening)
        with studio.status.reporting():
            step = query.get("step", step)
            if "step" in query:
                studio.status.dark = "dark" in query
            if "view" in query and step in _VIEWS:
                getattr(studio, _VIEWS[step]).become(_parsed(query["view"]))
            if "run" in query and not studio.read_only:
                folder, report = run_list.named(query["run"]), studio.results.report
                if not report or report.run.folder != folder:
                    await studio.open_run(folder)
            if step == "Present" and (report := studio.results.report) and report.is_usable:
                studio.full_window = "full" in query
        return step

    def save(self) -> None:
        """Write the work if it has changed."""
        if self._studio.read_only or (values := self._snapshot()) == self._saved:
            return
        first, self._saved = not self._saved, values
        workspaces_folder().mkdir(parents=True, exist_ok=True)
        versioned.save(self._path(self._id), values)
        for opened in (*self._studio.inputs.own, *self._studio.inputs.sample_files):
            for path in opened.source.files().values():
                uploads.keep(Path(path))
        if first:
            uploads.tidy()
            files = sorted(workspaces_folder().glob("*.json"), key=lambda f: -f.stat().st_mtime)
            for file in files[_MOST_KEPT:]:
                file.unlink(missing_ok=True)

    def _path(self, identifier: str) -> Path:
        return workspaces_folder() / f"{self._origin}-{identifier}.json"

    def _snapshot(self) -> dict[str, Any]:
        studio, sample = self._studio, self._studio.inputs.sample
        report = studio.results.report
        drawn = (
            {"settings": sample.settings, "seed": sample.seed}
            if isinstance(sample, Simulated)
            else {}
        )
        return {
            "step": studio.step,
            "dark": studio.status.dark,
            "scheduler": studio.scheduler,
            "run": report and str(report.run.folder),
            "sample": sample and {"title": sample.title, **drawn},
            "sample_files": [_described(file) for file in studio.inputs.sample_files],
            "own_files": [_described(file) for file in studio.inputs.own],
            "kept": {name: design.to_dict() for name, design in studio.kept.items()},
            **{name: getattr(studio, name).to_dict() for name in (*_GROUPS, *_VIEWS.values())},
        }

    async def _restore(self, values: dict[str, Any]) -> str:
        studio, opening = self._studio, self._opening
        studio.status.dark = values["dark"]
        studio.scheduler = values.get("scheduler", studio.scheduler)
        studio.param.update(
            kept={name: st.TreeDesign.from_dict(d) for name, d in values["kept"].items()},
            **{name: group.from_dict(values[name]) for name, group in _GROUPS.items()},
        )
        for name in _VIEWS.values():
            getattr(studio, name).become(MapView.from_dict(values[name]))
        at_hand = opening.files() if opening else []
        if opening:
            studio.admit(opening)
        own, sample_files = [
            [await asyncio.to_thread(_reopened, file, at_hand) for file in values[key]]
            for key in ("own_files", "sample_files")
        ]
        studio.inputs.own = own
        for sample in SAMPLES:
            if values["sample"] and sample.title == values["sample"]["title"]:
                studio.inputs.show_sample(replace(sample, **values["sample"]), sample_files)
        if values["run"] and Path(values["run"]).is_dir():
            await studio.open_run(Path(values["run"]))
        return values["step"]


def _identifier(text: str | None) -> str | None:
    return text if text and re.fullmatch("[0-9a-f]{16}", text) else None


def _parsed(text: str) -> MapView:
    try:
        return MapView.from_dict(json.loads(text))
    except (ValueError, st.InputError) as error:
        raise st.InputError(
            f"The view in this address cannot be read ({error}). Copy the whole address again."
        ) from error


def _described(file: File) -> dict[str, Any]:
    source = file.source.to_dict()
    return {"source": source, "roles": dict(file.roles), "transforms": dict(file.transforms)}


def _reopened(values: dict[str, Any], at_hand: list[File]) -> File:
    """A run's own copy of its layers serves even if their file is gone."""
    source = st.Source.from_dict(values["source"])
    file = next((file for file in at_hand if file.source == source), None)
    if file is None:
        try:
            named = [other for other in at_hand if other.source.path == source.path]
            if not named:
                permitted(source.path)  # the data folder, or a link in it, may have changed
            file = File.read(source, *(folder for other in named for folder in other.folders))
        except st.InputError as error:
            file = File(source, error=str(error))
    file.inherit(File(source, roles=values["roles"], transforms=values["transforms"]))
    return file

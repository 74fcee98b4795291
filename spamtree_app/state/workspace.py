"""A page's work, kept on disk and in its address so that a reload or a restart brings it back."""

import hashlib
import json
import re
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import param

import spamtree_engine as st
from spamtree_app.plots.map_view import MapView
from spamtree_app.state import run_list, snapshot
from spamtree_app.state.status import Message
from spamtree_app.state.studio import Studio
from spamtree_app.state.targets import Opening
from spamtree_app.storage import uploads, versioned
from spamtree_app.storage.folders import runs_folder, workspaces_folder

_ALWAYS_KEPT = 200  # of the latest workspaces; the rest last as long as their uploads
_VIEWS = {"Maps": "view", "Present": "slide"}


class Workspace(param.Parameterized):
    """Saves a page's work whenever it changes.

    Every page that is loaded starts from a copy of the work that its address names, or else of its
    browser's latest, and saves to a file of its own. So no two tabs ever share one.

    The address also holds enough to reopen what the page shows without that file: `step`, `run`,
    `view`, `dark` and `full`. A read-only page has only the address.

    opening_trouble, saving_trouble: why the work was not brought back, or is not being saved.
    """

    address = param.String(doc="The query of the page's address.")

    def __init__(
        self,
        studio: Studio,
        opening: Opening | None,
        query: Mapping[str, str],
        cookies: Mapping[str, str],
    ) -> None:
        super().__init__()
        self._studio, self._opening, self._query, self._cookies = studio, opening, query, cookies
        self._origin = _origin(opening)
        self._id = secrets.token_hex(8)
        self._saved: dict[str, Any] = {}
        self.opening_trouble = Message(studio.status, lasting=True)
        self.saving_trouble = Message(studio.status, lasting=True)

    @property
    def cookie(self) -> str:
        return "" if self._studio.read_only else f"spamtree_{self._origin}={self._id}"

    async def open(self) -> str:
        """Bring back the earlier work and then what the address names. Returns the step, if any."""
        studio, query, values, trouble = self._studio, self._query, {}, self.opening_trouble
        studio.data.given = self._opening.files() if self._opening else []
        errors = []
        with trouble.working("Bringing back your work"):
            if not studio.read_only and (path := self._earlier()):
                stored = versioned.load(path)
                with versioned.understanding(path):
                    await snapshot.restore(studio, stored)
                    values = {"step": stored["step"], "run": stored["run"]}
        if not values:
            errors.append(trouble.error)
            with trouble.working("Reading"):
                await studio.start(self._opening)
        errors.append(trouble.error)
        step = query.get("step", values.get("step", ""))
        with trouble.working("Opening the run"):
            if "run" in query and not studio.read_only:
                await studio.open_run(run_list.named(query["run"]))
            elif values.get("run") and Path(values["run"]).is_dir():
                await studio.open_run(Path(values["run"]))
        errors.append(trouble.error)
        with trouble.reporting():
            self._take_address(step)
        trouble.error = " ".join(filter(None, [*errors, trouble.error]))
        return step

    def keep(self) -> None:
        """Save the work now, and from now on whenever it changes."""
        self._save()
        snapshot.watch(self._studio, self._save)
        if not self._studio.read_only:
            uploads.tidy()
            _tidy()

    def _take_address(self, step: str) -> None:
        studio, query = self._studio, self._query
        if "step" in query:
            studio.status.dark = "dark" in query
        if step == "Present" and (report := studio.results.report) and report.is_usable:
            studio.full_window = "full" in query
        if "view" in query and step in _VIEWS:
            getattr(studio, _VIEWS[step]).become(_parsed(query["view"]))

    def _save(self) -> None:
        studio = self._studio
        if not studio.read_only and (values := snapshot.snapshot(studio)) != self._saved:
            with self.saving_trouble.reporting():
                workspaces_folder().mkdir(parents=True, exist_ok=True)
                versioned.save(workspaces_folder() / f"{self._origin}-{self._id}.json", values)
                self._saved = values
                for path in snapshot.paths_in(studio):
                    uploads.keep(path)
        self.address = self._address()

    def _address(self) -> str:
        studio, report = self._studio, self._studio.results.report
        query: dict[str, Any] = {"step": studio.step}
        if not studio.read_only:
            query["work"] = self._id if self._saved else self._query.get("work")
            if report and report.run.folder.parent == runs_folder():
                query["run"] = report.run.folder.name
        query |= {"dark": int(studio.status.dark), "full": int(studio.full_window)}
        if studio.step in _VIEWS and (view := getattr(studio, _VIEWS[studio.step])).variable:
            query["view"] = json.dumps(view.changes(), separators=(",", ":"))
        return urlencode({key: value for key, value in query.items() if value})

    def _earlier(self) -> Path | None:
        """Find the work that the address names, or else the browser's latest, on these targets."""
        cookies = [value for name, value in self._cookies.items() if name.startswith("spamtree_")]
        own = self._cookies.get(f"spamtree_{self._origin}", "")
        for name in (self._query.get("work", ""), own, *cookies):
            if re.fullmatch("[0-9a-f]{16}", name):
                for path in workspaces_folder().glob(f"*-{name}.json"):
                    if path.name.startswith(self._origin) or self._is_of_format_1(path):
                        return path
        return None

    def _is_of_format_1(self, path: Path) -> bool:
        """Recognise by its files work that is named after the text of a format 2 project file."""
        if self._opening is None or path.name.startswith(_origin(None)):
            return False
        with suppress(OSError, ValueError, KeyError, TypeError):
            values = json.loads(path.read_bytes())
            paths = {file["source"]["path"] for file in values["own_files"]}
            return values["format"] == 1 and paths >= {x.source.path for x in self._opening.files()}
        return False


def _origin(opening: Opening | None) -> str:
    """Return a short name for what the server was started on, which new settings do not change."""
    started_on = ""
    if opening:
        chosen = opening.project.differences(st.Project())
        for role in chosen.keys() & {"outcomes", "covariates", "unused"}:
            chosen[role] = [x.differences(st.Source()) for x in getattr(opening.project, role)]
        started_on = json.dumps([chosen, str(opening.run)], sort_keys=True)
    return hashlib.sha256(started_on.encode()).hexdigest()[:8]


def _parsed(text: str) -> MapView:
    try:
        return MapView.from_dict(json.loads(text))
    except (ValueError, st.InputError) as error:
        raise st.InputError(
            f"The view in this address cannot be read ({error}). Copy the whole address again."
        ) from error


def _tidy() -> None:
    with suppress(OSError):  # another server may be tidying too
        ages = {x: time.time() - x.stat().st_mtime for x in workspaces_folder().glob("*.json")}
        for file in sorted(ages, key=ages.__getitem__)[_ALWAYS_KEPT:]:
            if ages[file] > uploads.KEPT_DAYS * 86400:
                file.unlink()

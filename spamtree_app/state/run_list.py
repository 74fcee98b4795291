"""The runs that the dashboard has made: listing, comparing and deleting them."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import spamtree_engine as st
from spamtree_app.publishing.run_report import is_queued, title
from spamtree_app.storage.folders import runs_folder
from spamtree_engine.frontend import Folder


@dataclass(frozen=True)
class Entry:
    folder: Path
    title: str
    about: str
    status: str


def entries() -> list[Entry]:
    """Newest first. A folder that is not a readable run is left out."""
    found = []
    for folder in runs_folder().glob("*/"):
        try:
            run = st.Run(folder)
            began = datetime.fromtimestamp(Folder(folder).project.stat().st_mtime)
            status = run.status
            state = "queued" if status == "running" and is_queued(run.progress) else status
            about = f"{began:%d %b %Y, %H:%M} · {run.project.inference.method} · {state}"
            found.append((began, Entry(folder, title(run), about, status)))
        except (st.InputError, OSError):
            continue
    return [entry for _, entry in sorted(found, key=lambda pair: pair[0], reverse=True)]


def named(name: str) -> Path:
    """The folder of a run that an address names."""
    for folder in runs_folder().glob("*/"):
        if folder.name == name:
            return folder
    raise st.InputError(f"There is no run '{name}' any more. Choose one under Runs.")


def delete(folder: Path) -> None:
    run = st.Run(named(folder.name))
    if run.status == "running":
        raise st.InputError(f"'{title(run)}' is still being fitted. Open it and stop it first.")
    shutil.rmtree(run.folder)


def differences(runs: Sequence[st.Run]) -> dict[str, list[Any]]:
    """Each setting that is not the same in all the runs, and its value in each."""
    settings = [dict(_flat(_described(run.project))) for run in runs]
    keys = dict.fromkeys(key for own in settings for key in own)
    rows = {key: [own.get(key) for own in settings] for key in keys}
    return {key: row for key, row in rows.items() if any(value != row[0] for value in row)}


def _described(project: st.Project) -> dict[str, Any]:
    """With files by name, since each upload has a folder of its own."""
    inputs = {
        role: [f"{Path(s.path).name}::{','.join(s.layers)}" for s in getattr(project, role)]
        for role in ("outcomes", "covariates")
    }
    return project.to_dict() | inputs


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value

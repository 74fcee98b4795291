"""The runs that the dashboard has made: listing, finding and deleting them."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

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
    """List the runs, newest first. A folder that is not a readable run is left out."""
    found = []
    for folder in runs_folder().glob("*/"):
        try:
            run = st.Run(folder)
            when, status = began(run), run.status
            state = "queued" if status == "running" and is_queued(run.progress) else status
            about = f"{when:%d %b %Y, %H:%M} · {run.project.inference.method} · {state}"
            found.append((when, Entry(folder, title(run), about, status)))
        except (st.InputError, OSError):
            continue
    return [entry for _, entry in sorted(found, key=lambda pair: pair[0], reverse=True)]


def named(name: str) -> Path:
    """Return the folder of a run that an address names."""
    for folder in runs_folder().glob("*/"):
        if folder.name == name:
            return folder
    raise st.InputError(f"There is no run '{name}' any more. Choose one under Runs.")


def delete(folder: Path) -> None:
    run = st.Run(named(folder.name))
    if run.status == "running":
        raise st.InputError(f"'{title(run)}' is still being fitted. Open it and stop it first.")
    shutil.rmtree(run.folder)


def distinct_titles(runs: Sequence[st.Run]) -> list[str]:
    """Return the runs' names, with the time at which it began for any that shares its own."""
    titles = [title(run) for run in runs]
    return [
        f"{own} · {began(run):%d %b, %H:%M:%S}" if titles.count(own) > 1 else own
        for run, own in zip(runs, titles, strict=True)
    ]


def began(run: st.Run) -> datetime:
    return datetime.fromtimestamp(Folder(run.folder).project.stat().st_mtime)

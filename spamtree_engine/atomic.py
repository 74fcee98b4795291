"""A file or a folder that is written here appears whole or not at all."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

_SCRATCH = ".writing-"
_RETRIES, _PAUSE = 20, 0.05  # seconds


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` if no error is raised."""
    with _scratch(path.parent, path.name) as draft:
        yield draft
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        patiently(lambda: draft.replace(path))


@contextmanager
def filling(folder: Path, last: str) -> Iterator[Path]:
    """Yield a folder to write in, whose files become those of a new or empty `folder`.

    Of two such writers one gets an OSError. An existing folder may be a mount point or someone's
    working directory, so it stays, and the file named `last` is the last to move into it.
    """
    exists = folder.is_dir()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with _scratch(folder if exists else folder.parent, folder.name) as draft:
        draft.mkdir()
        yield draft
        if not exists:
            draft.rename(folder)
            return
        for file in sorted(draft.iterdir(), key=lambda file: (file.name == last, file.name)):
            (folder / file.name).touch(exist_ok=False)
            file.replace(folder / file.name)


def patiently(action: Callable[[], Result]) -> Result:
    """Act on a file that other processes use too.

    Windows refuses to replace or remove a file that is being read, and to open one that is being
    replaced. Either is over in a moment.
    """
    for _ in range(_RETRIES):
        with suppress(PermissionError):
            return action()
        time.sleep(_PAUSE)
    return action()


def is_scratch(path: Path) -> bool:
    return path.name.startswith(_SCRATCH)


def sweep(path: Path) -> None:
    """Remove the drafts of a file that killed writers left. Nobody may be writing it."""
    for scratch in filter(is_scratch, path.parent.iterdir()):
        if (scratch / path.name).exists():
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _scratch(parent: Path, name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(dir=parent, prefix=_SCRATCH) as scratch:
        yield Path(scratch).absolute() / (name or "draft")

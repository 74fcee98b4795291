"""A reader of files that come from a browser is kept inside some folders.

A confined reader opens nothing outside the folders and contacts no host, whatever a link or a
file's content names, and declines the formats for which that cannot be checked. The
folders belong to the context, so they follow `asyncio.to_thread`.
"""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path

from spamtree_engine.errors import InputError

_FOLDERS: ContextVar[tuple[Path, ...] | None] = ContextVar("folders", default=None)


def confined(*folders: Path) -> AbstractContextManager[None]:
    """Read files, meanwhile, only from these folders and those below them."""
    return within(tuple(_real(folder) for folder in folders))


def admitting(folder: Path) -> AbstractContextManager[None]:
    """Let a confined reader use one more folder meanwhile."""
    present = folders()
    return within(None if present is None else (*present, _real(folder)))


def folders() -> tuple[Path, ...] | None:
    """Return the folders that a reader may use; None if it may use any."""
    return _FOLDERS.get()


@contextmanager
def within(permitted: tuple[Path, ...] | None) -> Iterator[None]:
    """Take on the confinement that `folders` returned, perhaps in another process."""
    token = _FOLDERS.set(permitted)
    try:
        yield
    finally:
        _FOLDERS.reset(token)


def is_confined() -> bool:
    return _FOLDERS.get() is not None


def check_inside(path: Path) -> None:
    """Refuse a path that leads outside, without telling whether anything is there."""
    folders = _FOLDERS.get()
    if folders is not None and not any(map(_real(path).is_relative_to, folders)):
        raise InputError(
            f"{path.name!r} leads outside the data folder. Put a copy of it inside, or upload it."
        )


def check_folder(folder: Path) -> None:
    """Refuse links that lead out of a format that is a folder of files."""
    if is_confined():
        for parent, folders, files in os.walk(folder):
            for name in (*folders, *files):
                if (path := Path(parent, name)).is_symlink():
                    check_inside(path)
                    if path.is_dir():
                        raise InputError(f"{name!r} in it links to a folder. Put a copy there.")


def sidecars(path: Path) -> list[Path]:
    """Return the neighbours that GDAL may open with a file, each checked to be inside."""
    stem = path.name.partition(".")[0].lower()
    names = os.listdir(path.parent)  # noqa: PTH208 (among thousands of tiles, paths are slow)
    found = [path.with_name(n) for n in names if n.lower().partition(".")[0] == stem]
    for other in found:
        check_inside(other)
    return found


def keeps_data_elsewhere() -> InputError:
    return InputError(
        "it keeps data in other files, which are not opened from here. Save it as one "
        "self-contained file."
    )


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # unlike `resolve`, takes a loop of links calmly

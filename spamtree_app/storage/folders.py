"""Where the dashboard finds its own files, and where it may read and write the user's."""

import os
import secrets
from contextlib import AbstractContextManager
from datetime import datetime
from pathlib import Path

import platformdirs

from spamtree_engine import InputError

_PACKAGE = Path(__file__).parents[1]


def _shipped(name: str) -> Path:
    """A folder that is inside the package in a wheel, and beside it in a checkout."""
    return _PACKAGE / name if (_PACKAGE / name).is_dir() else _PACKAGE.parent / name


ASSETS = _shipped("assets")
SAMPLE_DATA = _shipped("sample_data")


def _home() -> Path:
    home = os.environ.get("SPAMTREE_HOME") or platformdirs.user_data_dir("spamtree", False)
    return Path(home).expanduser().resolve()


def runs_folder() -> Path:
    return _home() / "runs"


def uploads_folder() -> Path:
    return _home() / "uploads"


def simulations_folder() -> Path:
    return _home() / "simulations"


def workspaces_folder() -> Path:
    return _home() / "workspaces"


def fresh(parent: Path) -> Path:
    """A name for a new folder."""
    return parent / f"{datetime.now():%Y-%m-%d_%H%M%S}_{secrets.token_hex(3)}"


def data_folder() -> Path:
    """The only folder of the server in which a browser may open files."""
    return Path(os.environ.get("SPAMTREE_DATA") or Path.cwd()).expanduser().resolve()


def permitted(path: str | Path) -> Path:
    """The file that `path` leads to, provided that a browser may open it."""
    target = (data_folder() / path).resolve()
    if not is_permitted(target):
        raise InputError(
            f"{Path(path).name} is outside the data folder. Upload it, or have the server started"
            " with SPAMTREE_DATA set to a folder that holds it."
        )
    return target


def is_permitted(path: str | Path) -> bool:
    """Return whether a browser may open the file that `path` leads to."""
    target = (data_folder() / path).resolve()
    return any(map(target.is_relative_to, _open_folders()))


def listing(folder: Path) -> list[Path]:
    """What a browser may see in a folder: subfolders first, and nothing hidden."""
    if not permitted(folder).is_relative_to(data_folder()):  # such as other people's uploads
        raise InputError("Only the data folder can be listed.")
    entries = [
        path
        for path in permitted(folder).iterdir()
        if not path.name.startswith(".") and path.exists() and is_permitted(path)
    ]
    return sorted(entries, key=lambda path: (not path.is_dir(), path.name.casefold()))


def confinement(*more: Path) -> AbstractContextManager[None]:
    """Meanwhile no file leads a reader beyond the folders that a browser may use, and these."""
    from spamtree_engine.frontend import confined

    return confined(*_open_folders(), *more)


def _open_folders() -> tuple[Path, ...]:
    return data_folder(), uploads_folder(), simulations_folder(), SAMPLE_DATA.resolve()

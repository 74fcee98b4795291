"""A report goes to a page or to a folder, by its name."""

import os
from pathlib import Path

from spamtree_engine import InputError
from spamtree_engine.frontend import check_destination, check_vacant

_PAGES = ".html", ".htm"


def is_page(path: Path) -> bool:
    return path.suffix.lower() in _PAGES


def destination(given: str | os.PathLike[str]) -> Path:
    """Return the path, if a report can be written there."""
    path = Path(given).expanduser()
    if is_page(path):
        return check_destination(path, _PAGES)
    if path.suffix[1:].isalpha() and len(path.suffix) <= 5 and not path.is_dir():
        raise InputError(
            f"{path}: this format cannot be written. Use .html, or the name of a folder, which gets"
            " figures as PNG and PDF, tables as CSV and a Methods text."
        )
    check_vacant(path)
    return path

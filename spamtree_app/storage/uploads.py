"""Files that arrive from a browser in chunks, and their removal once they are out of use."""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from spamtree_app.storage.folders import fresh, simulations_folder, uploads_folder
from spamtree_engine import InputError

KEPT_DAYS = 30
MOST_GIGABYTES, MOST_FILES = 10, 1000  # sent together

# These describe a neighbouring file, and GDAL finds them by itself.
_SIDECARS = (".prj", ".tfw", ".wld", ".hdr", ".ovr", ".msk", ".aux.xml")
_BESIDE_A_SHAPEFILE = (".shx", ".dbf", ".cpg", ".sbn", ".sbx", ".qix", ".xml", ".qmd")
_SPARE_BYTES = 200e6  # of the disk, so that a fit can still be written


def polygon_file(paths: list[Path]) -> Path:
    """The one file of polygons among those that were sent together."""
    files = [path for path in paths if path.suffix.lower() not in _BESIDE_A_SHAPEFILE]
    if len(files) != 1:
        raise InputError("Give one file of polygons, or a shapefile with its .shx, .dbf and .prj.")
    return files[0]


class Upload:
    """Files sent together. They are written straight to a folder of their own."""

    def __init__(self) -> None:
        self._folder = fresh(uploads_folder())
        self._names: set[str] = set()
        self._size = 0

    def make_room(self, size: int) -> None:
        """Refuse, unless that many more bytes can be taken."""
        if (total := (self._size + size) / 1e9) > (most := _most_gigabytes()):
            raise InputError(
                f"That upload has {total:,.3g} GB, and the limit is {most:,g} GB. Put the files in"
                " the data folder and open them on the server, or raise SPAMTREE_UPLOAD_GB."
            )
        uploads_folder().mkdir(parents=True, exist_ok=True)
        if size + _SPARE_BYTES > shutil.disk_usage(uploads_folder()).free:
            raise InputError("The server's disk has no room for that upload. Delete some runs.")

    def append(self, name: str, chunk: bytes) -> None:
        base = PureWindowsPath(name).name  # drops folders and drives, with either slash
        if not base.strip(". ") or "\0" in base or len(os.fsencode(base)) > 255:
            raise InputError(f"'{name:.80}' cannot be a file's name. Rename the file.")
        if len(self._names | {base}) > MOST_FILES:
            raise InputError(f"At most {MOST_FILES:,} files can be sent at once. Send fewer.")
        self.make_room(len(chunk))
        self._names.add(base)
        self._size += len(chunk)
        self._folder.mkdir(exist_ok=True)
        with (self._folder / base).open("ab") as file:
            file.write(chunk)

    def files(self) -> list[Path]:
        """The files to read. Sidecars sent alone are kept, so that the reader explains them."""
        paths = sorted(self._folder / name for name in self._names)
        beside = _SIDECARS + _BESIDE_A_SHAPEFILE
        read = [path for path in paths if not path.name.lower().endswith(beside)]
        return read or paths

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


def keep(path: Path) -> None:
    """Note that a file is in use, if it is one that `tidy` would remove."""
    if path.parent.parent in (uploads_folder(), simulations_folder()):
        with suppress(OSError):
            os.utime(path.parent)


def tidy() -> None:
    """Remove the uploads and simulations that no page has had open for `KEPT_DAYS`."""
    for folder in (*uploads_folder().glob("*/"), *simulations_folder().glob("*/")):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > KEPT_DAYS * 86400:
                shutil.rmtree(folder)


def _most_gigabytes() -> float:
    text = os.environ.get("SPAMTREE_UPLOAD_GB") or MOST_GIGABYTES
    try:
        return float(text)
    except ValueError:
        raise InputError(f"SPAMTREE_UPLOAD_GB is '{text}'. Set it to a number.") from None

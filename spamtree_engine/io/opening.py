"""This module finds the file that holds a source's data, and the reader of its format."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io import archives
from spamtree_engine.io.formats.isolated import KINDS, IsolatedReader
from spamtree_engine.io.safety import confinement
from spamtree_engine.io.selection import Choices, choose_part

# A file's first bytes decide, then its suffix; whatever is left goes to GDAL.
_SIGNATURES = {
    rb"CDF[\x01\x02\x05]": "netcdf",
    rb"\x89HDF": "hdf5",
    rb"\x0e\x03\x13\x01": "hdf4",
    rb"II[*+]\x00|MM\x00[*+]|(?i:\s*ncols\s+\d)": "gdal",
    rb"\s*(<\?xml[^>]*>\s*)?<VRTDataset": "gdal",
    rb"(?s)[\0\x01\x03\r\n -~]{0,200}GRIB...[\x01\x02]": "grib",  # perhaps after a heading
    rb"PAR1": "parquet",
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"\x00\x00'\n": "vector",
    rb"SQLite format 3\x00": "geopackage",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": "archive",
    rb'(\xef\xbb\xbf)?\s*\{\s*"': "vector",
}
_SUFFIXES = {
    **dict.fromkeys(
        (".csv", ".tsv", ".tab", ".txt", ".dat", ".rdb", ".prn", ".xyz", ""), "delimited"
    ),
    **dict.fromkeys((".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".he5"), "hdf5"),
    **dict.fromkeys((".xlsx", ".xlsm", ".ods"), "workbook"),
    **dict.fromkeys((".geojson", ".json"), "vector"),
    **dict.fromkeys((".grb", ".grb2", ".grib", ".grib2"), "grib"),
    **dict.fromkeys((".zip", ".tar"), "archive"),
    ".xls": "delimited",  # without Excel's signature, it is text under a false name
}
_ADVICE = {
    **dict.fromkeys((".xlsb", ".numbers", ".sav", ".dta", ".rds"), "Save the table as CSV."),
    **dict.fromkeys((".kml", ".kmz", ".gpx"), "Export the points as CSV or GeoJSON."),
    **dict.fromkeys((".7z", ".rar"), "Unpack it and name a file inside."),
    **dict.fromkeys((".shx", ".dbf"), "Name the .shp file that belongs with it."),
    **dict.fromkeys((".prj", ".tfw", ".hdr", ".cpg"), "Name the file that it describes."),
    ".toml": "It is a project file: name one of the data files in it, or fit it.",
}
_NESTING = 2  # archives in archives
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Opened:
    """An opened file has a reader, and a source with the path to read, perhaps an unpacked one.

    reader: a module of `formats`, or an object with the same functions.
    choices: which member of an archive that is.
    """

    source: Source
    reader: Any
    choices: Choices = field(default_factory=Choices)

    @property
    def path(self) -> Path:
        return Path(self.source.path)

    @property
    def has_contents(self) -> bool:
        """Return whether it is a file of named arrays, which `io.cf` interprets."""
        return isinstance(self.reader, IsolatedReader) or hasattr(self.reader, "open_contents")

    def apply(self, function: Callable[[Any, Source], _Result]) -> _Result:
        """Return what a function makes of the contents of such a file, and of the source."""
        if isinstance(self.reader, IsolatedReader):
            return self.reader.apply(function, self.source)
        with self.reader.open_contents(self.path) as contents:
            return function(contents, self.source)


@contextmanager
def opened(source: Source) -> Iterator[Opened]:
    """Open a source's file. Errors that are raised meanwhile get the file's name."""
    source = absolute(source)
    path = Path(source.path)
    _check_readable(path)
    try:
        with naming(path.name), _unpacked(source, _NESTING) as file:
            yield file
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{path.name}: {reason}. Check the file and its folder.") from error
    except MemoryError:
        raise InputError(
            f"{path.name}: memory ran out in reading it. Take fewer layers or a part, as in "
            "FILE::NAME::crop=WEST,SOUTH,EAST,NORTH."
        ) from None


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Begin the message of any InputError with the name of what is being read."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(f"{name}: "):
            error.args = (f"{name}: {error}",)
        raise


def absolute(source: Source) -> Source:
    """Return the source with paths that mean the same from any folder."""
    for name in source.files().values():
        if re.match(r"\w{2,}://|/vsi", name):
            raise InputError(f"{name}: only files on this machine are read. Download it first.")
        if "\0" in name:
            raise InputError(f"{name!r} cannot be a file's name. Check the path.")
    if all(Path(name).is_absolute() for name in source.files().values()):
        return source
    # Path's own expansion fails on a name like "~$table.xlsx".
    return source.with_files(lambda path: Path(os.path.expanduser(path)).absolute())  # noqa: PTH111


def _check_readable(path: Path) -> None:
    confinement.check_inside(path)
    try:
        if path.is_dir():
            if not (archives.is_zarr(path) or (path / "hdr.adf").exists()):
                raise InputError(f"{path} is a folder. Name a file inside it.")
        elif path.exists() and not path.is_file():
            raise InputError(f"{path} is a device or a pipe. Save its content as a file.")
        else:
            path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None


@contextmanager
def _unpacked(source: Source, nesting: int) -> Iterator[Opened]:
    path = Path(source.path)
    if (kind := _format(path)) != "archive":
        reader = IsolatedReader(kind) if kind in KINDS else None
        yield Opened(source, reader or import_module(f"spamtree_engine.io.formats.{kind}"))
        return
    if not nesting:
        raise InputError("it holds archives within archives. Unpack it and name a file inside.")
    with tempfile.TemporaryDirectory(prefix="spamtree-") as scratch:
        folder = Path(scratch)
        archives.unpack(path, folder)
        members = {m.relative_to(folder).as_posix(): m for m in archives.data_files(folder)}
        if not members:
            raise InputError("the archive holds no data file. Check that it was packed whole.")
        name, choices = choose_part("file", list(members), source)
        with (
            confinement.admitting(folder),
            _unpacked(source.replace(path=str(members[name])), nesting - 1) as file,
        ):
            yield replace(file, choices=choices + file.choices)


def _format(path: Path) -> str:
    if path.is_dir():
        confinement.check_folder(path)
        return "zarr" if archives.is_zarr(path) else "gdal"
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise InputError("the file is empty. Save or download it again.")
    if suffix in _ADVICE:
        raise InputError(f"{suffix} files cannot be read as data. {_ADVICE[suffix]}")
    if re.match(rb"(?i)\s*<(!doctype html|html)", start):
        raise InputError("it is a web page, perhaps one that asks for a login. Download it again.")
    if suffix in (".dat", "") and path.with_suffix(".hdr").exists():  # ENVI
        return "gdal"
    signed = (kind for signature, kind in _SIGNATURES.items() if re.match(signature, start))
    if suffix in (".bil", ".bsq", ".bip", ".flt", ".hgt", ".sdat"):  # bare numbers, any at all
        return "gdal"
    if start.startswith(b"PK\x03\x04") and suffix != ".zip":
        return "workbook"
    kind = next(signed, _SUFFIXES.get(suffix)) or _by_trial(path, start)
    if kind == "geopackage":
        from spamtree_engine.io.formats.vector import holds_features

        return "vector" if holds_features(path) else "gdal"
    return kind


def _by_trial(path: Path, start: bytes) -> str:
    """Take text under an unknown suffix for a table, unless GDAL knows it as a raster."""
    from spamtree_engine.io.formats.gdal import is_raster

    is_text = not re.search(rb"[\x00-\x08]", start) and bool(re.search(rb"[,;\t| ]", start))
    return "delimited" if is_text and start[:1] != b"<" and not is_raster(path) else "gdal"

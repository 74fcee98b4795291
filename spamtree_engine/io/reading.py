"""Recognising a file's format, and the checks that all formats share."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from spamtree_engine.data.grid import Grid
from spamtree_engine.data.layer import Layer
from spamtree_engine.data.places import Places
from spamtree_engine.data.source import Source
from spamtree_engine.errors import InputError
from spamtree_engine.io.georeference import axis_labels
from spamtree_engine.io.tables.layers import table_layers, table_places
from spamtree_engine.io.wording import listed

# A file's first bytes decide, then its suffix; whatever is left goes to GDAL.
_SIGNATURES = {
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "netcdf",
    b"\x0e\x03\x13\x01": "hdf4",
    b"II*\x00": "gdal",
    b"MM\x00*": "gdal",
    b"ncols ": "gdal",
    b"NCOLS ": "gdal",
}
_SUFFIXES = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".dat", ".prn", ".xyz", ""), "delimited"),
    **dict.fromkeys((".nc", ".nc4", ".cdf"), "netcdf"),
}
_ADVICE = {
    **dict.fromkeys((".xlsx", ".xls", ".ods", ".parquet"), "Save the table as CSV."),
    **dict.fromkeys((".shp", ".geojson", ".kml"), "Export the points as CSV with coordinates."),
    **dict.fromkeys((".zip", ".gz", ".tar", ".7z"), "Unpack it and name a file inside."),
    ".vrt": "Convert it to GeoTIFF, for example with gdal_translate.",
}


def read_layers(source: Source) -> list[Layer]:
    """The layers that a source names, or all that its file holds.

    Each layer's `source` names that layer alone, by absolute path, with only the selections
    that applied to it. A selection along an axis that the file lacks is noted, not refused.
    """
    with _opened(source) as (path, reader):
        layers = _read(reader, source.replace(path=str(path)))
    return [
        replace(layer, notes=tuple(f"{path.name}: {note}" for note in layer.notes))
        for layer in layers
    ]


def read_places(source: Source) -> Places:
    """Every row of a table, or a raster's valid cells row by row as stored."""
    with _opened(source) as (path, reader):
        if hasattr(reader, "read_table"):
            return table_places(reader.read_table(path), source)
        return _valid_cells(_read(reader, source.replace(path=str(path))))


@contextmanager
def _opened(source: Source) -> Iterator[tuple[Path, ModuleType]]:
    """The file and the module that reads it. Errors raised meanwhile get the file's name."""
    path = Path(source.path).expanduser().absolute()
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except FileNotFoundError:
        raise InputError(f"{source.path}: there is no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        if isinstance(error, IsADirectoryError | PermissionError) and path.is_dir():
            raise InputError(f"{source.path} is a folder. Name a file inside it.") from None
        reason = getattr(error, "strerror", error)
        raise InputError(f"{source.path}: {reason}. Check the path and its permissions.") from None
    try:
        yield path, import_module(f"spamtree_engine.io.formats.{_format(path, start)}")
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error.__cause__


def _format(path: Path, start: bytes) -> str:
    suffix = path.suffix.lower()
    if not start:
        raise InputError("the file is empty. Save or download it again.")
    if suffix in _ADVICE:
        raise InputError(f"{suffix} files cannot be read. {_ADVICE[suffix]}")
    if suffix == ".dat" and path.with_suffix(".hdr").exists():  # ENVI
        return "gdal"
    signed = (name for signature, name in _SIGNATURES.items() if start.startswith(signature))
    return next(signed, _SUFFIXES.get(suffix, "gdal"))


def _read(reader: ModuleType, source: Source) -> list[Layer]:
    if hasattr(reader, "read_table"):
        layers = table_layers(reader.read_table(Path(source.path)), source)
    else:
        layers = reader.read_layers(source)
    empty = [layer for layer in layers if not layer.count]
    names = listed(layer.name for layer in empty)
    if len(empty) == len(layers) or (empty and source.layers):
        why = "".join(f" Note: {note}" for note in empty[0].notes[-2:])
        raise InputError(f"no valid values in {names}. Choose another layer or file.{why}")
    used = {axis for layer in layers if layer.source for axis in layer.source.select}
    notes = [f"left out for having no valid values: {names}."] if empty else []
    if unused := [axis for axis in source.select if axis not in used]:
        notes.append(f"has no axis {listed(unused)}, so that selection does not apply to it.")
    return [replace(layer, notes=(*layer.notes, *notes)) for layer in layers if layer.count]


def _valid_cells(layers: list[Layer]) -> Places:
    first = layers[0]
    if not all(_same_cells(first, layer) for layer in layers[1:]):
        raise InputError(f"its layers lie on different grids. Name one, as in FILE::{first.name}.")
    valid = np.logical_or.reduce([np.isfinite(layer.values) for layer in layers])
    places, _ = replace(first, values=np.where(valid, 0.0, np.nan)).observations()
    columns = {layer.name: layer.values[valid] for layer in layers}
    return replace(places, labels=axis_labels(first.crs), columns=columns)


def _same_cells(first: Layer, second: Layer) -> bool:
    a, b = first.geometry, second.geometry
    if isinstance(a, Grid) or isinstance(b, Grid):
        return a == b
    return np.array_equal((a.x, a.y), (b.x, b.y), equal_nan=True)


def check_axes(selected: Iterable[str], layers: Sequence[Layer]) -> None:
    """Refuse a selection along an axis that none of the layers has."""
    sources = [layer.source for layer in layers if layer.source]
    for axis in selected:
        if not any(axis in source.select for source in sources):
            files = ", ".join(dict.fromkeys(source.path for source in sources))
            raise InputError(
                f"{files}: there is no axis {axis!r} to select along. Check its spelling, or "
                "leave out that selection."
            )

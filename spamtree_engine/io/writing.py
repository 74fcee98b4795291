"""Results are written to files. A file appears whole or not at all."""

import os
import tempfile
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spamtree_engine.atomic import replacing
from spamtree_engine.data.steps import labelled
from spamtree_engine.errors import InputError
from spamtree_engine.io.tiled import Tiled

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_MAP_FORMATS = {
    ".tif": "geotiff",
    ".tiff": "geotiff",
    ".nc": "netcdf",
    ".zarr": "zarr",
    ".csv": "csv",
}
_SIDECAR = ".aux.xml"  # where GDAL keeps statistics, and a CRS that GeoTIFF cannot express


def check_destination(
    path: str | os.PathLike[str], suffixes: Collection[str] = tuple(_MAP_FORMATS)
) -> Path:
    """Return the path, if a file with one of these suffixes can be written there."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: this format cannot be written. Use {' or '.join(suffixes)}.")
    try:
        if path.suffix.lower() == ".zarr":
            if path.exists():
                raise InputError(f"{path} exists. A folder is never replaced: choose another name.")
        elif path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}. Create it first.")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise _unwritable(path, error) from error
    return path


def write_maps(maps: "xr.Dataset | Tiled", path: str | os.PathLike[str]) -> None:
    """Write maps on a (y, x) grid as GeoTIFF, NetCDF, Zarr or CSV, by the path's suffix."""
    path = check_destination(path)
    writer = import_module(f"spamtree_engine.io.writers.{_MAP_FORMATS[path.suffix.lower()]}")
    with _replacing(path) as draft:
        writer.write(maps if isinstance(maps, Tiled) else Tiled.of(maps), draft)


def write_table(table: "pd.DataFrame | xr.Dataset", path: str | os.PathLike[str]) -> None:
    """Write as CSV a table's columns, without its index, or a result by point or polygon."""
    import pandas as pd

    from spamtree_engine.io.formats import delimited

    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(_columns(table))
    with _replacing(check_destination(path, [".csv"])) as draft:
        delimited.write_table(table, draft)


def write_draws(draws: "xr.Dataset", path: str | os.PathLike[str]) -> None:
    """Write draws as the NetCDF file that `arviz.from_netcdf` reads."""
    from spamtree_engine.io.writers import netcdf

    with _replacing(check_destination(path, [".nc"])) as draft:
        netcdf.write_draws(draws, draft)


def write_text(text: str, path: Path) -> None:
    """Write UTF-8 to a path that `check_destination` has passed."""
    with _replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def write_bytes(content: bytes, path: Path) -> None:
    """Write to a path that `check_destination` has passed."""
    with _replacing(path) as draft:
        draft.write_bytes(content)


def _columns(result: "xr.Dataset") -> dict[Hashable, np.ndarray]:
    """Return a result's columns, with a row for each point or polygon and then for each time."""
    columns, dims = {}, next(iter(result.data_vars.values())).sizes
    for name, variable in ((x, result.variables[x]) for x in (*result.coords, *result.data_vars)):
        if unit := variable.attrs.get("step"):
            labels = np.array(labelled(variable.to_numpy(), unit.replace("number", "")))
            variable = variable.to_base_variable().copy(
                data=np.where(variable.isnull(), "", labels)
            )
        columns[name] = variable.to_base_variable().set_dims(dict(dims)).to_numpy().ravel()
    return columns


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """Yield a draft that replaces the file and GDAL's sidecar, with errors that users can read."""
    try:
        with replacing(path) as draft:
            yield draft
            sidecar = Path(f"{draft}{_SIDECAR}")
            if sidecar.exists():
                sidecar.replace(f"{path}{_SIDECAR}")
            else:
                Path(f"{path}{_SIDECAR}").unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from error


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path} cannot be written ({error.strerror or error}). Close it in other programs, "
        "free some space, or choose another place."
    )

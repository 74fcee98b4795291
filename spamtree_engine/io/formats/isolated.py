"""NetCDF and HDF files are read in a child process, since damage can hang their libraries."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from spamtree_engine.data.source import Source
from spamtree_engine.extras import require
from spamtree_engine.io.safety import isolation

if TYPE_CHECKING:
    from spamtree_engine.io.cf import Contents

KINDS = ("netcdf", "hdf5", "hdf4")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class IsolatedReader:
    """This reader stands for the module of that kind, which only the child imports."""

    kind: str

    def apply(self, function: "Callable[[Contents, Source], _Result]", source: Source) -> _Result:
        """Return what a function makes of the file's contents."""
        if self.kind == "hdf4":
            require("pyhdf.SD", "hdf4", "reading HDF4")
        return isolation.call(_apply, self.kind, function, source)


def _apply(kind: str, function: "Callable[[Contents, Source], _Result]", source: Source) -> _Result:
    path, reader = Path(source.path), import_module(f"{__package__}.{kind}")
    if kind == "hdf5" and reader.is_netcdf(path):
        reader = import_module(f"{__package__}.netcdf")
    with reader.open_contents(path) as contents:
        return function(contents, source)

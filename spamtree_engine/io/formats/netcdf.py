"""NetCDF 3 and 4 are read by the CF conventions: grids, curvilinear grids and stations."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "numpy.ndarray size changed")
    import netCDF4

from spamtree_engine.errors import InputError
from spamtree_engine.io import cf
from spamtree_engine.io.calibration import product_of
from spamtree_engine.io.cf import eos
from spamtree_engine.io.packing import DEFAULT_FILL
from spamtree_engine.io.safety.isolation import watched

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


@contextmanager
def open_contents(path: Path) -> Iterator[cf.Contents]:
    """Yield every variable of every group."""
    try:
        with watched():
            file = netCDF4.Dataset(path)
        try:
            with watched():
                file.set_auto_maskandscale(False)
                file.set_auto_chartostring(False)
                variables, attributes = list(_variables(file)), file.__dict__
            if file.data_model.startswith("NETCDF3"):
                _check_complete(file, path)
            if product := product_of(attributes, path.name):  # converted, with its divisors
                variables = [eos.calibrated(variable, product) for variable in variables]
            yield cf.Contents(variables, attributes)
        finally:
            with watched():
                file.close()
    except (OSError, RuntimeError, UnicodeError) as error:
        raise InputError(
            "it is damaged, or not a NetCDF file. Download or save it again."
        ) from error


def _variables(group: netCDF4.Dataset) -> Iterator[cf.Variable]:
    for name, variable in group.variables.items():
        attributes = dict(variable.__dict__)
        dtype = variable.datatype if isinstance(variable.datatype, np.dtype) else np.dtype(object)
        if dtype.kind in "iuf" and dtype.itemsize > 1 and "_FillValue" not in attributes:
            attributes[DEFAULT_FILL] = netCDF4.default_fillvals[dtype.str[1:]]
        sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
        yield cf.Variable(name, group.path.strip("/"), sizes, dtype, attributes, variable)
    for child in group.groups.values():
        yield from _variables(child)


def _check_complete(file: netCDF4.Dataset, path: Path) -> None:
    """Refuse a classic file that ends before its data do, for the library would read zeros."""
    with path.open("rb") as stream:
        layout = _layout(stream)
        needed, size = stream.tell(), path.stat().st_size
    variables = list(file.variables.values())
    by_record = [bool(v.ndim) and v.get_dims()[0].isunlimited() for v in variables]
    lengths = [
        math.prod(v.shape[is_record:]) * v.dtype.itemsize
        for v, is_record in zip(variables, by_record, strict=True)
    ]
    in_record = [n for n, is_record in zip(lengths, by_record, strict=True) if is_record]
    record = sum(n + -n % 4 * (len(in_record) > 1) for n in in_record)  # one alone is not padded
    for v, start, length, is_record in zip(variables, layout, lengths, by_record, strict=False):
        if v.size:
            needed = max(needed, start + length + (record * (len(v) - 1) if is_record else 0))
    if size < needed:
        raise InputError("the file is cut short. Download or save it again.")


def _layout(stream: IO[bytes]) -> list[int]:
    """Return where each variable's data begin, from the header of a CDF-1, 2 or 5 file."""
    version = stream.read(4)[3]
    width = 8 if version == 5 else 4

    def number(size: int = width) -> int:
        start = stream.tell()
        found = int.from_bytes(stream.read(size))
        stream.seek(start + size)  # even beyond the end
        return found

    def skip(size: int) -> None:
        stream.seek(size + -size % 4, os.SEEK_CUR)

    def entries() -> Iterator[None]:
        skip(4)  # the list's tag
        for _ in range(number()):
            skip(number())  # the entry's name
            yield

    def skip_attributes() -> None:
        for _ in entries():
            skip(_TYPE_BYTES.get(number(4), 0) * number())

    skip(width)  # the number of records
    for _ in entries():
        skip(width)  # a dimension's length
    skip_attributes()
    starts = []
    for _ in entries():
        skip(width * number())  # its dimensions
        skip_attributes()
        skip(4 + width)  # its type and size
        starts.append(number(4 if version == 1 else 8))
    return starts
